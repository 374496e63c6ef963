"""Metrics of a classifier on cropped signs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.labels import LabelSet
from tsrflow.core.process.progress import progress
from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.calibration import calibration_error
from tsrflow.evaluation.intervals import mean_interval
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import NO_CLASS, best_classes

# Signs are preprocessed in batches, which bounds the memory that a large split needs.
_SIGNS_PER_BATCH = 1024


def classify_signs(
    classifier: CropClassifier, dataset: Dataset, rows: np.ndarray, shapes: Sequence[str | None]
) -> np.ndarray:
    """Classify a data set's signs in their labelled boxes, just as the `evaluate` stage does.

    Args:
        classifier: The classifier.
        dataset: The data set.
        rows: The signs' row numbers in `dataset.boxes`, (N,).
        shapes: Their shapes, where known. A classifier with one net per shape is told them, as its
            detector would tell it.

    Returns:
        The classifier's class ids (N,), with NO_CLASS for no known sign.
    """
    predicted = np.empty(len(rows), int)
    with progress("Classifying", len(rows)) as advance:
        for start in range(0, len(rows), _SIGNS_PER_BATCH):
            batch = slice(start, start + _SIGNS_PER_BATCH)
            crops = dataset.crops(rows[batch])
            pixels = np.stack([preprocess(*crop, classifier.preprocessing) for crop in crops])
            predicted[batch] = best_classes(classifier.probabilities(pixels, shapes[batch]))
            advance(len(pixels))
    return predicted


def score_classifier(
    probabilities: np.ndarray, class_ids: np.ndarray, groups: np.ndarray, labels: LabelSet
) -> dict[str, Any]:
    """Compute every metric of a classifier on one split.

    Args:
        probabilities: The predictions, (N, classes). What a row lacks to 1 is the probability
            of "no known sign".
        class_ids: The true classes, (N,).
        groups: The group of each image, (N,), such as its track. The bootstrap resamples the
            images of a group together.
        labels: The model's classes.

    Returns:
        The metrics as they are stored in `scores.json`. Precision, recall and F1 are weighted by
        the number of images per class.
    """
    predicted = best_classes(probabilities)
    is_correct = predicted == class_ids
    confusion = _confusion_matrix(class_ids, predicted, len(labels))
    hits = confusion.diagonal()
    support = confusion.sum(axis=1)
    prediction_counts = confusion.sum(axis=0)[:-1]
    per_class = {
        "precision": hits / np.maximum(prediction_counts, 1),
        "recall": hits / np.maximum(support, 1),
        "f1": 2 * hits / np.maximum(prediction_counts + support, 1),
    }
    present = np.flatnonzero(support)
    per_sign_group = _accuracy_per_sign_group(is_correct, class_ids, labels)
    return {
        "images": len(class_ids),
        "accuracy": float(is_correct.mean()),
        "accuracy_interval": mean_interval(is_correct, groups),
        "resampled_units": len(np.unique(groups)),
        "top5": _top5_accuracy(probabilities, class_ids),
        **{name: float(np.average(values, weights=support)) for name, values in per_class.items()},
        "calibration_error": calibration_error(
            probabilities.max(axis=1), probabilities.argmax(axis=1) == class_ids
        ),
        "roc_auc": _mean_roc_auc(probabilities, class_ids, present),
        "sign_groups": per_sign_group,
        "group_accuracy": float(np.mean([*per_sign_group.values()])) if per_sign_group else None,
        "classes": [
            {
                "class_id": int(class_id),
                "name": labels[class_id].name,
                "images": int(support[class_id]),
                **{name: float(values[class_id]) for name, values in per_class.items()},
            }
            for class_id in present
        ],
        "confusion": confusion.tolist(),
    }


def _confusion_matrix(class_ids: np.ndarray, predicted: np.ndarray, classes: int) -> np.ndarray:
    """Return counts (classes, classes + 1). Rows are true, and the last column is NO_CLASS."""
    confusion = np.zeros((classes, classes + 1), int)
    columns = np.where(predicted == NO_CLASS, classes, predicted)
    np.add.at(confusion, (class_ids, columns), 1)
    return confusion


def _top5_accuracy(probabilities: np.ndarray, class_ids: np.ndarray) -> float:
    of_true_class = probabilities[np.arange(len(class_ids)), class_ids]
    # Ties count against the true class, so that a constant output cannot look good.
    ranks = (probabilities >= of_true_class[:, None]).sum(axis=1)
    return float(np.mean(ranks <= 5))


def _accuracy_per_sign_group(
    is_correct: np.ndarray, class_ids: np.ndarray, labels: LabelSet
) -> dict[str, float]:
    """Return the accuracy in each group of classes, such as speed limits, as Cao et al. do."""
    sign_groups = np.array([label.group or "" for label in labels])[class_ids]
    names = [str(name) for name in np.unique(sign_groups) if name]
    return {name: float(is_correct[sign_groups == name].mean()) for name in names}


def _mean_roc_auc(
    probabilities: np.ndarray, class_ids: np.ndarray, present: np.ndarray
) -> float | None:
    """Return the one-against-rest ROC AUC, averaged over the classes that are `present`."""
    if len(present) < 2:
        return None
    return float(np.mean([_roc_auc(probabilities[:, c], class_ids == c) for c in present]))


def _roc_auc(scores: np.ndarray, is_positive: np.ndarray) -> float:
    """Return the share of pairs in which a positive outscores a negative. A tie counts half."""
    positives = scores[is_positive]
    negatives = np.sort(scores[~is_positive])
    lower = np.searchsorted(negatives, positives, "left")
    lower_or_equal = np.searchsorted(negatives, positives, "right")
    return float(np.mean((lower, lower_or_equal)) / len(negatives))
