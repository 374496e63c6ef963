"""Decode every listed image once, and build the tables that all later steps read."""

from collections import deque
from collections.abc import Iterator
from functools import partial

import polars as pl

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.imaging.images import UnreadableImage
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.core.process.progress import progress
from tsrflow.core.process.workers import map_ahead
from tsrflow.datasets.ingest.decoding import Decoded, Memory, Recipe, decode_entry
from tsrflow.datasets.ingest.faults import without_faulty_boxes
from tsrflow.datasets.ingest.survey import survey
from tsrflow.datasets.listing import RELATIVE_SIZE, Entry, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import BOXES, IMAGES, REJECTED, Tables

DecodeResult = Decoded | UnreadableImage
_BATCH = {"crops": 128, "scenes": 2}  # enough to keep a worker busy, few enough to bound memory
_MANY_CROPS = 8192


def scan(tree: Tree, listing: Listing, memory: Memory) -> Tables:
    """Pixels stream to the `memory`."""
    entries = sorted(listing.entries.values(), key=lambda e: (e.sequence, e.position, e.image_id))
    images: list[tuple] = []
    boxes: list[tuple] = []
    rejected = [(name, "missing", "the file is absent") for name in listing.missing]
    listing.findings.add("missing_images", *listing.missing)

    for entry, key, image in _decode_all(tree, entries, memory):
        if isinstance(image, UnreadableImage):
            rejected.append((entry.source, "unreadable", str(image)))
            listing.findings.add("unreadable_images", entry.source)
            continue
        if image.is_grey:
            listing.findings.add("grey_images", entry.source)
        if entry.stated_size not in (None, RELATIVE_SIZE, image.size):
            listing.findings.add("resized_images", entry.source)
        listing.findings.add("boxes_clipped", *[entry.source] * image.clipped)
        memory.store(key, image)
        identity = entry.image_id, entry.source, *image.size, image.digest
        order = entry.official_split, entry.sequence, entry.track
        stated = _size_when_labelled(entry, image.size)
        images.append((*identity, *order, *stated, image.thumbnail, image.sketch))
        for crop, (_, class_id) in zip(image.crops, entry.signs, strict=True):
            boxes.append((entry.image_id, *crop[:4], class_id, *crop[4:]))

    tables = Tables(
        pl.DataFrame(images, IMAGES, orient="row"),
        pl.DataFrame(boxes, BOXES, orient="row"),
        pl.DataFrame(rejected, REJECTED, orient="row"),
    )
    tables = without_faulty_boxes(tables, listing)
    if tables.images.is_empty():
        absent = name_some([f"{name} ({reason})" for name, _, reason in tables.rejected.rows()])
        raise InputError(f"{tree.path} holds no usable image. Restore {absent or 'its images'}.")
    survey(tables, listing)
    return tables


def _size_when_labelled(entry: Entry, size: tuple[int, int]) -> tuple[int, int]:
    stated = entry.stated_size
    return stated if stated and min(stated) > 0 and max(stated) < min(RELATIVE_SIZE) else size


def _decode_all(
    tree: Tree, entries: list[Entry], memory: Memory
) -> Iterator[tuple[Entry, str, DecodeResult]]:
    """With the key to store each under."""
    size = _BATCH[memory.recipe.kind]
    handed_out: deque[list[tuple[Entry, str, Decoded | None]]] = deque()

    def new_files() -> Iterator[list[tuple[bytes, Entry]]]:
        for start in range(0, len(entries), size):
            known, new = [], []
            for entry in entries[start : start + size]:
                key = memory.key_for(encoded := tree.read(entry.source, IMAGE_BYTES), entry)
                known.append((entry, key, recalled := memory.recall(key)))
                new += [] if recalled else [(encoded, entry)]
            handed_out.append(known)
            yield new

    # A crop's time goes to Python, and a scene's to OpenCV, which lets other threads run.
    in_processes = memory.recipe.kind == "crops" and len(entries) >= _MANY_CROPS
    with progress("Reading images", len(entries)) as advance:
        for decoded in map_ahead(partial(_decode_some, memory.recipe), new_files(), in_processes):
            for entry, key, recalled in (known := handed_out.popleft()):
                yield entry, key, recalled or decoded.popleft()
            advance(len(known))


def _decode_some(recipe: Recipe, files: list[tuple[bytes, Entry]]) -> deque[DecodeResult]:
    outcomes: deque[DecodeResult] = deque()
    for encoded, entry in files:
        try:
            outcomes.append(decode_entry(encoded, entry, recipe))
        except UnreadableImage as error:
            outcomes.append(error)
    return outcomes
