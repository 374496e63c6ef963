"""Decide whether a newly trained model goes into production, and put it there."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tsrflow.core.errors import name_some
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.export.exporter import Exporter
from tsrflow.inference.loading.folders import kind_of
from tsrflow.operations.production.comparison import compare_models
from tsrflow.operations.production.rules import judge
from tsrflow.operations.production.store import Production
from tsrflow.quality.seen import read_seen


@dataclass(frozen=True)
class Verdict:
    model: str
    promoted: bool
    reason: str
    candidate: float | None = None
    production: float | None = None


def consider(
    workspace: Workspace, params: Params, name: str, production: Production, run: Mapping[str, str]
) -> Verdict:
    """Promote the workspace's model `name` if it has earned it. `run` goes into its lineage."""
    scores = read_json(workspace.scores(name))
    if "skipped" in scores:
        return Verdict(name, False, f"it was skipped: {scores['skipped']}")
    folder, (dataset, settings) = workspace.model(name), _describe(params, name)
    current, digest = production.lineage(), digest_folder(folder)
    if current and digest == current["digest"]:
        return Verdict(name, False, "it is the production model already")
    if digest in production.withdrawn():
        return Verdict(name, False, "this very model was rolled back")
    if current and scores["synthetic"] and not current["scores"]["synthetic"]:
        return Verdict(name, False, "a model of synthetic data never replaces one of real data")

    classes = _trained_classes(workspace, params, name)
    known = _classes_in_production(params, name, current) if current else classes
    if lost := sorted(known - classes):
        reason = f"it has lost {name_some(lost)}. If that is meant, set retrain.dropped_classes"
        return Verdict(name, False, reason)
    rivals = [production.current] if current else []
    entries = compare_models(workspace, dataset, [folder, *rivals], known)
    if entries is None:
        return Verdict(name, False, "every validation track has been trained on, so none can judge")
    standings, why = [entry.standing for entry in entries], "it is the first"
    figures = [standing.score for standing in standings]
    if current:
        added = sorted(classes - _known_to(production.current, current))
        wins, why = judge(entries[0], entries[1], added, params.retrain)
        if not wins:
            return Verdict(name, False, why, *figures)

    lineage = {
        **run,
        "promoted_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "data_hash": _data_hash(workspace, folder),
        "profile": params.profile,
        "params": {**settings, **params.model_dump(include={"tracks", "split", "audit"})},
        "classes": sorted(classes),
        "scores": scores,
        "contest": dict(zip(("candidate", "production"), map(asdict, standings), strict=False)),
    }
    version = production.promote(folder, lineage, Exporter(workspace).export)
    return Verdict(name, True, f"{why}; now {version}", *figures)


def _trained_classes(workspace: Workspace, params: Params, name: str) -> set[str]:
    """A label set may well name a class of which no sign is left."""
    classifier = params.systems[name].classifier if name in params.systems else name
    samples = read_table(workspace.data("balance", classifier) / "samples.parquet")
    labels = read_json(workspace.model(classifier) / "model.json")["labels"]
    trained = set(samples.filter(side="train")["class_id"])
    return _scored(params, name, {lb["name"] for c, lb in enumerate(labels) if c in trained})


def _classes_in_production(params: Params, name: str, lineage: Mapping[str, Any]) -> set[str]:
    # A lineage of format 1 has only the classes that its model was judged on.
    classes = lineage.get("classes") or lineage["contest"]["candidate"]["by_class"]
    return _scored(params, name, set(classes)) - set(params.retrain.dropped_classes)


def _known_to(folder: Path, lineage: Mapping[str, Any]) -> set[str]:
    part = folder / "classifier" if kind_of(folder) == "system" else folder
    labels = read_json(part / "model.json")["labels"]
    return set(lineage.get("classes") or (label["name"] for label in labels))


def _scored(params: Params, name: str, classes: set[str]) -> set[str]:
    chosen = params.systems[name].classes if name in params.systems else []
    return classes & set(chosen) if chosen else classes


def _describe(params: Params, name: str) -> tuple[str, dict[str, Any]]:
    if name in params.classifiers:
        model = params.classifiers[name]
        return model.dataset, {"classifier": model.model_dump()}
    system = params.systems[name]
    settings = {
        "detector": params.detectors[system.detector].model_dump(),
        "classifier": params.classifiers[system.classifier].model_dump(),
    }
    return system.dataset, settings


def _data_hash(workspace: Workspace, folder: Path) -> str:
    """Covers the pixels, boxes, labels and sides of each data set that the model has seen."""
    digest = hashlib.sha256()
    for name in sorted(set(read_seen(folder)["dataset"])):
        if not workspace.data("split", name).joinpath("split.parquet").exists():
            continue  # seen only by the shipped weights, which the model started from
        for stage, file in (("ingest", "boxes.parquet"), ("split", "split.parquet")):
            digest.update((workspace.data(stage, name) / file).read_bytes())
    return digest.hexdigest()
