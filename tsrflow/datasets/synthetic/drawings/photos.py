"""The user's own backgrounds."""

from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode, encode
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.core.process.progress import progress
from tsrflow.datasets.ingest.decoding import rescale
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Entry
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.randomness import pick
from tsrflow.inference.detectors.pyramid import resized

_MOST, _LONGEST_SIDE = 1000, 1400


def read_photos(path: Path) -> list[bytes]:
    """As JPEG, for size. Of a labelled set: the training scenes, their signs painted over."""
    with Tree(path) as tree:
        entries = [Entry(name, name, "train", "") for name in tree.images]
        with suppress(InputError):
            if tree.other_files and (listing := read_listing(tree)).kind == "scenes":
                entries = [e for e in listing.entries.values() if e.official_split == "train"]
        if not entries:
            raise InputError(f"{path} holds no picture to use as a background. Add some photos.")
        entries = sorted(entries, key=lambda entry: entry.source)[:: -(-len(entries) // _MOST)]
        photos = []
        with progress("Reading backgrounds", len(entries)) as advance:
            for entry in entries:
                photos.append(_without_signs(tree, entry))
                advance(1)
        return photos


def _without_signs(tree: Tree, entry: Entry) -> bytes:
    try:
        pixels = decode(tree.read(entry.source, IMAGE_BYTES))
    except UnreadableImage as error:
        raise InputError(f"{tree.locate(entry.source)}: {error}. Replace or remove it.") from None
    size = pixels.shape[1], pixels.shape[0]
    for x1, y1, x2, y2 in (rescale(box, entry.stated_size, size) for box, _ in entry.signs if box):
        margin = max(x2 - x1, y2 - y1) // 6 + 1
        part = pixels[max(y1 - margin, 0) : y2 + margin, max(x1 - margin, 0) : x2 + margin]
        if part.size:
            part[...] = cv2.resize(part[[0, -1]][:, [0, -1]], part.shape[1::-1])
    scale = min(1, _LONGEST_SIDE / max(size))
    return encode(resized(pixels, *(max(1, round(scale * side)) for side in size)), ".jpg")


def cut_photo(photos: list[bytes], height: int, width: int, rng: Generator) -> np.ndarray:
    photo = decode(pick(rng, photos))
    whole, size = np.array(photo.shape[1::-1]), np.array([width, height])
    widest = (whole / size).min()
    part = np.maximum(size * min(widest, np.exp(rng.uniform(-0.4, 0.8))), 1).astype(int)
    left, top = (rng.random(2) * (whole - part)).astype(int)
    cut = photo[top : top + part[1], left : left + part[0]][:, :: pick(rng, (1, -1))]
    return resized(cut.copy(), width, height)
