"""The pickles of Udacity's course: `features`, `labels`, and perhaps `sizes` and `coords`."""

from typing import Any

import numpy as np

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import as_rgb, encode
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.plain_pickle import load_plain, unwrapped
from tsrflow.datasets.raw.tree import Tree

_SUFFIXES = (".p", ".pkl", ".pickle")
_MIN_BYTES_AN_IMAGE = 16


def files(tree: Tree) -> list[str]:
    return tree.ending(*_SUFFIXES)


def read(tree: Tree) -> Listing:
    collector, names = Collector(tree, "udacity", "crops"), read_class_names(tree)[0]
    for name, side in collector.packed_files(files(tree)):
        content, spent = tree.read(name, limits.PACKED_BYTES), 0
        try:
            images, labels, frames = _columns(load_plain(content))
            for number, (image, label, frame) in enumerate(
                zip(images, labels, frames, strict=True)
            ):
                pixels = as_rgb(_array(image))
                # One image may be referred to again and again.
                spent += max(pixels.size // 3, _MIN_BYTES_AN_IMAGE)
                if spent > 2 * len(content) or pixels.size > 3 * limits.IMAGE_PIXELS:
                    raise ValueError("its images expand past the limits")
                tree.embed(source := f"{name}/{number}.ppm", encode(pixels, ".ppm"))
                width, height, x1, y1, x2, y2 = frame.tolist()
                # Some copies hold these in 8 bits, where the largest signs' have wrapped.
                has_box = 0 <= x1 < x2 <= width and 0 <= y1 < y2 <= height
                collector.findings.add(
                    "boxes_ignored", *[source] * bool(frame.any() and not has_box)
                )
                entry = collector.image(source, side, (width, height) if has_box else None)
                entry.sequence = f"{name}/{label}"
                collector.sign(
                    entry, (x1, y1, x2, y2) if has_box else None, label, tree.locate(source)
                )
        except ValueError as error:
            raise InputError(
                f"{tree.locate(name)} is not read: {str(error)[:200]}. Replace it."
            ) from None
    if not names:
        collector.findings.add("unnamed_classes", "no signnames.csv")
    return collector.finish(names)


def _columns(content: Any) -> tuple[Any, list[int], np.ndarray]:
    """The images, their labels, and (N, 6): each original's size and box, or zeros."""
    stored = content.items() if isinstance(content, dict) else ()
    columns = {
        (k.decode(errors="replace") if isinstance(k, bytes) else k): unwrapped(v) for k, v in stored
    }
    images: Any = columns.get("features")
    labels = _array(columns.get("labels", []))
    if not isinstance(images, list) and np.ndim(images := _array(images)) not in (3, 4):
        raise ValueError("its 'features' are not a list of images")
    if labels.shape not in ((len(images),), (len(images), 1)) or not (labels % 1 == 0).all():
        raise ValueError("its 'labels' are not one whole number for each image")
    frames = np.zeros((len(images), 6), np.int64)
    if "sizes" in columns and "coords" in columns:
        sizes, coords = _array(columns["sizes"]), _array(columns["coords"])
        if (sizes.shape, coords.shape) != ((len(images), 2), (len(images), 4)):
            raise ValueError("its 'sizes' and 'coords' do not match its images")
        frames[:] = np.nan_to_num(np.hstack([sizes, coords]).astype(float)).clip(-1, 1e8)
    return images, list(map(int, labels.ravel())), frames


def _array(value: Any) -> np.ndarray:
    """Never `np.array` on what the file holds: lists that share parts would multiply."""
    value = unwrapped(value)
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, list | tuple):
        if all(map(_is_number, value)):
            return np.array(value, float)
        if all(
            isinstance(r, list | tuple) and len(r) <= 4 and all(map(_is_number, r)) for r in value
        ):
            return np.array(value, float)
    raise ValueError("it lacks arrays named 'features' and 'labels'")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e15
