"""Scores of a classifier."""

from typing import Any

import numpy as np

from tsrflow.core.labels import LabelSet
from tsrflow.evaluation.calibration import calibration_error
from tsrflow.evaluation.intervals import mean_interval
from tsrflow.inference.recognition.protocols import NO_CLASS, best_classes


def score_classifier(
    probabilities: np.ndarray, class_ids: np.ndarray, groups: np.ndarray, labels: LabelSet
) -> dict[str, Any]:
    """Score probabilities (N, classes). Images of one group are resampled together."""
    predicted = best_classes(probabilities)
    right = predicted == class_ids
    # Ties count against the true class, so a constant output cannot look good.
    own = probabilities[np.arange(len(class_ids)), class_ids]
    rank = (probabilities >= own[:, None]).sum(axis=1)
    # A row for each true class; the last column counts "no known sign".
    confusion = np.zeros((len(labels), len(labels) + 1), int)
    np.add.at(confusion, (class_ids, np.where(predicted == NO_CLASS, len(labels), predicted)), 1)
    hits, support, claimed = confusion.diagonal(), confusion.sum(axis=1), confusion.sum(axis=0)[:-1]
    by_class = {
        "precision": hits / np.maximum(claimed, 1),
        "recall": hits / np.maximum(support, 1),
        "f1": 2 * hits / np.maximum(claimed + support, 1),
    }
    present = np.flatnonzero(support)
    sign_groups = np.array([label.group or "" for label in labels])[class_ids]
    by_group = {str(g): float(right[sign_groups == g].mean()) for g in np.unique(sign_groups) if g}
    return {
        "images": len(class_ids),
        "accuracy": float(right.mean()),
        "accuracy_interval": mean_interval(right, groups),
        "resampled_units": len(np.unique(groups)),
        "top5": float(np.mean(rank <= 5)),
        **{name: float(np.average(values, weights=support)) for name, values in by_class.items()},
        "calibration_error": calibration_error(
            probabilities.max(axis=1), probabilities.argmax(axis=1) == class_ids
        ),
        "roc_auc": _roc_auc(probabilities, class_ids, present),
        "sign_groups": by_group,
        "group_accuracy": float(np.mean([*by_group.values()])) if by_group else None,
        "classes": [
            {
                "class_id": int(c),
                "name": labels[c].name,
                "images": int(support[c]),
                **{name: float(values[c]) for name, values in by_class.items()},
            }
            for c in present
        ],
        "confusion": confusion.tolist(),
    }


def _roc_auc(probabilities: np.ndarray, class_ids: np.ndarray, present: np.ndarray) -> float | None:
    """The mean, over the classes that occur, of each against the rest."""
    if len(present) < 2:
        return None
    return float(np.mean([_wins(probabilities[:, c], class_ids == c) for c in present]))


def _wins(scores: np.ndarray, is_own: np.ndarray) -> float:
    """The share of pairs in which a class's own image outscores another. A tie counts half."""
    own, others = scores[is_own], np.sort(scores[~is_own])
    below = np.searchsorted(others, own, "left"), np.searchsorted(others, own, "right")
    return float(np.mean(below) / len(others))
