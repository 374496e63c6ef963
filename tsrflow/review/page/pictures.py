"""The pictures that the page shows. Each is named when the page is built, and cut on demand."""

import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image

from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS

# A close-up is this many times as wide as its boxes, and at least this many pixels.
_CLOSE_UP_FACTOR = 2
_MIN_CLOSE_UP = 48
_EXAMPLE_SIDE = 128
_SIGN_QUALITY = 90
_SCENE_QUALITY = 70


@dataclass(frozen=True)
class _Cut:
    """How to make one picture.

    Attributes:
        row: The row in `Dataset.images` of a scene, or in `Dataset.boxes` of a stored crop.
        is_of_scene: Which of the two it is cut from.
        window: The part to keep, [x1, y1, x2, y2) in pixels of that scene or crop.
        max_side: A larger part is shrunk to this many pixels.
        quality: Its JPEG quality.
    """

    row: int
    is_of_scene: bool
    window: tuple[int, ...]
    max_side: int
    quality: int


class Pictures:
    """Gives each picture of a data set a key, and makes the JPEG files for such keys.

    A key follows from the pixels, so a browser may keep its picture for good. The methods' `row`
    and `image` or `sign` are a row's number in `Dataset.images` or `Dataset.boxes`, and its values.

    Args:
        dataset: The data set.
        scene_side: The longer side of a whole scene, in pixels. A close-up may have half of it.
    """

    def __init__(self, dataset: Dataset, scene_side: int) -> None:
        self._dataset = dataset
        self._scene_side = scene_side
        self._cuts: dict[str, _Cut] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._cuts

    def __iter__(self) -> Iterator[str]:
        return iter(self._cuts)

    def scene(self, row: int, image: Mapping[str, Any]) -> str:
        """Return the key of a whole scene."""
        window = 0, 0, image["width"], image["height"]
        cut = _Cut(row, True, window, self._scene_side, _SCENE_QUALITY)
        return self._add(image["content_hash"], cut)

    def close_up(
        self, row: int, image: Mapping[str, Any], boxes: Sequence[Sequence[int]]
    ) -> dict[str, Any]:
        """Return the `key` of the part of a scene around some boxes, and that `window`."""
        lefts, tops, rights, bottoms = zip(*boxes, strict=True)
        longest = max(max(rights) - min(lefts), max(bottoms) - min(tops))
        side = max(_CLOSE_UP_FACTOR * longest, _MIN_CLOSE_UP)
        x1, x2 = _span((min(lefts) + max(rights)) // 2, side, image["width"])
        y1, y2 = _span((min(tops) + max(bottoms)) // 2, side, image["height"])
        cut = _Cut(row, True, (x1, y1, x2, y2), self._scene_side // 2, _SIGN_QUALITY)
        return {"key": self._add(image["content_hash"], cut), "window": cut.window}

    def crop(self, row: int, sign: Mapping[str, Any]) -> dict[str, Any]:
        """Return the `key` of a sign's stored crop, and the `window` that it has in its image."""
        x, y, width, height = (sign[f"crop_{part}"] for part in ("x", "y", "width", "height"))
        cut = _Cut(row, False, (0, 0, width, height), self._scene_side // 2, _SIGN_QUALITY)
        return {"key": self._add(sign["crop_hash"], cut), "window": (x, y, x + width, y + height)}

    def example(self, row: int, sign: Mapping[str, Any]) -> str:
        """Return the key of a small picture of just the sign."""
        window = tuple(max(0, sign[corner] - sign[f"crop_{corner[0]}"]) for corner in CORNERS)
        return self._add(sign["crop_hash"], _Cut(row, False, window, _EXAMPLE_SIDE, _SIGN_QUALITY))

    def render(self, keys: Iterable[str]) -> Iterator[tuple[str, bytes]]:
        """Yield each key with its JPEG file, in any order. Each scene is decoded once."""
        of_scene: dict[int, list[str]] = defaultdict(list)
        of_crop: dict[int, list[str]] = defaultdict(list)
        for key in keys:
            cut = self._cuts[key]
            (of_scene if cut.is_of_scene else of_crop)[cut.row].append(key)
        if of_scene:
            scenes = self._dataset.scenes(self._dataset.images[list(of_scene)])
            yield from self._cut_from(scenes, of_scene.values())
        if of_crop:
            crops = (pixels for pixels, _ in self._dataset.crops(np.array(list(of_crop))))
            yield from self._cut_from(crops, of_crop.values())

    def _add(self, digest: str, cut: _Cut) -> str:
        key = "-".join(map(str, (digest[:16], *cut.window, cut.max_side)))
        self._cuts[key] = cut
        return key

    def _cut_from(
        self, sources: Iterable[np.ndarray], keys_per_source: Iterable[list[str]]
    ) -> Iterator[tuple[str, bytes]]:
        for pixels, keys in zip(sources, keys_per_source, strict=True):
            for key in keys:
                yield key, _jpeg(pixels, self._cuts[key])


def _span(centre: int, length: int, limit: int) -> tuple[int, int]:
    """Return the range of this length that lies nearest to `centre` within 0 to `limit`."""
    start = max(0, min(centre - length // 2, limit - length))
    return start, min(start + length, limit)


def _jpeg(pixels: np.ndarray, cut: _Cut) -> bytes:
    x1, y1, x2, y2 = cut.window
    picture = Image.fromarray(pixels[y1:y2, x1:x2])
    picture.thumbnail((cut.max_side, cut.max_side))
    with io.BytesIO() as file:
        # Subsampled colour would smear the rim of a sign that is 20 pixels wide.
        picture.save(file, "JPEG", quality=cut.quality, subsampling="4:4:4")
        return file.getvalue()
