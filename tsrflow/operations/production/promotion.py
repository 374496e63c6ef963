"""Decide whether a newly trained model goes into production, and put it there."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tsrflow.core.errors import name_some
from tsrflow.core.io.digests import digest_files, digest_folder
from tsrflow.core.io.storage import read_json, read_table
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import FIRST_FIT, Workspace
from tsrflow.evaluation.comparison import Comparison, ScoredModel
from tsrflow.evaluation.stored_detections import read_detections
from tsrflow.export.exporter import Exporter
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.scoring import NothingInCommon, labels_of, score_fairly
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.operations.production.rules import describe_scores, judge
from tsrflow.operations.production.store import Production
from tsrflow.quality.seen import read_seen
from tsrflow.report.headlines import HEADLINES


@dataclass(frozen=True)
class Verdict:
    """What became of a challenger.

    Attributes:
        model: The model's name in params.yaml.
        promoted: Whether it went into production.
        reason: Why, as a clause whose "it" is the model.
        candidate: The challenger's validation accuracy or mAP, if it was scored.
        production: The champion's score on the same signs, if there was a champion to score.
    """

    model: str
    promoted: bool
    reason: str
    candidate: float | None = None
    production: float | None = None


def consider(
    workspace: Workspace, params: Params, name: str, production: Production, run: Mapping[str, str]
) -> Verdict:
    """Compare a newly trained model with the one in production, and promote it if it wins.

    Args:
        workspace: The workspace in which the challenger was trained and scored.
        params: That workspace's parameters.
        name: The challenger's name in params.yaml.
        production: Where the champion is, if there is one, and where the challenger would go.
        run: Facts about the run, such as its experiment's name, for the new version's lineage.
    """
    if obstacle := _obstacle(workspace, name, production):
        return Verdict(name, promoted=False, reason=obstacle)

    champion_lineage = production.lineage()
    classes = _trained_classes(workspace, params, name)
    required = _required_classes(params, name, champion_lineage) if champion_lineage else classes
    lost = sorted(required - classes)

    folder = workspace.model(name)
    models = [folder, production.current] if champion_lineage else [folder]
    dataset = (params.classifiers.get(name) or params.systems[name]).dataset
    history = History(SplitDataset.open(workspace, dataset))
    detections = {folder: read_detections(workspace.details(name), digest_folder(folder))}
    try:
        scored = score_fairly(history, models, "validation", required & classes, detections).models
    except NothingInCommon as cause:
        reason = _lost_classes(lost) if lost else f"no fair comparison is possible, as {cause}"
        return Verdict(name, promoted=False, reason=reason)
    scores = [model.score for model in scored]

    reason = "it is the first"
    if champion_lineage:
        challenger, champion = scored
        comparison = Comparison(a=champion, b=challenger)
        if lost:
            others = f"The other classes were scored {describe_scores(comparison)}"
            return Verdict(name, False, f"{_lost_classes(lost)}. {others}", *scores)
        added = sorted(classes - _classes_known_to(production.current, champion_lineage))
        wins, reason = judge(comparison, added, params.retrain)
        if not wins:
            return Verdict(name, False, reason, *scores)

    lineage = {**run, **_lineage(workspace, params, name, classes, scored)}
    version = production.promote(folder, lineage, Exporter(workspace).export)
    return Verdict(name, True, f"{reason}; now {version}", *scores)


def _obstacle(workspace: Workspace, name: str, production: Production) -> str | None:
    """Return the reason why a model cannot be promoted whatever it scores, if there is one."""
    scores = read_json(workspace.scores(name))
    if "skipped" in scores:
        return f"it was skipped: {scores['skipped']}"
    if (workspace.model(name) / FIRST_FIT).exists():
        return "with `final_fit`, it has been trained on the validation signs that would judge it"
    digest = digest_folder(workspace.model(name))
    champion = production.lineage()
    if champion and digest == champion["digest"]:
        return "it is already the production model"
    if digest in production.withdrawn():
        return "this very model was rolled back"
    if champion and scores["synthetic"] and not champion["scores"]["synthetic"]:
        return "a model trained on synthetic data never replaces one trained on real data"
    return None


def _lost_classes(lost: list[str]) -> str:
    return f"it has lost {name_some(lost)}. If that is intended, set retrain.dropped_classes"


def _trained_classes(workspace: Workspace, params: Params, name: str) -> set[str]:
    """Name the classes of which the model has had training signs. Its labels may list others."""
    classifier = params.systems[name].classifier if name in params.systems else name
    samples = read_table(workspace.data("balance", classifier) / "samples.parquet")
    trained_ids = set(samples.filter(side="train")["class_id"])
    labels = read_json(workspace.model(classifier) / "model.json")["labels"]
    names = {label["name"] for class_id, label in enumerate(labels) if class_id in trained_ids}
    return _scored_classes(params, name, names)


def _required_classes(params: Params, name: str, champion_lineage: Mapping[str, Any]) -> set[str]:
    """Name the champion's classes that a challenger must know too."""
    classes = champion_lineage.get("classes")
    if not classes:
        # A lineage of format 1 has only the classes on which its model was scored.
        classes = champion_lineage["contest"]["candidate"]["by_class"]
    return _scored_classes(params, name, set(classes)) - set(params.retrain.dropped_classes)


def _classes_known_to(folder: Path, lineage: Mapping[str, Any]) -> set[str]:
    if lineage.get("classes"):
        return set(lineage["classes"])
    return {label.name for label in labels_of(folder)}


def _scored_classes(params: Params, name: str, classes: set[str]) -> set[str]:
    """Keep the classes on which the model is scored. A system's `classes` may limit them."""
    if name in params.systems and params.systems[name].classes:
        return classes & set(params.systems[name].classes)
    return classes


def _lineage(
    workspace: Workspace, params: Params, name: str, classes: set[str], scored: list[ScoredModel]
) -> dict[str, Any]:
    """Describe where a model comes from. `scored` has the challenger, and then any champion."""
    data_settings = params.model_dump(include={"tracks", "split", "audit"})
    roles = zip(("candidate", "production"), scored, strict=False)
    return {
        "promoted_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "data_hash": _data_digest(workspace, workspace.model(name)),
        "profile": params.profile,
        "params": _model_settings(params, name) | data_settings,
        "classes": sorted(classes),
        "scores": read_json(workspace.scores(name)),
        "contest": {role: _contest_entry(model) for role, model in roles},
    }


def _contest_entry(model: ScoredModel) -> dict[str, Any]:
    """Earlier releases stored no `metric`, and their score of a system was its mean AUC."""
    metric = HEADLINES[model.kind].main
    signs = len(model.signs)
    return {"metric": metric, "score": model.score, "by_class": model.by_class, "signs": signs}


def _model_settings(params: Params, name: str) -> dict[str, Any]:
    if name in params.classifiers:
        return {"classifier": params.classifiers[name].model_dump()}
    system = params.systems[name]
    return {
        "detector": params.detectors[system.detector].model_dump(),
        "classifier": params.classifiers[system.classifier].model_dump(),
    }


def _data_digest(workspace: Workspace, folder: Path) -> str:
    """Digest the boxes, labels, pixel hashes and splits of the data sets that a model has seen."""
    tables = []
    for name in sorted(set(read_seen(folder)["dataset"])):
        split = workspace.data("split", name) / "split.parquet"
        # A data set that is not here was seen only by the weights from which the model started.
        if split.exists():
            tables += [workspace.data("ingest", name) / "boxes.parquet", split]
    return digest_files(*tables)
