"""Records of real-data runs, from which the published results are written."""

from typing import Any

from tsrflow.core.params.schema import ClassifierParams, SystemParams
from tsrflow.evaluation.rounding import rounded

Json = dict[str, Any]
_VALIDATION_KEYS = "scenes", "signs", "mean_auc", "map50", "shortfall"
_HEADLINES = {
    "classifier": ("accuracy", "group_accuracy", "top5", "f1"),
    "system": ("mean_auc", "map50", "f1", "detector_auc"),
}


def scores_by_seed(record: Json) -> dict[int, Json]:
    """Those headline scores that a record holds, by their keys in metrics/NAME.json."""
    if repeats := record.get("repeats"):
        return {
            seed: {key: spread["values"][index] for key, spread in repeats["scores"].items()}
            for index, seed in enumerate(repeats["seeds"])
        }
    main, *others = _HEADLINES[record["kind"]]
    held = record.get("validation", {}).get(main, record.get(f"validation_{main}"))
    scores = {f"validation_{main}": held, **{key: record[key] for key in (main, *others)}}
    scores[f"{main}_unmatched"] = (record["unmatched"] or {}).get(main)
    return {record["seed"]: rounded(scores, 4)}


def classifier_record(params: ClassifierParams, model: Json, scores: Json, timing: Json) -> Json:
    test = {
        key: value for key, value in scores["test"].items() if key not in ("classes", "confusion")
    }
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
        **test,
        "unmatched": scores.get("test_unmatched"),
        "settings": params.model_dump(),
    }


def system_record(
    params: SystemParams, seed: int, parts: list[tuple[Json, Json]], scores: Json, timing: Json
) -> Json:
    """`parts` holds the description and the training time of the detector and the classifier."""
    seconds = sum(training["seconds"] for _, training in parts) + timing.get("adapt_seconds", 0)
    return {
        "kind": "system",
        "dataset": params.dataset,
        "hardware": timing["hardware"],
        "seed": seed,
        "params": sum(model["weights"] for model, _ in parts),
        "train_seconds": round(seconds, 1),
        "frame_ms": timing["frame_ms"],
        **scores["test"],
        "unmatched": {
            key: value for key, value in scores["test_unmatched"].items() if key != "ap50"
        },
        "validation": {key: scores["validation"].get(key) for key in _VALIDATION_KEYS},
        "settings": {**params.model_dump(), "detector_options": parts[0][0]["options"]},
    }
