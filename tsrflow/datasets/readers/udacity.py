"""The pickles of Udacity's course: `features`, `labels`, and perhaps `sizes` and `coords`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import as_rgb, encode
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.split_names import Split
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.plain_pickle import load_plain, unwrapped
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.registry import Precedence, Reader

_MIN_BYTES_PER_IMAGE = 16  # so that a flood of tiny images also counts against the file's size


@dataclass(frozen=True)
class _Columns:
    images: Any  # an array (N, H, W) or (N, H, W, C), or a list of N arrays
    labels: list[int]
    geometry: np.ndarray  # (N, 6): each original's width, height and box, or zeros


class UdacityReader(Reader):
    title = "Udacity's pickles"
    precedence = Precedence.GENERIC
    order = 1

    def files(self, tree: Tree) -> list[str]:
        return tree.ending(".p", ".pkl", ".pickle")

    def read(self, tree: Tree) -> Listing:
        collector = Collector(tree, "crops")
        names = read_class_names(tree)
        for name, split in collector.containers_with_splits(self.files(tree)):
            try:
                _read_pickle(collector, name, split)
            except ValueError as error:
                raise InputError(
                    f"{tree.locate(name)} is not read: {str(error)[:200]}. Replace it."
                ) from None
        return collector.finish(names, class_list="signnames.csv")


def _read_pickle(collector: Collector, name: str, split: Split) -> None:
    tree = collector.tree
    content = tree.read(name, limits.PACKED_BYTES)
    columns = _columns(load_plain(content))
    expanded_bytes = 0
    for number, label in enumerate(columns.labels):
        pixels = as_rgb(_as_array(columns.images[number]))
        # A pickle can refer to one image again and again, and so be far smaller than its images.
        expanded_bytes += max(pixels.size // 3, _MIN_BYTES_PER_IMAGE)
        if expanded_bytes > 2 * len(content) or pixels.size > 3 * limits.IMAGE_PIXELS:
            raise ValueError("its images expand past the limits")
        source = f"{name}/{number}.ppm"
        tree.embed(source, encode(pixels, ".ppm"))

        # Some copies hold these in 8 bits, in which the values of the largest signs have wrapped.
        width, height, x1, y1, x2, y2 = columns.geometry[number].tolist()
        has_box = 0 <= x1 < x2 <= width and 0 <= y1 < y2 <= height
        if columns.geometry[number].any() and not has_box:
            collector.findings.add("boxes_ignored", source)
        entry = collector.add_image(source, split=split, size=(width, height) if has_box else None)
        entry.sequence = f"{name}/{label}"
        collector.add_sign(entry, (x1, y1, x2, y2) if has_box else None, label, tree.locate(source))


def _columns(content: Any) -> _Columns:
    stored = {}
    if isinstance(content, dict):
        for key, value in content.items():
            title = key.decode(errors="replace") if isinstance(key, bytes) else key
            stored[title] = unwrapped(value)

    images: Any = stored.get("features")
    labels = _as_array(stored.get("labels", []))
    if not isinstance(images, list):
        images = _as_array(images)
        if images.ndim not in (3, 4):
            raise ValueError("its 'features' are not a list of images")
    count = len(images)
    if labels.shape not in ((count,), (count, 1)) or not (labels % 1 == 0).all():
        raise ValueError("its 'labels' are not one whole number per image")

    geometry = np.zeros((count, 6), np.int64)
    if "sizes" in stored and "coords" in stored:
        sizes = _as_array(stored["sizes"])
        boxes = _as_array(stored["coords"])
        if sizes.shape != (count, 2) or boxes.shape != (count, 4):
            raise ValueError("its 'sizes' and 'coords' do not match its images")
        geometry[:] = np.nan_to_num(np.hstack([sizes, boxes]).astype(float)).clip(-1, 1e8)
    return _Columns(images, list(map(int, labels.ravel())), geometry)


def _as_array(value: Any) -> np.ndarray:
    """Convert only flat lists and short rows: nested lists that share parts would blow up."""
    value = unwrapped(value)
    if isinstance(value, np.ndarray):
        return value
    is_list = isinstance(value, list | tuple)
    if is_list and (all(map(_is_number, value)) or all(map(_is_short_row, value))):
        return np.array(value, float)
    raise ValueError("it lacks arrays named 'features' and 'labels'")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e15


def _is_short_row(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) <= 4 and all(map(_is_number, value))
