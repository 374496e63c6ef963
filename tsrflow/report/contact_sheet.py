"""Contact sheets of the pairs that the grouping linked or the audit matched, to judge by eye."""

from collections.abc import Mapping

import cv2
import numpy as np
import polars as pl

from tsrflow.core.errors import counted
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.store import Dataset

# Sizes in pixels.
_SIGN_TILE = 56
_IMAGE_TILE = 2 * _SIGN_TILE
_GAP = 10
_LINE_HEIGHT = 20
_PAIRS_PER_ROW = 10  # of signs; half as many pairs of whole images fit
_WIDTH = _PAIRS_PER_ROW * (2 * _SIGN_TILE + _GAP) + _GAP


def matched_pairs(title: str, matches: pl.DataFrame, datasets: Mapping[str, Dataset]) -> np.ndarray:
    """Draw a row of matched signs per pair of splits, from the nearest match to the farthest.

    Args:
        title: The name of the audited data set, as the sheet should give it.
        matches: The data set's table of matches.
        datasets: Every data set that the table names.

    Returns:
        An RGB image, (height, width, 3) uint8.
    """
    strips = [_heading(f"{title}: {counted(len(matches), 'matching pair')}")]
    kinds = matches.partition_by("dataset", "side", "other_dataset", "other_side", as_dict=True)
    for (name, split, other_name, other_split), pairs in kinds.items():
        strip = _blank(_SIGN_TILE + _LINE_HEIGHT)
        for index, pair in enumerate(_spread(pairs, _PAIRS_PER_ROW).iter_rows(named=True)):
            left = _GAP + index * (2 * _SIGN_TILE + _GAP)
            sign = _sign_tile(datasets[name], pair["row"])
            other_sign = _sign_tile(datasets[other_name], pair["other_row"])
            strip[:_SIGN_TILE, left : left + 2 * _SIGN_TILE] = np.hstack([sign, other_sign])
            caption = "exact" if pair["exact"] else f"{pair['distance']:.3f}"
            _write(strip, caption, x=left, y=_SIGN_TILE + 13)
        heading = f"{name} {split} (left), {other_name} {other_split} (right): {len(pairs):,}"
        strips += [_heading(heading), strip]
    return np.vstack(strips)


def linked_pairs(dataset: Dataset, links: pl.DataFrame) -> np.ndarray:
    """Draw a row of linked images per kind of link, as an RGB image, (height, width, 3) uint8."""
    if links.is_empty():
        return _heading("No images were linked.")
    strips = []
    for (reason,), pairs in links.partition_by("reason", as_dict=True).items():
        strip = _blank(_IMAGE_TILE + _GAP)
        shown = _spread(pairs, _PAIRS_PER_ROW // 2).select("image_id", "other_image_id")
        for index, image_ids in enumerate(shown.iter_rows()):
            left = _GAP + index * 2 * (_IMAGE_TILE + _GAP)
            tiles = [_image_tile(dataset, image_id) for image_id in image_ids]
            strip[:_IMAGE_TILE, left : left + 2 * _IMAGE_TILE] = np.hstack(tiles)
        strips += [_heading(f"{reason}: {counted(len(pairs), 'link')}"), strip]
    return np.vstack(strips)


def _sign_tile(dataset: Dataset, row: int) -> np.ndarray:
    pixels, box = next(dataset.crops(np.array([row])))
    crop = cut_square(pixels, box, 0.1, _SIGN_TILE)
    # Many signs are very dark, so a gamma curve brightens them.
    return (255 * (crop / 255) ** 0.7).astype(np.uint8)


def _image_tile(dataset: Dataset, image_id: str) -> np.ndarray:
    if dataset.kind == "scenes":
        pixels = next(dataset.scenes(dataset.images.filter(image_id=image_id)))
    else:
        row = dataset.boxes["image_id"].index_of(image_id)
        pixels, _ = next(dataset.crops(np.array([row])))
    return cv2.resize(pixels, (_IMAGE_TILE, _IMAGE_TILE), interpolation=cv2.INTER_AREA)


def _spread(table: pl.DataFrame, count: int) -> pl.DataFrame:
    """Take up to `count` rows, evenly spaced from the first to the last."""
    return table[np.unique(np.linspace(0, len(table) - 1, count).round().astype(int))]


def _blank(height: int) -> np.ndarray:
    return np.full((height, _WIDTH, 3), 255, np.uint8)


def _heading(text: str) -> np.ndarray:
    strip = _blank(_LINE_HEIGHT + 4)
    _write(strip, text, x=_GAP, y=_LINE_HEIGHT - 2)
    return strip


def _write(strip: np.ndarray, text: str, x: int, y: int) -> None:
    cv2.putText(strip, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (0, 0, 0), 1, cv2.LINE_AA)
