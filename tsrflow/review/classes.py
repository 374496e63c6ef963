"""Judge each sign's class by a classifier that has learned from the other groups' signs."""

import numpy as np
import polars as pl
from sklearn.linear_model import LogisticRegression

from tsrflow.review.evidence import Evidence


def judge_signs(evidence: Evidence, reference: np.ndarray | None = None) -> pl.DataFrame:
    """Judge the class of every labelled sign, out of fold.

    Args:
        evidence: What `gather_evidence` found.
        reference: A mask (N,) of the rows of `Dataset.boxes` to learn from. The default is all.

    Returns:
        One row per row of `Dataset.boxes`: `row`, `class_id`, `predicted_class_id`,
        `label_probability` and `is_suspect`. The last three are null for a sign that cannot be
        judged, because the reference has too few signs of its class in other groups.
    """
    signs = evidence.signs
    class_ids = signs["class_id"].to_numpy()
    folds = signs["place"].rank("dense").to_numpy() % 5
    features = evidence.features[: len(signs)]
    reference = np.ones(len(signs), bool) if reference is None else reference
    probabilities = np.zeros((len(signs), len(evidence.dataset.labels)))
    for fold in np.unique(folds):
        training = reference & (folds != fold)
        if len(set(class_ids[training])) > 1:
            head = LogisticRegression(C=0.05).fit(features[training], class_ids[training])
            rows = np.flatnonzero(folds == fold)
            probabilities[np.ix_(rows, head.classes_)] = head.predict_proba(features[rows])
    table = signs.select("row", "class_id").with_columns(
        predicted_class_id=probabilities.argmax(axis=1),
        label_probability=probabilities[np.arange(len(signs)), class_ids],
    )
    is_judged = pl.col("label_probability") > 0
    return table.with_columns(
        pl.when(is_judged).then(pl.col("predicted_class_id", "label_probability")),
        is_suspect=pl.when(is_judged).then(pl.col("label_probability") < 0.1),
    )
