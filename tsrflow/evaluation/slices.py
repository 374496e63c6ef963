"""Score a model on slices of its signs: by size, brightness, sharpness, slant and source folder.

The functions take a table of `signs`, with each sign's `group` and whether it `is_mistake`. The
signs of a group may be one physical sign, so the evidence is counted in groups.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
import polars as pl
from scipy.stats import fisher_exact

from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.store import Dataset

# No verdict rests on mistakes in fewer groups than this.
MIN_GROUPS = 3
# Some twenty slices are tested per model, so at the usual 0.05 one would often fail by chance.
_SIGNIFICANCE = 0.01
_Z = 1.96  # the normal quantile of a 95 % interval
# Brightness and sharpness are measured on the sign at this size, in pixels.
_MEASURED_SIZE = 32
_SIZE_EDGES = (16, 32, 64, 128, 256)
_SLANT_EDGES = (10, 25)


@dataclass(frozen=True)
class Rate:
    """The share of some signs that a model gets right.

    Attributes:
        signs: The number of signs, which is at least 1.
        mistakes: How many of them the model gets wrong.
        groups: The number of groups that the signs lie in.
        mistake_groups: The number of groups that the mistakes lie in.
        observations: How many independent signs they are worth (Korn and Graubard's effective
            sample size). It is at most `groups`, and less if a few large groups decide the share.
    """

    signs: int
    mistakes: int
    groups: int
    mistake_groups: int
    observations: int

    @classmethod
    def of(cls, signs: pl.DataFrame) -> "Rate":
        """Count the rows of a table of signs, which must not be empty."""
        _, group_of_sign = np.unique(signs["group"].to_numpy(), return_inverse=True)
        sizes = np.bincount(group_of_sign)
        mistakes = np.bincount(group_of_sign, signs["is_mistake"].to_numpy())
        error = mistakes.sum() / len(signs)
        variance = ((mistakes - error * sizes) ** 2).sum() / len(signs) ** 2
        effective_size = error * (1 - error) / variance if variance else len(sizes)
        return cls(
            signs=len(signs),
            mistakes=int(mistakes.sum()),
            groups=len(sizes),
            mistake_groups=int(np.count_nonzero(mistakes)),
            observations=min(len(sizes), round(effective_size)),
        )

    @property
    def share(self) -> float:
        return 1 - self.mistakes / self.signs

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % Wilson interval. A bootstrap would claim certainty for 3 correct of 3."""
        spread = _Z**2 / self.observations
        centre = self.share + spread / 2
        radius = np.sqrt(spread * self.share * (1 - self.share) + spread**2 / 4)
        return max(0, (centre - radius) / (1 + spread)), min(1, (centre + radius) / (1 + spread))

    def is_worse_than(self, other: "Rate") -> bool:
        """Whether enough groups fail, and more of them than chance explains (Fisher's test)."""
        if self.mistake_groups < MIN_GROUPS:
            return False
        table = []
        for rate in (self, other):
            right = round(rate.share * rate.observations)
            table.append([right, rate.observations - right])
        return bool(fisher_exact(table, alternative="less").pvalue < _SIGNIFICANCE)


@dataclass(frozen=True)
class Slice:
    """The signs that have one value of a property, such as a size of 16 to 32 pixels.

    Attributes:
        name: The value, in words.
        rows: The signs' rows in `Dataset.boxes`.
        rate: How the model does on them.
        is_weak: Whether it clearly does worse on them than on the other signs.
    """

    name: str
    rows: list[int]
    rate: Rate
    is_weak: bool


def score_slices(signs: pl.DataFrame, values: pl.Series) -> list[Slice]:
    """Score the `signs` of each of their `values`, which is an Enum, in the Enum's order."""
    slices = []
    for name in values.unique().sort():
        inside, outside = signs.filter(values == name), signs.filter(values != name)
        rate = Rate.of(inside)
        is_weak = len(outside) > 0 and rate.is_worse_than(Rate.of(outside))
        slices.append(Slice(name, inside["row"].to_list(), rate, is_weak))
    return slices


def sign_properties(dataset: Dataset, rows: np.ndarray) -> pl.DataFrame:
    """Sort some signs into slices.

    Args:
        dataset: The data set that holds the signs.
        rows: (N,) rows of `dataset.boxes`, at least one.

    Returns:
        N rows with the Enum columns `size`, `brightness`, `sharpness`, `slant` and `folder`.
    """
    width, height = pl.col("x2") - pl.col("x1"), pl.col("y2") - pl.col("y1")
    # A sign seen from the side is narrower than the others of its class, whatever its shape.
    log_aspect = (width / height).log()
    deviation = (log_aspect - log_aspect.median().over("class_id")).abs()
    boxes = dataset.boxes.select(size=(width * height).sqrt(), slant=1 - (-deviation).exp())[rows]
    brightness, sharpness = np.array([_measure(*crop) for crop in dataset.crops(rows)]).T
    folders = _source_folders(dataset).gather(rows)
    return pl.DataFrame(
        {
            "size": ranges(boxes["size"], _SIZE_EDGES, "px"),
            "brightness": _quarters(brightness, ("darkest", "darker", "brighter", "brightest")),
            "sharpness": _quarters(sharpness, ("blurriest", "blurrier", "sharper", "sharpest")),
            "slant": ranges(100 * boxes["slant"], _SLANT_EDGES, "%"),
            "folder": folders.cast(pl.Enum(folders.unique().sort())),
        }
    )


def ranges(values: pl.Series, edges: Sequence[int], unit: str) -> pl.Series:
    """Name the range between rising `edges` that each value lies in, as an Enum."""
    between = [f"{low} to {high} {unit}" for low, high in itertools.pairwise(edges)]
    names = [f"under {edges[0]} {unit}", *between, f"{edges[-1]} {unit} or more"]
    return pl.Series(names, dtype=pl.Enum(names)).gather(np.digitize(values.to_numpy(), edges))


def _quarters(values: np.ndarray, adjectives: Sequence[str]) -> pl.Series:
    names = [f"{adjective} quarter" for adjective in adjectives]
    edges = np.quantile(values, [0.25, 0.5, 0.75])
    return pl.Series(names, dtype=pl.Enum(names)).gather(np.digitize(values, edges))


def _measure(pixels: np.ndarray, box: np.ndarray) -> tuple[float, float]:
    """Return a sign's brightness and its sharpness."""
    sign = cut_square(pixels, box, 0, _MEASURED_SIZE)
    grey = cv2.cvtColor(sign, cv2.COLOR_RGB2GRAY).astype(np.float32)
    # In grey, a blue sign in full sun is dark. The strongest channel does not depend on the hue.
    brightness = sign.max(axis=2).mean()
    # Divided by the contrast, so that a dark sign does not count as blurred.
    sharpness = cv2.Laplacian(grey, cv2.CV_32F).std() / (grey.std() + 1)
    return float(brightness), float(sharpness)


def _source_folders(dataset: Dataset) -> pl.Series:
    """Return the folder that each sign of `dataset.boxes` comes from.

    A folder per class would only repeat the scores by class. So paths are cut above the first
    level at which they tell the classes apart: `night/stop/1.png` comes from `night`.
    """
    signs = dataset.tables.signs().select("class_id", parts=pl.col("source").str.split("/"))
    parts = pl.col("parts").list.head(pl.col("parts").list.len() - 1)
    deepest = signs.select(parts.list.len().max()).item()
    for depth in range(deepest, -1, -1):
        folders = signs.with_columns(folder=parts.list.head(depth).list.join("/"))
        is_class_folder = pl.col("class_id").n_unique().over("folder") == 1
        if signs["class_id"].n_unique() == 1 or folders.select(is_class_folder.mean()).item() < 0.5:
            break
    return folders["folder"].replace("", ".")
