"""The records in metrics/reference/: one JSON file per model, with its scores on real data."""

from typing import Any

from tsrflow.core.params.schema import ClassifierParams, SystemParams
from tsrflow.evaluation.rounding import rounded
from tsrflow.report.headlines import headline_scores

Json = dict[str, Any]
# What a system's record keeps of its validation scores.
_VALIDATION_KEYS = ("scenes", "signs", "mean_auc", "map50", "shortfall")


def scores_by_seed(record: Json) -> dict[int, Json]:
    """Return the record's headline scores per seed, under their keys in metrics/NAME.json."""
    repeats = record.get("repeats")
    if repeats:
        return {
            seed: {key: spread["values"][index] for key, spread in repeats["scores"].items()}
            for index, seed in enumerate(repeats["seeds"])
        }
    # A system's record nests its validation scores, and a classifier's prefixes them.
    validation = record.get("validation") or {"accuracy": record.get("validation_accuracy")}
    scores = {
        "validation": validation,
        "test": record,
        "test_unmatched": record["unmatched"] or {},
    }
    return {record["seed"]: rounded(headline_scores(record["kind"], scores), 4)}


def classifier_record(params: ClassifierParams, model: Json, scores: Json, timing: Json) -> Json:
    """Build a classifier's record.

    Args:
        params: The classifier's entry in params.yaml.
        model: Its model.json.
        scores: Its scores.json.
        timing: The timings of its training.
    """
    return {
        "kind": "classifier",
        "dataset": params.dataset,
        "hardware": timing["hardware"],
        "seed": params.train.seed,
        "params": model["weights"],
        "train_seconds": timing["seconds"],
        "epochs": params.train.epochs,
        "best_epoch": model["best_epoch"],
        "validation_accuracy": scores["validation"]["accuracy"],
        "validation_accuracy_interval": scores["validation"]["accuracy_interval"],
        **_without(scores["test"], "classes", "confusion"),
        "unmatched": scores.get("test_unmatched"),
        "settings": params.model_dump(),
    }


def system_record(
    params: SystemParams, seed: int, parts: list[tuple[Json, Json]], scores: Json, timing: Json
) -> Json:
    """Build a system's record.

    Args:
        params: The system's entry in params.yaml.
        seed: The seed with which its classifier was trained.
        parts: The model.json and the training timings of its detector, and then of its classifier.
        scores: The system's scores.json.
        timing: The timings of its evaluation, which include those of adapting the classifier.
    """
    detector, _ = parts[0]
    training_seconds = sum(training["seconds"] for _, training in parts)
    return {
        "kind": "system",
        "dataset": params.dataset,
        "hardware": timing["hardware"],
        "seed": seed,
        "params": sum(model["weights"] for model, _ in parts),
        "train_seconds": round(training_seconds + timing.get("adapt_seconds", 0), 1),
        "frame_ms": timing["frame_ms"],
        **scores["test"],
        "unmatched": _without(scores["test_unmatched"], "ap50"),
        "validation": {key: scores["validation"].get(key) for key in _VALIDATION_KEYS},
        "settings": {**params.model_dump(), "detector_options": detector["options"]},
    }


def _without(scores: Json, *keys: str) -> Json:
    return {key: value for key, value in scores.items() if key not in keys}
