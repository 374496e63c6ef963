"""Use the user's own photos as the backgrounds of synthetic scenes."""

import math
from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import UnreadableImage, decode, encode
from tsrflow.core.imaging.pyramid import resized
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.core.process.progress import progress
from tsrflow.datasets.ingest.decoding import rescale
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Box, Entry
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.randomness import pick

_MAX_PHOTOS = 1000  # all are held in memory
_MAX_SIDE = 1400  # pixels


def read_photos(path: Path) -> list[bytes]:
    """Read up to 1,000 photos from a folder or zip, and return them as JPEG to save memory.

    If `path` is a labelled set of scenes, only its training split is read, and the labelled signs
    and ignore regions are painted over.
    """
    with Tree(path) as tree:
        entries = sorted(_usable_entries(tree), key=lambda entry: entry.source)
        if not entries:
            raise InputError(f"{path} holds no picture to use as a background. Add some photos.")
        stride = math.ceil(len(entries) / _MAX_PHOTOS)
        entries = entries[::stride]
        photos = []
        with progress("Reading backgrounds", len(entries)) as advance:
            for entry in entries:
                photos.append(_read_without_signs(tree, entry))
                advance(1)
        return photos


def cut_photo(photos: list[bytes], height: int, width: int, rng: Generator) -> np.ndarray:
    """Return a random crop of a random photo, perhaps mirrored, as (height, width, 3) RGB uint8."""
    photo = decode(pick(rng, photos))
    photo_size = np.array(photo.shape[1::-1])
    scene_size = np.array([width, height])
    largest_scale = (photo_size / scene_size).min()
    scale = min(largest_scale, np.exp(rng.uniform(-0.4, 0.8)))
    crop_size = np.maximum(scene_size * scale, 1).astype(int)
    left, top = (rng.random(2) * (photo_size - crop_size)).astype(int)
    crop = photo[top : top + crop_size[1], left : left + crop_size[0]]
    if pick(rng, (False, True)):
        crop = crop[:, ::-1]
    return resized(crop.copy(), width, height)


def _usable_entries(tree: Tree) -> list[Entry]:
    if tree.other_files:  # they may be annotations
        with suppress(InputError):
            listing = read_listing(tree)
            if listing.kind == "scenes":
                entries = listing.entries.values()
                return [entry for entry in entries if entry.official_split == "train"]
    return [
        Entry(image_id=name, source=name, official_split="train", sequence="")
        for name in tree.images
    ]


def _read_without_signs(tree: Tree, entry: Entry) -> bytes:
    try:
        pixels = decode(tree.read(entry.source, IMAGE_BYTES))
    except UnreadableImage as error:
        raise InputError(f"{tree.locate(entry.source)}: {error}. Replace or remove it.") from None
    height, width = pixels.shape[:2]
    boxes = [sign[0] for sign in entry.signs] + [region[0] for region in entry.regions]
    for box in boxes:
        if box:
            _paint_over(pixels, rescale(box, entry.stated_size, (width, height)))
    scale = min(1, _MAX_SIDE / max(width, height))
    small = resized(pixels, max(1, round(scale * width)), max(1, round(scale * height)))
    return encode(small, ".jpg")


def _paint_over(pixels: np.ndarray, box: Box) -> None:
    """Fill a box and a margin around it with a blend of the colours at the four corners."""
    x1, y1, x2, y2 = box
    margin = max(x2 - x1, y2 - y1) // 6 + 1
    region = pixels[max(y1 - margin, 0) : y2 + margin, max(x1 - margin, 0) : x2 + margin]
    if region.size:
        corners = region[[0, -1]][:, [0, -1]]
        region[...] = cv2.resize(corners, region.shape[1::-1])
