"""Decode one listed image into all that is stored of it, or reuse what an earlier run stored."""

import hashlib
import json
import zlib
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import cv2
import numpy as np

from tsrflow.core.code import digest_code
from tsrflow.core.imaging.images import UnreadableImage, content_hash, decode
from tsrflow.core.io.packs import PackWriter
from tsrflow.datasets.ingest.likeness import likeness
from tsrflow.datasets.ingest.sketches import sketch
from tsrflow.datasets.ingest.thumbnails import thumbnail
from tsrflow.datasets.listing import Box, Entry, Listing
from tsrflow.datasets.tables import DRAWN, SCENE_KEY

SCENE_CROP_MARGIN = 0.25  # around a sign cut from a scene, as a share of its longer side
_MIN_MARGIN_PIXELS = 5
_MAX_COORDINATE = 10**9  # so that even an absurd box fits the table's integers
_TO_JSON = json.JSONEncoder(separators=(",", ":"), default=int).encode

# What a temporary ingest need not store: grouping needs no pixels, and scoring no sketches.
Omitted = Literal["pixels", "sketches"] | None


class StoredSign(NamedTuple):
    """A sign's box, and the crop that is stored for it. Both are in pixels of the image."""

    x1: int
    y1: int
    x2: int
    y2: int
    crop_x: int
    crop_y: int
    crop_width: int
    crop_height: int
    crop_hash: str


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

    signs = []
    crops = {}
    for box in boxes:
        origin, crop = _crop_with_margin(pixels, box) if is_scene else ((0, 0), pixels)
        key = content_hash(crop) if is_scene else digest
        crops[key] = crop
        signs.append(StoredSign(*box, *origin, crop.shape[1], crop.shape[0], key))
    records = {key: crop.tobytes() for key, crop in crops.items()}

    # Thumbnails of road scenes all look the same, so a scene is tracked by its largest sign.
    largest = max((crop for crop in crops.values() if crop.size), key=np.size, default=pixels)
    thumbnail_key = _add_record(records, thumbnail(largest).tobytes())
    sketch_key = None
    if settings.with_sketch:
        sketch_key = _add_record(records, zlib.compress(sketch(pixels).tobytes(), level=1))
    if is_scene:
        records[SCENE_KEY + digest] = encoded
    return Decoded(
        size=(width, height),
        digest=digest,
        is_grey=_is_grey(pixels),
        clipped_boxes=clipped_boxes,
        signs=signs,
        thumbnail_key=thumbnail_key,
        sketch_key=sketch_key,
        likeness=likeness(pixels),
        records=records,
    )


class DecodeCache:
    """Stores decoded images in the packs, and finds those that an earlier run has stored.

    An image's key covers its file, its boxes, the decoding code and OpenCV's version. So adding
    images or renaming a class decodes nothing again.
    """

    def __init__(self, packs: PackWriter, listing: Listing, omit: Omitted) -> None:
        self._packs = packs
        self._with_pixels = omit != "pixels"
        with_sketch = omit != "sketches" and not _names_its_tracks(listing)
        self.settings = DecodeSettings(listing.kind, listing.overhang, with_sketch)
        self._version = repr((digest_code([__name__]), cv2.__version__, *self.settings))

    def key_for(self, encoded: bytes, entry: Entry) -> str:
        """Return the key under which this file, with this entry's boxes, is stored."""
        boxes = [box for box, _ in entry.signs]
        digest = hashlib.sha256(f"{self._version} {entry.stated_size} {boxes}".encode())
        digest.update(encoded)
        return f"file {digest.hexdigest()[:24]}"

    def find(self, key: str) -> Decoded | None:
        """Return what an earlier run stored under `key`, if all of its records are still there."""
        earlier = self._packs.earlier
        if key not in earlier.places:
            return None
        (content,) = earlier.read([key])
        size, digest, is_grey, clipped_boxes, signs, *rest = json.loads(content.tobytes())
        stored_signs = [StoredSign(*sign) for sign in signs]
        image = Decoded(tuple(size), digest, is_grey, clipped_boxes, stored_signs, *rest)
        is_complete = all(name in earlier.places for name in self._record_keys(image))
        return image if is_complete else None

    def store(self, key: str, image: Decoded) -> None:
        """Put an image's records into the new output, whether it was decoded or found."""
        for name in self._record_keys(image):
            self._packs.add(name, image.records.get(name, b""))  # a found record is only kept
        facts = [image.size, image.digest, image.is_grey, image.clipped_boxes, image.signs]
        facts += [image.thumbnail_key, image.sketch_key, image.likeness]
        self._packs.add(key, _TO_JSON(facts).encode())

    def _record_keys(self, image: Decoded) -> list[str]:
        keys = [image.thumbnail_key]
        if image.sketch_key:
            keys.append(image.sketch_key)
        if self._with_pixels:
            if self.settings.kind == "scenes":
                keys.append(SCENE_KEY + image.digest)
            keys += [sign.crop_hash for sign in image.signs]
        return keys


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


def _is_grey(pixels: np.ndarray) -> bool:
    sample = pixels[::4, ::4]
    return not (sample[..., 1:] != sample[..., :1]).any()


def _names_its_tracks(listing: Listing) -> bool:
    """Say whether the annotations tell which images belong together, so sketches are needless."""
    if listing.layout == DRAWN:  # no two synthetic scenes show the same physical sign
        return True
    tracks = [entry.track for entry in listing.entries.values() if entry.official_split == "train"]
    return None not in tracks and len(tracks) >= 2 * len(set(tracks))
