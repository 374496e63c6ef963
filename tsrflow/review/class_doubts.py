"""Find a class that looks like two signs, and two classes that look like one sign."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.spatial.distance import cdist

from tsrflow.datasets.store import Dataset
from tsrflow.review.classes import EXAMPLES, ClassModel, typical_rows
from tsrflow.review.evidence import Evidence
from tsrflow.review.results import ONE_SIGN, TWO_SIGNS, ClassDoubt

_MIN_GROUPS = 8  # of each of two classes, or of each of the two parts of one
_MAX_GROUPS = 300  # per class; more would only take time
_MIN_SHARED_OUTPUT = 0.15  # how much of each other's output two classes get, if they are one sign
_MAX_AUC = 0.7  # with which the model tells them apart; 0.5 is chance
_MIN_PART_SHARE = 0.12
_MIN_GAP = 5.5  # between two parts, in standard deviations; halving a normal distribution gives 2.7
_MIN_DISTANCE = 0.9  # between two parts, as a share of that between a class and its nearest
_SHRINKAGE = 0.5  # of the covariance within classes, as a share of its mean variance
_SPLITTING_STEPS = 8


def find_class_doubts(
    evidence: Evidence, classes: ClassModel, judged: pl.DataFrame
) -> list[ClassDoubt]:
    """Return the doubts about whole classes, given the table of `judge_classes`."""
    signs = evidence.signs.with_row_index("position").with_columns(judged["is_suspect"])
    # The frames of one physical sign would pass for a cluster, so each group counts once.
    signs = signs[np.random.default_rng(0).permutation(len(signs))]
    signs = signs.unique(["class_id", "place"], keep="first", maintain_order=True)
    signs = signs.filter(pl.int_range(pl.len()).over("class_id") < _MAX_GROUPS)

    examples = typical_rows(evidence.signs, classes)
    doubts = [
        ClassDoubt(ONE_SIGN, pair, [examples[class_id] for class_id in pair])
        for pair in _confused_pairs(signs, classes.outputs)
    ]
    space = int(signs["classifier"].mode().sort()[0])
    trusted = signs.filter(~pl.col("is_suspect"), classifier=space)
    # Only one class of such a pair stays, or it would seem usual for classes to be that close.
    trusted = trusted.filter(~pl.col("class_id").is_in([doubt.class_ids[1] for doubt in doubts]))
    return doubts + list(_split_classes(trusted, evidence.spaces[space]))


def describe_doubt(doubt: ClassDoubt, dataset: Dataset) -> str:
    """Return a sentence for the user, which names an image of each part or class."""
    names = [dataset.labels[class_id].name for class_id in doubt.class_ids]
    first, second = dataset.tables.signs()["source"][[rows[0] for rows in doubt.examples]]
    if doubt.kind == TWO_SIGNS:
        return f"The class '{names[0]}' looks like two signs. Compare {first} with {second}."
    return (
        f"The classes '{names[0]}' and '{names[1]}' look like one sign. "
        f"Compare {first} with {second}."
    )


def _confused_pairs(signs: pl.DataFrame, outputs: np.ndarray) -> Iterator[list[int]]:
    """Yield the pairs of classes that the model tells apart hardly better than by chance."""
    outputs_of = {
        class_id: outputs[positions]
        for class_id, positions in signs.group_by("class_id").agg("position").iter_rows()
        if len(positions) >= _MIN_GROUPS
    }
    class_ids = sorted(outputs_of)
    for first in class_ids:
        mean_outputs = outputs_of[first].mean(axis=0)
        for second in (class_id for class_id in class_ids if class_id > first):
            shared = (mean_outputs[second] + outputs_of[second][:, first].mean()) / 2
            if shared < _MIN_SHARED_OUTPUT:
                continue
            leads = [
                outputs_of[one][:, first] - outputs_of[one][:, second] for one in (first, second)
            ]
            if (leads[0][:, None] > leads[1]).mean() <= _MAX_AUC:
                yield [first, second]


def _split_classes(signs: pl.DataFrame, features: np.ndarray) -> Iterator[ClassDoubt]:
    """Yield the classes that form two clusters, which are as far apart as similar classes are.

    Light, blur and size vary within every class. To discount them, each class is whitened by the
    covariance within the other classes, as in linear discriminant analysis.
    """
    members = signs.sort("class_id", maintain_order=True).partition_by("class_id")
    members = [of_class for of_class in members if len(of_class) >= _MIN_GROUPS]
    vectors = [features[of_class["position"].to_numpy()] for of_class in members]
    means = np.array([of_class.mean(axis=0) for of_class in vectors])
    centred = [of_class - mean for of_class, mean in zip(vectors, means, strict=True)]
    scatter = sum(of_class.T.astype(np.float64) @ of_class for of_class in centred)
    for index, of_class in enumerate(members):
        if len(of_class) < 2 * _MIN_GROUPS:
            continue
        of_others = scatter - centred[index].T.astype(np.float64) @ centred[index]
        of_others += (_SHRINKAGE * of_others.diagonal().mean() + 1e-6) * np.eye(len(of_others))
        whitening = np.linalg.inv(np.linalg.cholesky(of_others)).T
        positions = _positions_between_clusters(centred[index] @ whitening)
        parts = [positions[positions < 0], positions[positions >= 0]]
        if min(map(len, parts)) < max(_MIN_GROUPS, _MIN_PART_SHARE * len(positions)):
            continue
        gap = parts[1].mean() - parts[0].mean()  # twice the squared distance between the means
        spread = np.sqrt((parts[0].var() + parts[1].var()) / 2)
        usual_distance = _distance_to_nearest(np.delete(means, index, axis=0) @ whitening)
        if gap >= _MIN_GAP * spread and np.sqrt(gap / 2) >= _MIN_DISTANCE * usual_distance:
            # Each part is shown by the signs nearest to its middle.
            nearest = [np.argsort(abs(positions - np.median(part)))[:EXAMPLES] for part in parts]
            examples = [of_class["row"][order].to_list() for order in nearest]
            yield ClassDoubt(TWO_SIGNS, [of_class["class_id"][0]], examples)


def _distance_to_nearest(means: np.ndarray) -> float:
    """Return the median distance from one of (N, D) means to the next, or 0 if N is below 2."""
    if len(means) < 2:
        return 0
    return float(np.median(np.sort(cdist(means, means), axis=1)[:, 1]))


def _positions_between_clusters(vectors: np.ndarray) -> np.ndarray:
    """Split centred (N, D) vectors by 2-means, and place each on the line between the two means.

    Returns:
        (N,) positions, which are negative in one cluster. Each vector is left out of its cluster's
        mean, since in many dimensions even noise would otherwise show a gap.
    """
    is_second = np.linalg.svd(vectors, full_matrices=False)[0][:, 0] > 0
    positions = np.zeros(len(vectors))
    for _ in range(_SPLITTING_STEPS):
        if min(is_second.sum(), (~is_second).sum()) < 2:
            return np.zeros(len(vectors))
        distances = []
        for is_member in (~is_second, is_second):
            sums = vectors[is_member].sum(axis=0) - is_member[:, None] * vectors
            means = sums / (is_member.sum() - is_member)[:, None]
            distances.append(((vectors - means) ** 2).sum(axis=1))
        positions = distances[0] - distances[1]
        is_second = positions >= 0
    return positions
