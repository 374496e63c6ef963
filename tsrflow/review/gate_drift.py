"""Measure how far a batch of images has drifted from the earlier ones.

A drift is reported if it is both large and beyond chance. The first keeps a large batch from being
reported for a trifle, and the second a small one for its noise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.stats import ks_2samp, kstwobign

from tsrflow.datasets.store import Dataset
from tsrflow.quality.checks import Suite, between

_SIGNIFICANCE = 0.001
_MIN_DISTANCE = 0.3  # both kinds of distance run from 0 to 1
_MAX_DECODED_IMAGES = 200  # of the batch, and of the earlier images
_PERMUTATIONS = 5000
_NAMED_CLASSES = 3


class _Drift(NamedTuple):
    """How a batch differs in one respect. `by_chance` is the distance that chance may give."""

    distance: float
    by_chance: float
    description: str


def drift_suite(dataset: Dataset, images: pl.DataFrame, signs: pl.DataFrame) -> Suite:
    """Return the warnings on a batch's sizes, brightness and mix of classes.

    Args:
        dataset: The whole data set.
        images: `Batch.images`.
        signs: `Batch.signs()`.
    """
    distances = {}
    checks = []
    for check_id, drift in _drifts(dataset, images, signs):
        distances[check_id] = round(drift.distance, 3)
        checks.append(
            between(
                check_id,
                check_id,
                low=0,
                high=round(max(drift.by_chance, _MIN_DISTANCE), 3),
                severity="warning",
                fix="drifted",
                facts={"description": drift.description},
            )
        )
    return Suite("drift", pl.DataFrame([distances]), pl.lit("the batch"), checks)


def _drifts(
    dataset: Dataset, images: pl.DataFrame, signs: pl.DataFrame
) -> Iterator[tuple[str, _Drift]]:
    # The tests assume independent samples, so each place gives one image, and one sign per class.
    images = dataset.images.join(images, on="image_id", maintain_order="left")
    images = images[np.random.default_rng(0).permutation(len(images))]
    images = images.unique(["place", "is_new"], keep="first", maintain_order=True)
    signs = signs.unique(["place", "class_id", "is_new"], keep="first", maintain_order=True)

    decoded = images.filter(pl.int_range(pl.len()).over("is_new") < _MAX_DECODED_IMAGES)
    brightness = np.array([pixels.mean() for pixels in _pixels(dataset, decoded)])
    yield "batch_brightness", _drift_of(brightness, decoded["is_new"], "of 255")
    if dataset.kind == "scenes":
        longer_sides = images.select("width", "height").max_horizontal().to_numpy()
        yield "batch_image_sizes", _drift_of(longer_sides, images["is_new"], "pixels")
    if signs["is_new"].n_unique() == 2:
        longer_side = pl.max_horizontal(pl.col("x2") - pl.col("x1"), pl.col("y2") - pl.col("y1"))
        longer_sides = signs.select(longer_side).to_series().to_numpy()
        yield "batch_sign_sizes", _drift_of(longer_sides, signs["is_new"], "pixels")
        yield "batch_class_mix", _drift_of_classes(dataset, signs)


def _pixels(dataset: Dataset, images: pl.DataFrame) -> Iterator[np.ndarray]:
    if dataset.kind == "scenes":
        return dataset.scenes(images)
    # A crop is stored whole, under its sign.
    row_of_image = {image_id: row for row, image_id in enumerate(dataset.boxes["image_id"])}
    rows = np.array([row_of_image[image_id] for image_id in images["image_id"]])
    return (pixels for pixels, _ in dataset.crops(rows))


def _drift_of(values: np.ndarray, is_new: pl.Series, unit: str) -> _Drift:
    """Compare two samples by the Kolmogorov-Smirnov distance."""
    new, earlier = values[is_new.to_numpy()], values[~is_new.to_numpy()]
    return _Drift(
        distance=float(ks_2samp(new, earlier).statistic),
        by_chance=kstwobign.isf(_SIGNIFICANCE) * math.sqrt(1 / len(new) + 1 / len(earlier)),
        description=f"The median is {np.median(new):.0f} {unit}, and was {np.median(earlier):.0f}.",
    )


def _drift_of_classes(dataset: Dataset, signs: pl.DataFrame) -> _Drift:
    """Compare two mixes of classes by the total variation distance, with a permutation test."""
    class_count = len(dataset.labels)
    totals = np.bincount(signs["class_id"].to_numpy(), minlength=class_count)
    new = np.bincount(signs.filter("is_new")["class_id"].to_numpy(), minlength=class_count)

    def distance(counts: np.ndarray) -> np.ndarray:
        differences = counts / new.sum() - (totals - counts) / (totals - new).sum()
        return np.abs(differences).sum(axis=-1) / 2

    rng = np.random.default_rng(0)
    random_batches = rng.multivariate_hypergeometric(totals, new.sum(), size=_PERMUTATIONS)
    shares, earlier_shares = new / new.sum(), (totals - new) / (totals - new).sum()
    changes = [
        f"{dataset.labels[one].name} from {earlier_shares[one]:.0%} to {shares[one]:.0%}"
        for one in np.argsort(-np.abs(shares - earlier_shares))[:_NAMED_CLASSES]
    ]
    return _Drift(
        distance=float(distance(new)),
        by_chance=float(np.quantile(distance(random_batches), 1 - _SIGNIFICANCE)),
        description=f"The largest changes are {', '.join(changes)}.",
    )
