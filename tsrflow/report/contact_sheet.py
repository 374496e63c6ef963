"""Pictures of the pairs that were joined or matched, to judge them by eye."""

from collections.abc import Mapping

import cv2
import numpy as np
import polars as pl

from tsrflow.core.errors import counted
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.store import Dataset

_TILE, _GAP, _LINE, _PAIRS = 56, 10, 20, 10
_WIDTH = _PAIRS * (2 * _TILE + _GAP) + _GAP


def contact_sheet(title: str, matches: pl.DataFrame, datasets: Mapping[str, Dataset]) -> np.ndarray:
    """A row for each kind of match, with pairs spread evenly from the nearest to the farthest."""

    def tile(name: str, row: int) -> np.ndarray:
        pixels, box = next(datasets[name].crops(np.array([row])))
        crop = cut_square(pixels, box, 0.1, _TILE)
        return (255 * (crop / 255) ** 0.7).astype(np.uint8)  # many signs are very dark

    strips = [_text(f"{title}: {counted(len(matches), 'matching pair')}")]
    kinds = matches.partition_by("dataset", "side", "other_dataset", "other_side", as_dict=True)
    for (name, side, other, other_side), kind in kinds.items():
        strips.append(_text(f"{name} {side} (left), {other} {other_side} (right): {len(kind):,}"))
        strip = _text("", _TILE + _LINE)
        for place, pair in enumerate(_spread(kind, _PAIRS).iter_rows(named=True)):
            left = _GAP + place * (2 * _TILE + _GAP)
            tiles = tile(name, pair["row"]), tile(other, pair["other_row"])
            strip[:_TILE, left : left + 2 * _TILE] = np.hstack(tiles)
            _write(strip, "exact" if pair["exact"] else f"{pair['distance']:.3f}", left, _TILE + 13)
        strips.append(strip)
    return np.vstack(strips)


def joined_pairs(dataset: Dataset, links: pl.DataFrame) -> np.ndarray:
    """A row for each reason to join two images, with pairs from all over the set."""

    def tile(image_id: str) -> np.ndarray:
        if dataset.kind == "scenes":
            pixels = next(dataset.scenes(dataset.images.filter(image_id=image_id)))
        else:
            pixels, _ = next(
                dataset.crops(np.array([dataset.boxes["image_id"].index_of(image_id)]))
            )
        return cv2.resize(pixels, (2 * _TILE,) * 2, interpolation=cv2.INTER_AREA)

    strips = []
    for (reason,), some in links.partition_by("reason", as_dict=True).items():
        strips += [_text(f"{reason}: {counted(len(some), 'link')}"), _text("", 2 * _TILE + _GAP)]
        chosen = _spread(some, _PAIRS // 2)
        for place, pair in enumerate(chosen.select("image_id", "other_image_id").iter_rows()):
            left = _GAP + place * (4 * _TILE + 2 * _GAP)
            strips[-1][: 2 * _TILE, left : left + 4 * _TILE] = np.hstack(list(map(tile, pair)))
    return np.vstack(strips or [_text("No images were joined.")])


def _spread(table: pl.DataFrame, count: int) -> pl.DataFrame:
    return table[np.unique(np.linspace(0, len(table) - 1, count).round().astype(int))]


def _text(text: str, height: int = _LINE + 4) -> np.ndarray:
    strip = np.full((height, _WIDTH, 3), 255, np.uint8)
    _write(strip, text, _GAP, _LINE - 2)
    return strip


def _write(strip: np.ndarray, text: str, x: int, y: int) -> None:
    cv2.putText(strip, text, (x, y), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (0, 0, 0), 1, cv2.LINE_AA)
