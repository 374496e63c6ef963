"""From one listed image to all that is stored of it; or from what an earlier run has stored."""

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
from tsrflow.datasets.ingest.sketches import sketch
from tsrflow.datasets.ingest.thumbnails import thumbnail
from tsrflow.datasets.listing import Box, Entry, Listing
from tsrflow.datasets.tables import DRAWN, SCENE_KEY

SCENE_CROP_MARGIN = 0.25
_TO_JSON = json.JSONEncoder(separators=(",", ":"), default=int).encode
Omitted = Literal["pixels", "sketches"] | None  # scoring needs only the one, grouping the other


class Crop(NamedTuple):
    x1: int
    y1: int
    x2: int
    y2: int
    left: int  # of the pixels that are stored
    top: int
    width: int
    height: int
    digest: str


@dataclass(slots=True)
class Decoded:
    size: tuple[int, int]
    digest: str
    is_grey: bool
    clipped: int
    crops: list[Crop]  # one for each of the entry's signs
    thumbnail: str  # its key
    sketch: str | None
    records: dict[str, bytes] = field(default_factory=dict)  # all that is new


class Recipe(NamedTuple):
    """All that decoding needs to know of a listing."""

    kind: str
    overhang: float
    is_sketched: bool


def decode_entry(encoded: bytes, entry: Entry, recipe: Recipe) -> Decoded:
    pixels, (kind, overhang, is_sketched) = decode(encoded), recipe
    size = pixels.shape[1], pixels.shape[0]
    if kind == "scenes" and entry.stated_size == size[::-1] != size:
        raise UnreadableImage(
            f"it is {size[0]} x {size[1]}, but was labelled turned on its side. Save it as it was "
            "labelled, with no EXIF rotation"
        )
    digest = content_hash(pixels)
    crops, cuts, clipped = [], {}, 0
    for stated, _ in entry.signs:
        box = rescale(stated, entry.stated_size, size) if stated else (0, 0, *size)
        if (inside := _clip(box, size, overhang)) != box:
            box, clipped = inside, clipped + 1
        origin, cut = ((0, 0), pixels) if kind == "crops" else _cut(pixels, box)
        cuts[key := digest if kind == "crops" else content_hash(cut)] = cut
        crops.append(Crop(*box, *origin, cut.shape[1], cut.shape[0], key))
    # Road scenes all look alike from afar, so a scene is tracked by its largest sign.
    view = max((cut for cut in cuts.values() if cut.size), key=np.size, default=pixels)
    records = {key: cut.tobytes() for key, cut in cuts.items()}

    def kept(content: bytes) -> str:
        records[key := f"small {hashlib.sha256(content).hexdigest()[:16]}"] = content
        return key

    small = kept(thumbnail(view).tobytes())
    sketched = kept(zlib.compress(sketch(pixels).tobytes(), 1)) if is_sketched else None
    if kind == "scenes":
        records[SCENE_KEY + digest] = encoded
    some = pixels[::4, ::4]
    is_grey = not (some[..., 1:] != some[..., :1]).any()
    return Decoded(size, digest, is_grey, clipped, crops, small, sketched, records)


class Memory:
    """What decoding gave for each file and its boxes, stored beside the pixels."""

    def __init__(self, packs: PackWriter, listing: Listing, omit: Omitted) -> None:
        self._packs, self._with_pixels = packs, omit != "pixels"
        is_sketched = omit != "sketches" and not _names_its_tracks(listing)
        self.recipe = Recipe(listing.kind, listing.overhang, is_sketched)
        self._means = repr((digest_code([__name__]), cv2.__version__, self.recipe))

    def key_for(self, encoded: bytes, entry: Entry) -> str:
        boxes = [box for box, _ in entry.signs]
        digest = hashlib.sha256(f"{self._means} {entry.stated_size} {boxes}".encode())
        digest.update(encoded)
        return f"file {digest.hexdigest()[:24]}"

    def recall(self, key: str) -> Decoded | None:
        earlier = self._packs.earlier
        if key not in earlier.places:
            return None
        (content,) = earlier.read([key])
        size, digest, is_grey, clipped, crops, *keys = json.loads(content.tobytes())
        image = Decoded(tuple(size), digest, is_grey, clipped, [Crop(*c) for c in crops], *keys)
        return image if all(key in earlier.places for key in self._keys(image)) else None

    def store(self, key: str, image: Decoded) -> None:
        for name in self._keys(image):
            self._packs.add(name, image.records.get(name, b""))
        facts = image.size, image.digest, image.is_grey, image.clipped, image.crops
        self._packs.add(key, _TO_JSON([*facts, image.thumbnail, image.sketch]).encode())

    def _keys(self, image: Decoded) -> list[str]:
        scene = [SCENE_KEY + image.digest] * (self.recipe.kind == "scenes")
        pixels = [*scene, *(crop.digest for crop in image.crops)] * self._with_pixels
        return [*filter(None, (image.thumbnail, image.sketch)), *pixels]


def _names_its_tracks(listing: Listing) -> bool:
    """Then the names say what belongs together, and a search by pixels is not worth its time."""
    if listing.layout == DRAWN:  # each scene is made on its own
        return True
    tracks = [e.track for e in listing.entries.values() if e.official_split == "train"]
    return None not in tracks and len(tracks) >= 2 * len(set(tracks))


def rescale(box: Box, stated: tuple[int, int] | None, size: tuple[int, int]) -> Box:
    if stated is None or stated == size or min(stated) <= 0:
        return box
    x1, y1, x2, y2 = (
        int(np.clip(round(value * size[i % 2] / stated[i % 2]), -(10**9), 10**9))
        for i, value in enumerate(box)
    )
    return x1, y1, x2, y2


def _clip(box: Box, size: tuple[int, int], overhang: float) -> Box:
    """Cut to the image, unless so much lies outside that the box must be wrong."""
    x1, y1, x2, y2 = box
    left, top, right, bottom = max(x1, 0), max(y1, 0), min(x2, size[0]), min(y2, size[1])
    is_slight = right - left >= (1 - overhang) * (x2 - x1) and bottom - top >= (1 - overhang) * (
        y2 - y1
    )
    return (left, top, right, bottom) if is_slight else box


def _cut(scene: np.ndarray, box: Box) -> tuple[tuple[int, int], np.ndarray]:
    x1, y1, x2, y2 = box
    margin = max(5, round(SCENE_CROP_MARGIN * max(x2 - x1, y2 - y1)))
    left, top = max(0, x1 - margin), max(0, y1 - margin)
    return (left, top), scene[top : max(0, y2 + margin), left : max(0, x2 + margin)]
