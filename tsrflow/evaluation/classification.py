"""Scores of a classifier."""

from typing import Any

import numpy as np
from sklearn.metrics import confusion_matrix, precision_recall_fscore_support, roc_auc_score

from tsrflow.datasets.labels import LabelSet
from tsrflow.evaluation.calibration import calibration_error
from tsrflow.evaluation.intervals import mean_interval
from tsrflow.inference.protocols import NO_CLASS, best_classes


def score_classifier(
    probabilities: np.ndarray, class_ids: np.ndarray, groups: np.ndarray, labels: LabelSet
) -> dict[str, Any]:
    """Score probabilities (N, classes). Images of one group are resampled together."""
    predicted = best_classes(probabilities)
    right = predicted == class_ids
    # Ties count against the true class, so a constant output cannot look good.
    own = probabilities[np.arange(len(class_ids)), class_ids]
    rank = (probabilities >= own[:, None]).sum(axis=1)
    every_class = list(range(len(labels)))
    precision, recall, f1, support = precision_recall_fscore_support(
        class_ids, predicted, labels=every_class, zero_division=0
    )
    by_class = {"precision": precision, "recall": recall, "f1": f1}
    present = np.flatnonzero(support)
    sign_groups = np.array([label.group or "" for label in labels])[class_ids]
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
        "sign_groups": {
            str(group): float(right[sign_groups == group].mean())
            for group in np.unique(sign_groups)
            if group
        },
        "classes": [
            {
                "class_id": int(c),
                "name": labels[c].name,
                "images": int(support[c]),
                **{name: float(values[c]) for name, values in by_class.items()},
            }
            for c in present
        ],
        # A row for each true class; the last column counts "no known sign".
        "confusion": confusion_matrix(class_ids, predicted, labels=[*every_class, NO_CLASS])[
            :-1
        ].tolist(),
    }


def _roc_auc(probabilities: np.ndarray, class_ids: np.ndarray, present: np.ndarray) -> float | None:
    """The mean, over the classes that occur, of each against the rest."""
    if len(present) < 2:
        return None
    return float(np.mean([roc_auc_score(class_ids == c, probabilities[:, c]) for c in present]))
