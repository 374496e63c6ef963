"""Suggest which of a model's classes a data set's class means, from how it classifies the signs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.classification import classify_signs
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import NO_CLASS

# A sample of this many signs settles which answer is the commonest.
_MAX_SIGNS = 100
# A classifier scatters a sign that it does not know over its lookalikes, so most must agree.
_MIN_AGREEMENT = 0.6
# One sign may simply be misclassified.
_MIN_VOTES = 2


class Suggestion(NamedTuple):
    """The model classified `votes` of `signs` signs of a data set's class as one of its own."""

    data_id: int
    model_id: int
    votes: int
    signs: int


def suggest_pairs(
    classifier: CropClassifier, dataset: Dataset, signs: pl.DataFrame, class_ids: Iterable[int]
) -> list[Suggestion]:
    """Find the classes whose signs a classifier mostly takes for one and the same class.

    Args:
        classifier: The model's classifier.
        dataset: The data set.
        signs: The signs to judge by, each with its `row` in `dataset.boxes` and its `class_id`.
        class_ids: The data set's classes for which a partner is wanted.
    """
    suggestions = []
    for class_id in sorted(class_ids):
        rows = signs.filter(class_id=class_id)["row"].to_numpy()
        rows = np.random.default_rng(0).permutation(rows)[:_MAX_SIGNS]
        predicted = classify_signs(classifier, dataset, rows, shapes=[None] * len(rows))
        votes = np.bincount(predicted[predicted != NO_CLASS], minlength=1)
        if votes.max() >= max(_MIN_AGREEMENT * len(rows), _MIN_VOTES):
            suggestions.append(
                Suggestion(class_id, int(votes.argmax()), int(votes.max()), len(rows))
            )
    return suggestions
