"""`tsrflow record`: keep real-data scores in metrics/reference, and write the result pages."""

import sys
from pathlib import Path

from tsrflow.cli.output import say
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.io.ownership import Author, Manifest
from tsrflow.core.io.storage import json_text, read_json, reading
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.dvc_adapter.lockfile import LOCK_FILE, is_one_run, lock_text, read_lock
from tsrflow.operations.experiments.graph import read_graph, scoring_stage, with_upstream
from tsrflow.operations.experiments.sweep import sweep_experiments
from tsrflow.operations.git import Repository
from tsrflow.operations.records import provenance
from tsrflow.operations.records.seeds import Repeats
from tsrflow.report.reference import Json, classifier_record, scores_by_seed, system_record
from tsrflow.report.results import write_results

_ADVICE = "Move it away, or give --overwrite."


def record_results(names: list[str], pages_only: bool = False, overwrite: bool = False) -> None:
    """Record the named models, or else every model that has real-data scores here."""
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    if not pages_only:
        models = [*params.classifiers, *params.systems]
        names = names or [name for name in models if _has_real_scores(workspace, name)]
        if names:
            _write_records(workspace, params, names, _records_manifest(workspace, overwrite))
        else:
            note("No model has real-data scores here, so the records stay as they are.")
    _write_pages(workspace, overwrite)


def add_seeds(overwrite: bool = False) -> None:
    """Add the seeds of sweeps to the records. The run that made a record need not be here."""
    workspace = Workspace(Path())
    records = list(provenance.read_records(workspace))
    lock_file = workspace.reference() / LOCK_FILE
    lock = read_lock(lock_file)
    if not lock:
        raise InputError(f"{lock_file} is absent or broken. Restore it, or run `tsrflow record`.")
    trials = sweep_experiments(Repository(workspace.root))
    updated = {}
    for record in records:
        # Trials do not run the stage `robustness`.
        sources = record.content.get("sources", ())
        stages = [stage for stage in sources if not stage.startswith("robustness@")]
        if not record.is_current or not is_one_run(lock, stages):
            note(f"{record.path} is older than the code, the parameters or {lock_file}.")
            continue
        with reading(record.path, KeyError, TypeError):
            known = scores_by_seed(record.content)
        run = Repeats(workspace, record.params_content, lock, trials)
        repeats = run.of(record.path.stem, stages, known)
        if repeats and len(repeats["seeds"]) > len(known):
            updated[record.path] = record.content | {"repeats": repeats}
    manifest = _records_manifest(workspace, overwrite)
    manifest.require_replaceable(*updated, advice="Give --overwrite to add the seeds all the same.")
    for path, content in updated.items():
        manifest.write_text(path, json_text(content))
        print(f"{path} now has seeds {', '.join(map(str, content['repeats']['seeds']))}")
    if not updated:
        note("No trial here repeats a record with a new seed, and the same raw files and code.")
    _write_pages(workspace, overwrite)


def check_records() -> None:
    """Print each record whose code or parameters have changed, and exit with 1 if there is one."""
    records = list(provenance.read_records(Workspace(Path())))
    outdated = [record for record in records if not record.is_current]
    for record in outdated:
        cause = f"changed: {name_some(record.changed)}" if record.changed else "it lists no sources"
        say(record.path.stem, record.content["commit"][:7], cause)
    note(f"{len(outdated):,} of {counted(len(records), 'record')} out of date.")
    if outdated:
        sys.exit(1)


def _write_pages(workspace: Workspace, overwrite: bool) -> None:
    page = workspace.root / "docs" / "results.md"
    backups = workspace.private("backup", "docs")
    for path in write_results(workspace.reference(), page, overwrite=overwrite, backups=backups):
        print(f"Wrote {path}")


def _records_manifest(workspace: Workspace, overwrite: bool) -> Manifest:
    """It lies above the records' folder, in which every JSON file is taken for a record."""
    backups = workspace.private("backup", "metrics")
    folder = workspace.reference().parent
    return Manifest(folder, _recognise_record, overwrite=overwrite, backups=backups)


def _recognise_record(path: Path) -> Author:
    if path.name == LOCK_FILE:
        is_record = bool(read_lock(path))
    else:
        is_record = {"commit", "profile", "kind"} <= read_json(path).keys()
    return Author.UNVERIFIED if is_record else Author.USER


def _has_real_scores(workspace: Workspace, name: str) -> bool:
    path = workspace.details(name) / "scores.json"
    return path.exists() and not read_json(path)["synthetic"]


def _write_records(
    workspace: Workspace, params: Params, names: list[str], manifest: Manifest
) -> None:
    reference_lock = workspace.reference() / LOCK_FILE
    paths = {name: workspace.reference() / f"{name}.json" for name in names}
    manifest.require_replaceable(reference_lock, *paths.values(), advice=_ADVICE)
    scoring = {name: scoring_stage(params, name) for name in names}
    # A system's record also holds its robustness, which is measured after it is scored.
    last = {
        name: f"robustness@{name}" if name in params.systems else scoring[name] for name in names
    }
    for name in names:
        if not _has_real_scores(workspace, name):
            raise InputError(
                f"{workspace.scores(name)} holds no real-data scores. "
                "Run `dvc repro` on real data, with the full or paper profile."
            )
    commit = provenance.require_committed(workspace.root, params)
    provenance.require_current(workspace, params, list(last.values()))

    graph = read_graph(workspace.root)
    run = Repeats(
        workspace,
        params_content=(workspace.root / "params.yaml").read_bytes(),
        lock=read_lock(workspace.root / LOCK_FILE),
        trials=sweep_experiments(Repository(workspace.root)),
    )
    records = {}
    for name in names:
        scores = _record_scores(workspace, params, name)
        known = {scores["seed"]: read_json(workspace.scores(name))}
        records[name] = {
            "commit": commit,
            "profile": params.profile,
            "dataset_images": len(open_dataset(workspace, scores["dataset"]).images),
            **scores,
            "repeats": run.of(name, list(with_upstream(graph, [scoring[name]])), known),
            "sources": provenance.sources_of(workspace, params, with_upstream(graph, [last[name]])),
        }

    if {path.stem for path in workspace.reference().glob("*.json")} - set(names):
        # The other records keep their stages, which this workspace may never have run.
        used = {stage: run.lock[stage] for stage in with_upstream(graph, last.values())}
        manifest.write_text(reference_lock, lock_text(read_lock(reference_lock) | used))
    else:
        manifest.write_text(reference_lock, (workspace.root / LOCK_FILE).read_text("utf-8"))
    for name, record in records.items():
        print(f"Recorded {manifest.write_text(paths[name], json_text(record))}")


def _record_scores(workspace: Workspace, params: Params, name: str) -> Json:
    """Return the part of a model's record that describes the model and its scores."""

    def description_and_timing(model: str) -> tuple[Json, Json]:
        description = read_json(workspace.model(model) / "model.json")
        return description, read_json(workspace.timings(model, "train"))

    scores = read_json(workspace.details(name) / "scores.json")
    if name in params.classifiers:
        description, timing = description_and_timing(name)
        return classifier_record(params.classifiers[name], description, scores, timing)
    system = params.systems[name]
    seed = params.classifiers[system.classifier].train.seed
    parts = [description_and_timing(system.detector), description_and_timing(system.classifier)]
    timing = read_json(workspace.timings(name, "evaluate"))
    robustness = read_json(workspace.robustness(name))
    del robustness["synthetic"]
    return system_record(system, seed, parts, scores, timing) | {"robustness": robustness}
