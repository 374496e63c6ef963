"""The headline scores of each kind of model: the few that metrics/NAME.json holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Headlines:
    """Which of a model's scores are headlines.

    Attributes:
        main: The metric by whose validation score models are ranked, compared and promoted.
        title: What that metric is called in a sentence.
        validation: The metrics that are given for the validation split.
        test: The metrics that are given for the test split.
        unmatched: Those that are given for the test signs with no match in the training data.
        sign_count: The key under which scores.json has the number of signs in a split.
    """

    main: str
    title: str
    validation: tuple[str, ...]
    test: tuple[str, ...]
    unmatched: tuple[str, ...]
    sign_count: str


HEADLINES = {
    "classifier": Headlines(
        main="accuracy",
        title="accuracy",
        validation=("accuracy", "roc_auc", "group_accuracy"),
        test=("accuracy", "group_accuracy", "top5", "f1"),
        unmatched=("accuracy",),
        sign_count="images",
    ),
    # The mean AUC cannot be the main metric, as it accepts a wrong class of the right category.
    "system": Headlines(
        main="map50",
        title="mAP50",
        validation=("map50", "mean_auc"),
        test=("map50", "mean_auc", "f1", "detector_auc"),
        unmatched=("map50", "mean_auc"),
        sign_count="signs",
    ),
}


def headline_scores(kind: str, scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Pick a model's headline scores, under the keys that they have in metrics/NAME.json.

    Args:
        kind: "classifier" or "system".
        scores: The model's scores on `validation`, `test` and `test_unmatched`, as in its
            scores.json. Only the test metrics must be there, because records do not keep all else.

    Returns:
        `validation_METRIC` for validation scores, `METRIC` for test scores, and `METRIC_unmatched`
        for the test signs that have no match in the training data. `SPLIT_signs` and `SPLIT_labels`
        give the number of signs that were scored, and the digest of their labels.
    """
    headlines = HEADLINES[kind]
    picked = {}
    for key in headlines.validation:
        if key in scores["validation"]:
            picked[f"validation_{key}"] = scores["validation"][key]
    for key in headlines.test:
        picked[key] = scores["test"][key]
    for key in headlines.unmatched:
        picked[f"{key}_unmatched"] = scores["test_unmatched"].get(key)
    for split in ("validation", "test"):
        if "labels" in scores[split]:
            picked[f"{split}_signs"] = scores[split][headlines.sign_count]
            picked[f"{split}_labels"] = scores[split]["labels"]
    return picked
