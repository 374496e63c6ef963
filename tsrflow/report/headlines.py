"""The headline scores of each kind of model: the few that metrics/NAME.json holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Headlines:
    """Which of a model's scores are headlines.

    Attributes:
        main: The metric by whose validation score models are ranked.
        validation: The metrics that are given for the validation split.
        test: The metrics that are given for the test split.
    """

    main: str
    validation: tuple[str, ...]
    test: tuple[str, ...]


HEADLINES = {
    "classifier": Headlines(
        main="accuracy",
        validation=("accuracy", "roc_auc", "group_accuracy"),
        test=("accuracy", "group_accuracy", "top5", "f1"),
    ),
    "system": Headlines(
        main="mean_auc",
        validation=("mean_auc",),
        test=("mean_auc", "map50", "f1", "detector_auc"),
    ),
}


def headline_scores(kind: str, scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """Pick a model's headline scores, under the keys that they have in metrics/NAME.json.

    Args:
        kind: "classifier" or "system".
        scores: The model's scores on `validation`, `test` and `test_unmatched`, as in its
            scores.json. A validation metric may be absent, because records do not keep them all.

    Returns:
        `validation_METRIC` for validation scores, `METRIC` for test scores, and `METRIC_unmatched`
        for the main metric on the test signs that have no match in the training data.
    """
    headlines = HEADLINES[kind]
    validation = scores["validation"]
    return {
        **{
            f"validation_{key}": validation[key]
            for key in headlines.validation
            if key in validation
        },
        **{key: scores["test"][key] for key in headlines.test},
        f"{headlines.main}_unmatched": scores["test_unmatched"].get(headlines.main),
    }
