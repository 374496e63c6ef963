"""Judge each sign's class by a classifier that has learned from the other groups' signs."""

import numpy as np
import polars as pl
from scipy.special import expit

from tsrflow.review.evidence import Evidence
from tsrflow.review.ridge import FOLDS, FoldedRidge

EXAMPLES = 6  # how many signs show what a class looks like
_MIN_GROUPS = 2  # of a class in the other folds, for its signs to be judged
# The score of a wrong class is 0.5 where another class leads the label's by this much.
_EVEN_LEAD = 0.3
_SCORE_SLOPE = 10
# The outputs for a class with few groups are too low, so another class must lead it by more:
# this much, divided by the number of groups.
_RARE_CLASS_LEAD = 1.0


class ClassModel:
    """Predicts the data set's own classes, out of fold, in each feature space that is in use.

    Args:
        evidence: What `gather_evidence` found.
        reference: A mask (N,) of the rows of `evidence.signs` to learn from. The default is all.

    Attributes:
        outputs: (N, classes) for `evidence.signs`: near 1 for a sign's class, and else near 0.
        support: (N,) how many groups of each sign's labelled class its model has learned from.
    """

    def __init__(self, evidence: Evidence, reference: np.ndarray | None = None) -> None:
        signs = evidence.signs
        self._images = evidence.images
        self._class_count = len(evidence.dataset.labels)
        if reference is None:
            reference = np.ones(len(signs), bool)
        known = signs.filter(reference)
        self._ridges = {}
        if len(known):
            targets = np.eye(self._class_count, dtype=bool)[known["class_id"].to_numpy()]
            folds = known["fold"].to_numpy()
            for space in evidence.images["classifier"].unique():
                self._ridges[space] = FoldedRidge(evidence.spaces[space][reference], targets, folds)
        self.outputs = self.predict(evidence.spaces, signs["scene"].to_numpy())

        groups = known.unique(["class_id", "place"])
        counts = np.zeros((self._class_count, FOLDS), int)
        np.add.at(counts, (groups["class_id"].to_numpy(), groups["fold"].to_numpy()), 1)
        in_other_folds = counts.sum(axis=1, keepdims=True) - counts
        self.support = in_other_folds[signs["class_id"].to_numpy(), signs["fold"].to_numpy()]

    def predict(self, spaces: list[np.ndarray], scenes: np.ndarray) -> np.ndarray:
        """Return the (N, classes) outputs for signs in the (N,) given rows of `Evidence.images`."""
        outputs = np.zeros((len(scenes), self._class_count), np.float32)
        folds = self._images["fold"].to_numpy()[scenes]
        classifiers = self._images["classifier"].to_numpy()[scenes]
        for space, ridge in self._ridges.items():
            chosen = classifiers == space
            outputs[chosen] = ridge.predict(spaces[space][chosen], folds[chosen])
        return outputs


def typical_rows(signs: pl.DataFrame, model: ClassModel) -> dict[int, list[int]]:
    """Return for each class the rows of its most typical signs, from as many different groups."""
    own_outputs = model.outputs[np.arange(len(signs)), signs["class_id"].to_numpy()]
    best_first = signs[np.argsort(-own_outputs, kind="stable")]
    best_first = best_first.unique(["class_id", "place"], keep="first", maintain_order=True)
    return dict(best_first.group_by("class_id").agg(pl.col("row").head(EXAMPLES)).iter_rows())


def judge_classes(signs: pl.DataFrame, model: ClassModel) -> pl.DataFrame:
    """Return the table of `judge_signs` for `Evidence.signs`, from a model that is fitted."""
    class_ids = signs["class_id"].to_numpy()
    rows = np.arange(len(signs))
    of_others = model.outputs.copy()
    of_others[rows, class_ids] = -np.inf
    leads = of_others.max(axis=1) - model.outputs[rows, class_ids]
    even_leads = _EVEN_LEAD + _RARE_CLASS_LEAD / np.maximum(model.support, 1)
    judgement = pl.DataFrame(
        {
            "predicted_class_id": model.outputs.argmax(axis=1),
            "other_class_id": of_others.argmax(axis=1),
            "score": expit(_SCORE_SLOPE * (leads - even_leads)),
        }
    ).with_columns(is_suspect=pl.col("score") >= 0.5)
    is_judged = pl.Series(model.support >= _MIN_GROUPS)
    return signs.select("row", "class_id").hstack(
        judgement.select(pl.when(is_judged).then(pl.all()))
    )


def judge_signs(evidence: Evidence, reference: np.ndarray | None = None) -> pl.DataFrame:
    """Judge the class of each described sign. No sign is judged by the labels of its own group.

    Args:
        evidence: What `gather_evidence` found.
        reference: A mask (N,) of the rows of `evidence.signs` to learn from. The default is all.

    Returns:
        One row per sign: `row` and `class_id`, then the `predicted_class_id`, the likeliest
        `other_class_id`, the `score` of the issue that its class is wrong, and `is_suspect` if that
        is 0.5 or more. These four are null if the reference has too few groups of the sign's class.
    """
    return judge_classes(evidence.signs, ClassModel(evidence, reference))
