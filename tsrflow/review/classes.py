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


class SignModel:
    """A regression on how signs look. Each is predicted out of fold, in the space of its image.

    Args:
        images: `Evidence.images`.
        spaces: The (N, D) vectors of the signs to learn from, in each space.
        scenes: (N,) their rows in `images`.
        targets: (N, T).
        sharpness: As for `FoldedRidge`.
    """

    def __init__(
        self,
        images: pl.DataFrame,
        spaces: list[np.ndarray],
        scenes: np.ndarray,
        targets: np.ndarray,
        sharpness: float = 1,
    ) -> None:
        self._folds = images["fold"].to_numpy()
        self._classifiers = images["classifier"].to_numpy()
        self._target_count = targets.shape[1]
        self._ridges = {
            space: FoldedRidge(spaces[space], targets, self._folds[scenes], sharpness)
            for space in images["classifier"].unique()
        }

    def predict(self, spaces: list[np.ndarray], scenes: np.ndarray) -> np.ndarray:
        """Return the (N, T) outputs for signs that are given as those to learn from were."""
        outputs = np.zeros((len(scenes), self._target_count), np.float32)
        for space, ridge in self._ridges.items():
            chosen = self._classifiers[scenes] == space
            outputs[chosen] = ridge.predict(spaces[space][chosen], self._folds[scenes[chosen]])
        return outputs


class ClassModel(SignModel):
    """Predicts the data set's own classes.

    Args:
        evidence: What `gather_evidence` found.
        reference: A mask (N,) of the rows of `evidence.signs` to learn from, which holds at least
            one. The default is all.

    Attributes:
        outputs: (N, classes) for `evidence.signs`: near 1 for a sign's class, and else near 0.
        support: (N,) how many groups of each sign's labelled class its model has learned from.
    """

    def __init__(self, evidence: Evidence, reference: np.ndarray | None = None) -> None:
        signs = evidence.signs
        class_count = len(evidence.dataset.labels)
        known = signs if reference is None else signs.filter(reference)
        spaces = [space if reference is None else space[reference] for space in evidence.spaces]
        targets = np.eye(class_count, dtype=bool)[known["class_id"].to_numpy()]
        super().__init__(evidence.images, spaces, known["scene"].to_numpy(), targets)
        self.outputs = self.predict(evidence.spaces, signs["scene"].to_numpy())

        groups = known.unique(["class_id", "place"])
        counts = np.zeros((class_count, FOLDS), int)
        np.add.at(counts, (groups["class_id"].to_numpy(), groups["fold"].to_numpy()), 1)
        in_other_folds = counts.sum(axis=1, keepdims=True) - counts
        self.support = in_other_folds[signs["class_id"].to_numpy(), signs["fold"].to_numpy()]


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
    leads = _leads_of_other_classes(class_ids, model.outputs)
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


def _leads_of_other_classes(class_ids: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return by how much (N,) the best other class leads each label's, from about -1 to 1."""
    # It takes a second to import, which the `split` stage should spend only on a new batch.
    from cleanlab.rank import get_normalized_margin_for_each_label

    if outputs.shape[1] < 2:
        return np.full(len(class_ids), -1.0)
    return 1 - 2 * get_normalized_margin_for_each_label(class_ids, outputs)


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
