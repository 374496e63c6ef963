"""Decode every listed image once, and build the tables that all later steps read."""

from collections import deque
from collections.abc import Iterator
from functools import partial

import polars as pl

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.imaging.images import UnreadableImage
from tsrflow.core.process.progress import progress
from tsrflow.core.process.workers import map_ahead
from tsrflow.datasets.ingest.decode_cache import DecodeCache
from tsrflow.datasets.ingest.decoding import Decoded, DecodeSettings, decode_entry, rescale
from tsrflow.datasets.ingest.faults import without_faulty_boxes
from tsrflow.datasets.ingest.survey import survey
from tsrflow.datasets.listing import RELATIVE_SIZE, Entry, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import BOXES, IMAGES, REGIONS, REJECTED, Tables

DecodeResult = Decoded | UnreadableImage
# A batch ends at either limit. It is then enough to keep a worker busy, yet small in memory.
_BATCH_IMAGES = 128
_BATCH_BYTES = 2**20
_MIN_CROPS_FOR_PROCESSES = 8192  # fewer do not repay the time that processes take to start


def scan(tree: Tree, listing: Listing, cache: DecodeCache) -> Tables:
    """Decode the listed images, store their pixels through `cache`, and return the tables.

    Whatever is odd or unusable is added to `listing.findings`.

    Raises:
        InputError: if no image can be used.
    """
    entries = sorted(listing.entries.values(), key=_filming_order)
    images: list[tuple] = []
    boxes: list[tuple] = []
    regions: list[tuple] = []
    # The reasons are stored, and later stages depend on them: rewording one reruns those stages.
    rejected = [(name, "missing", "the file is absent") for name in listing.missing]
    listing.findings.add("missing_images", *listing.missing)

    for entry, file_hash, image in _decode_all(tree, entries, cache):
        if isinstance(image, UnreadableImage):
            rejected.append((entry.source, "unreadable", str(image)))
            listing.findings.add("unreadable_images", entry.source)
            continue
        _add_findings(listing, entry, image)
        cache.store(file_hash, entry, image)
        images.append(_image_row(entry, image, file_hash))
        boxes += _box_rows(entry, image)
        regions += _region_rows(entry, image)

    tables = Tables(
        pl.DataFrame(images, IMAGES, orient="row"),
        pl.DataFrame(boxes, BOXES, orient="row"),
        pl.DataFrame(rejected, REJECTED, orient="row"),
        pl.DataFrame(regions, REGIONS, orient="row"),
    )
    tables = without_faulty_boxes(tables, listing)
    if tables.images.is_empty():
        absent = name_some([f"{name} ({reason})" for name, _, reason in tables.rejected.rows()])
        raise InputError(f"{tree.path} holds no usable image. Restore {absent or 'its images'}.")
    survey(tables, listing)
    return tables


def _filming_order(entry: Entry) -> tuple[str, int, str]:
    return entry.sequence, entry.position, entry.image_id


def _add_findings(listing: Listing, entry: Entry, image: Decoded) -> None:
    if image.is_grey:
        listing.findings.add("grey_images", entry.source)
    if entry.stated_size not in (None, RELATIVE_SIZE, image.size):
        listing.findings.add("resized_images", entry.source)
    for _ in range(image.clipped_boxes):
        listing.findings.add("boxes_clipped", entry.source)


def _image_row(entry: Entry, image: Decoded, file_hash: str) -> tuple:
    """Return the values of the columns of `IMAGES`."""
    return (
        entry.image_id,
        entry.source,
        *image.size,
        image.digest,
        entry.official_split,
        entry.sequence,
        entry.track,
        *_size_when_labelled(entry, image.size),
        image.thumbnail_key,
        image.sketch_key,
        image.likeness,
        file_hash if image.is_file else None,
    )


def _box_rows(entry: Entry, image: Decoded) -> Iterator[tuple]:
    """Yield the values of the columns of `BOXES`, per sign."""
    for sign, (_, class_id) in zip(image.signs, entry.signs, strict=True):
        corners = sign.x1, sign.y1, sign.x2, sign.y2
        crop = sign.crop_x, sign.crop_y, sign.crop_width, sign.crop_height, sign.crop_hash
        yield entry.image_id, *corners, class_id, *crop, sign.crop_thumbnail


def _region_rows(entry: Entry, image: Decoded) -> Iterator[tuple]:
    """Yield the values of the columns of `REGIONS`, per ignore region. They are not yet clipped."""
    for box, reason, class_id in entry.regions:
        yield entry.image_id, *rescale(box, entry.stated_size, image.size), reason, class_id


def _size_when_labelled(entry: Entry, size: tuple[int, int]) -> tuple[int, int]:
    """Return the annotation's size if it is one in pixels, or else the image's own."""
    stated = entry.stated_size
    if stated and min(stated) > 0 and max(stated) < min(RELATIVE_SIZE):
        return stated
    return size


def _decode_all(
    tree: Tree, entries: list[Entry], cache: DecodeCache
) -> Iterator[tuple[Entry, str, DecodeResult]]:
    """Yield each entry in order, with its file's digest and its decoded image or the error."""
    # Workers get only the files that are not cached. Each whole batch waits here for its results.
    pending: deque[list[tuple[Entry, str, Decoded | None]]] = deque()

    def uncached_files() -> Iterator[list[tuple[bytes, Entry]]]:
        remaining = deque(entries)
        while remaining:
            batch: list[tuple[Entry, str, Decoded | None]] = []
            files = []
            size = 0
            while remaining and len(batch) < _BATCH_IMAGES and size < _BATCH_BYTES:
                entry = remaining.popleft()
                file_hash, found = _find_or_read(tree, entry, cache)
                if isinstance(found, Decoded):
                    batch.append((entry, file_hash, found))
                    size += sum(map(len, found.records.values()))
                else:
                    batch.append((entry, file_hash, None))
                    files.append((found, entry))
                    size += len(found)
            pending.append(batch)
            yield files

    # A crop's time goes to Python, but a scene's to OpenCV, which lets other threads run.
    in_processes = cache.settings.kind == "crops" and len(entries) >= _MIN_CROPS_FOR_PROCESSES
    decode_batch = partial(_decode_batch, cache.settings)
    with progress("Reading images", len(entries)) as advance:
        for results in map_ahead(decode_batch, uncached_files(), in_processes):
            batch = pending.popleft()
            for entry, file_hash, cached in batch:
                yield entry, file_hash, cached or results.popleft()
            advance(len(batch))


def _find_or_read(tree: Tree, entry: Entry, cache: DecodeCache) -> tuple[str, Decoded | bytes]:
    """Return a file's digest, and what is cached of it or else its bytes."""
    file_hash = tree.known_digest(entry.source)
    if file_hash and (cached := cache.find(file_hash, entry)):
        return file_hash, cached
    encoded, file_hash = tree.read_image(entry.source)
    return file_hash, cache.find(file_hash, entry) or encoded


def _decode_batch(
    settings: DecodeSettings, files: list[tuple[bytes, Entry]]
) -> deque[DecodeResult]:
    results: deque[DecodeResult] = deque()
    for encoded, entry in files:
        try:
            results.append(decode_entry(encoded, entry, settings))
        except UnreadableImage as error:
            results.append(error)
    return results
