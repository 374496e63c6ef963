"""Decode one listed image into all that is stored of it.

A scene or any other large image is stored as the file that it came in, and its crops are cut from
that when they are read. Only crops that are small beside the file are also stored as raw pixels:
they take little disk, and decoding the file for them would take long. A small image of one sign is
stored as raw pixels alone.
"""

import hashlib
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.images import UnreadableImage, content_hash, decode
from tsrflow.datasets.ingest.likeness import likeness
from tsrflow.datasets.ingest.reducing import reduced_grey
from tsrflow.datasets.ingest.sketches import sketch
from tsrflow.datasets.ingest.thumbnails import sign_thumbnail, thumbnail
from tsrflow.datasets.listing import Box, Entry

SCENE_CROP_MARGIN = 0.25  # around a sign cut from a scene, as a share of its longer side
_MIN_MARGIN_PIXELS = 5
_MAX_COORDINATE = 10**9  # so that even an absurd box fits the table's integers
_MAX_RAW_PIXELS = 256 * 256  # a larger image of one sign is stored as a file
_MAX_CROP_SHARE = 0.1  # of a file's size, up to which its crops are stored beside it


class StoredSign(NamedTuple):
    """A sign's box, and the crop around it. Both are in pixels of the image."""

    x1: int
    y1: int
    x2: int
    y2: int
    crop_x: int
    crop_y: int
    crop_width: int
    crop_height: int
    crop_hash: str
    crop_thumbnail: str | None  # the key of the sign's thumbnail, if the crop is not stored


@dataclass(slots=True)
class Decoded:
    """What decoding has found out about one image."""

    size: tuple[int, int]  # width and height
    digest: str  # of the pixels
    is_grey: bool
    clipped_boxes: int  # how many boxes were cut to the image
    signs: list[StoredSign]  # one per sign of the entry
    thumbnail_key: str
    sketch_key: str | None
    likeness: str
    is_file: bool  # whether the image is stored as a file
    has_crops: bool  # whether its crops are stored as raw pixels
    # What to add to the packs, by key. It is empty if an earlier run has stored the image.
    records: dict[str, bytes] = field(default_factory=dict)


class DecodeSettings(NamedTuple):
    """All that decoding needs to know of a listing. It is small enough to send to a worker."""

    kind: str
    overhang: float
    with_sketch: bool


def decode_entry(encoded: bytes, entry: Entry, settings: DecodeSettings) -> Decoded:
    """Decode an entry's file, fit its boxes to it, and make its crops, thumbnail and sketch.

    Raises:
        UnreadableImage: if the file is damaged, or its boxes were made for another orientation.
    """
    pixels = decode(encoded)
    height, width = pixels.shape[:2]
    is_scene = settings.kind == "scenes"
    if is_scene and width != height and entry.stated_size == (height, width):
        raise UnreadableImage(
            f"it is {width} x {height}, but was labelled turned on its side. Save it as it was "
            "labelled, with no EXIF rotation"
        )
    digest = content_hash(pixels)
    boxes, clipped_boxes = _fitted_boxes(entry, (width, height), settings.overhang)

    windows = [_crop_with_margin(pixels, box) if is_scene else ((0, 0), pixels) for box in boxes]
    crops = [crop for _, crop in windows]
    is_file = is_scene or width * height > _MAX_RAW_PIXELS
    has_crops = not is_file or sum(crop.size for crop in crops) <= _MAX_CROP_SHARE * len(encoded)

    signs = []
    records: dict[str, bytes] = {}
    for box, (origin, crop) in zip(boxes, windows, strict=True):
        crop_hash = content_hash(crop) if is_scene else digest
        sign_key = None
        if has_crops:
            records[crop_hash] = crop.tobytes()
        elif _is_inside(box, (width, height)):  # any other box is left out later
            # With this, the audit need not decode the file.
            small = sign_thumbnail(crop, np.subtract(box, np.tile(origin, 2)))
            sign_key = _add_record(records, small.tobytes())
        signs.append(StoredSign(*box, *origin, crop.shape[1], crop.shape[0], crop_hash, sign_key))

    # Thumbnails of road scenes all look the same, so a scene is tracked by its largest sign.
    largest = max((crop for crop in crops if crop.size), key=np.size, default=pixels)
    thumbnail_key = _add_record(records, thumbnail(largest).tobytes())
    grey = reduced_grey(pixels)
    sketch_key = None
    if settings.with_sketch:
        sketch_key = _add_record(records, zlib.compress(sketch(grey).tobytes(), level=1))
    return Decoded(
        size=(width, height),
        digest=digest,
        is_grey=_is_grey(pixels),
        clipped_boxes=clipped_boxes,
        signs=signs,
        thumbnail_key=thumbnail_key,
        sketch_key=sketch_key,
        likeness=likeness(grey),
        is_file=is_file,
        has_crops=has_crops,
        records=records,
    )


def rescale(box: Box, stated: tuple[int, int] | None, size: tuple[int, int]) -> Box:
    """Scale a box from the (width, height) that its annotation states to the image's own."""
    if stated is None or stated == size or min(stated) <= 0:
        return box

    def scaled(value: int, axis: int) -> int:
        exact = value * size[axis] / stated[axis]
        return int(np.clip(round(exact), -_MAX_COORDINATE, _MAX_COORDINATE))

    x1, y1, x2, y2 = box
    return scaled(x1, 0), scaled(y1, 1), scaled(x2, 0), scaled(y2, 1)


def _fitted_boxes(entry: Entry, size: tuple[int, int], overhang: float) -> tuple[list[Box], int]:
    """Return the entry's boxes in pixels of its image, and how many had to be clipped."""
    boxes = []
    clipped_boxes = 0
    for stated_box, _ in entry.signs:
        box = rescale(stated_box, entry.stated_size, size) if stated_box else (0, 0, *size)
        inside = _clip(box, size, overhang)
        if inside != box:
            clipped_boxes += 1
        boxes.append(inside)
    return boxes, clipped_boxes


def _clip(box: Box, size: tuple[int, int], overhang: float) -> Box:
    """Cut a box to the image, unless so much of it lies outside that it must be wrong."""
    x1, y1, x2, y2 = box
    width, height = size
    left, top, right, bottom = max(x1, 0), max(y1, 0), min(x2, width), min(y2, height)
    keeps_width = right - left >= (1 - overhang) * (x2 - x1)
    keeps_height = bottom - top >= (1 - overhang) * (y2 - y1)
    return (left, top, right, bottom) if keeps_width and keeps_height else box


def _crop_with_margin(scene: np.ndarray, box: Box) -> tuple[tuple[int, int], np.ndarray]:
    """Return the crop's top left corner in the scene, and its pixels."""
    x1, y1, x2, y2 = box
    margin = max(_MIN_MARGIN_PIXELS, round(SCENE_CROP_MARGIN * max(x2 - x1, y2 - y1)))
    left = max(0, x1 - margin)
    top = max(0, y1 - margin)
    return (left, top), scene[top : max(0, y2 + margin), left : max(0, x2 + margin)]


def _add_record(records: dict[str, bytes], content: bytes) -> str:
    key = f"small {hashlib.sha256(content).hexdigest()[:16]}"
    records[key] = content
    return key


def _is_inside(box: Box, size: tuple[int, int]) -> bool:
    x1, y1, x2, y2 = box
    width, height = size
    return 0 <= x1 < x2 <= width and 0 <= y1 < y2 <= height


def _is_grey(pixels: np.ndarray) -> bool:
    # The sparse sample settles nearly every colour photo, and takes no time.
    samples = pixels[::64, ::64], pixels[::4, ::4]
    return not any((sample[..., 1:] != sample[..., :1]).any() for sample in samples)
