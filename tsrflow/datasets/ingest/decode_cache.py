"""Store what decoding gives, and find what an earlier run or `inspect` has already decoded."""

import functools
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import cv2

from tsrflow.core.code import digest_code
from tsrflow.core.errors import InputError
from tsrflow.core.io.packs import Packs, PackWriter, intact_packs
from tsrflow.datasets.ingest.decoding import Decoded, DecodeSettings, StoredSign, decode_entry
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.tables import DRAWN

# What a temporary ingest need not store. It can read the pixels from the data set's own files, and
# only grouping needs the sketches.
Omitted = Literal["pixels", "sketches", "both"] | None

_TO_JSON = json.JSONEncoder(separators=(",", ":"), default=int).encode


class DecodeCache:
    """Stores decoded images in the packs, and finds those that need no decoding.

    An image's key covers its file, its boxes, the decoding code and OpenCV's version. So adding
    images or renaming a class decodes nothing again.

    Args:
        packs: The new output's packs, with those of the output that it replaces.
        listing: What the reader found.
        omit: What need not be stored.
        others: More folders with packs, which may be missing. What is found there is copied, so
            the output has the bytes that decoding would have given.
    """

    def __init__(
        self, packs: PackWriter, listing: Listing, omit: Omitted, others: Sequence[Path] = ()
    ) -> None:
        self._packs = packs
        self._other_folders = others
        self._with_pixels = omit not in ("pixels", "both")
        with_sketch = omit not in ("sketches", "both") and not _names_its_tracks(listing)
        self.settings = DecodeSettings(listing.kind, listing.overhang, with_sketch)
        code = digest_code([decode_entry.__module__])
        self._version = repr((code, cv2.__version__, *self.settings))

    def find(self, file_hash: str, entry: Entry) -> Decoded | None:
        """Return what was stored of this file with these boxes, if all its records are there."""
        key = self._key(file_hash, entry)
        if image := self._find_in(self._packs.earlier, key):
            return image
        for packs in self._others:
            try:
                if image := self._find_in(packs, key):
                    names = self._record_keys(image)
                    image.records = dict(zip(names, map(bytes, packs.read(names)), strict=True))
                    return image
            except InputError:  # another run has just replaced that folder
                continue
        return None

    def store(self, file_hash: str, entry: Entry, image: Decoded) -> None:
        """Put an image's records into the new output, whether it was decoded or found."""
        for name in self._record_keys(image):
            self._packs.add(name, image.records.get(name, b""))  # an earlier record is only kept
        facts = [image.size, image.digest, image.is_grey, image.clipped_boxes, image.signs]
        facts += [image.thumbnail_key, image.sketch_key, image.likeness]
        facts += [image.is_file, image.has_crops]
        self._packs.add(self._key(file_hash, entry), _TO_JSON(facts).encode())

    @functools.cached_property
    def _others(self) -> list[Packs]:
        return [intact_packs(folder) for folder in self._other_folders]

    def _key(self, file_hash: str, entry: Entry) -> str:
        boxes = [box for box, _ in entry.signs]
        digest = hashlib.sha256(f"{self._version} {entry.stated_size} {boxes} {file_hash}".encode())
        return f"file {digest.hexdigest()[:24]}"

    def _find_in(self, packs: Packs, key: str) -> Decoded | None:
        if key not in packs.places:
            return None
        (content,) = packs.read([key])
        size, digest, is_grey, clipped_boxes, signs, *rest = json.loads(content.tobytes())
        stored_signs = [StoredSign(*sign) for sign in signs]
        image = Decoded(tuple(size), digest, is_grey, clipped_boxes, stored_signs, *rest)
        is_complete = all(name in packs.places for name in self._record_keys(image))
        return image if is_complete else None

    def _record_keys(self, image: Decoded) -> list[str]:
        keys = [image.thumbnail_key, image.sketch_key]
        keys += [sign.crop_thumbnail for sign in image.signs]
        # The crops beside a file are a small part of it, and so are stored in any case.
        if image.has_crops and (image.is_file or self._with_pixels):
            keys += [sign.crop_hash for sign in image.signs]
        return [key for key in keys if key]


def _names_its_tracks(listing: Listing) -> bool:
    """Say whether the annotations tell which images belong together, so sketches are needless."""
    if listing.layout == DRAWN:  # no two synthetic scenes show the same physical sign
        return True
    tracks = [entry.track for entry in listing.entries.values() if entry.official_split == "train"]
    return None not in tracks and len(tracks) >= 2 * len(set(tracks))
