"""`tsrflow record`."""

import functools
import sys
from pathlib import Path

from tsrflow.cli.output import say
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.io.storage import read_json, reading, write_json, write_text
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.experiments.graph import (
    format_lock,
    is_one_run,
    read_graph,
    scoring_stage,
    sound_lock,
    with_upstream,
)
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.experiments.stage_reuse import sweep_experiments
from tsrflow.operations.records import provenance
from tsrflow.operations.records.seeds import Repeats
from tsrflow.report.reference import Json, classifier_record, scores_by_seed, system_record
from tsrflow.report.results import write_results

_NOT_IN_TRIALS = "robustness@", "models/"  # of a record's sources


def record_results(names: list[str], pages_only: bool = False) -> None:
    """With no names, every model that has real-data scores here."""
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    models = *params.classifiers, *params.systems
    if not pages_only:
        if names := names or [n for n in models if _is_real(workspace, n)]:
            _write_records(workspace, params, names)
        else:
            note("No model has real-data scores here, so the records stay as they are.")
    _write_pages(workspace)


def add_seeds() -> None:
    """To the records as they are, so the run that they came from need not be here."""
    workspace = Workspace(Path())
    load_params(path := workspace.root / "params.yaml")
    if not (lock := sound_lock(lock_path := workspace.reference() / "dvc.lock")):
        raise InputError(f"{lock_path} is absent or broken. Restore it, or run `tsrflow record`.")
    trials, added = sweep_experiments(Repository(workspace.root)), 0

    @functools.cache
    def under(profile: str) -> Repeats:
        return Repeats(provenance.content_under(path.read_bytes(), profile), lock, trials)

    for file in sorted(workspace.reference().glob("*.json")):
        with reading(file, KeyError, TypeError):
            run = under((record := read_json(file))["profile"])
            stages = [s for s in record.get("sources", ()) if not s.startswith(_NOT_IN_TRIALS)]
            if provenance.changed_since(record, run.params) != [] or not is_one_run(lock, stages):
                note(f"{file} is older than the code, the parameters or {lock_path}.")
                continue
            known = scores_by_seed(record)
        if (repeats := run.of(file.stem, stages, known)) and len(repeats["seeds"]) > len(known):
            write_json(file, record | {"repeats": repeats})
            print(f"{file} now has seeds {', '.join(map(str, repeats['seeds']))}")
            added += 1
    if not added:
        note("No trial here repeats a record with a new seed, and the same raw files and code.")
    _write_pages(workspace)


def _write_pages(workspace: Workspace) -> None:
    for page in write_results(workspace.reference(), workspace.root / "docs" / "results.md"):
        print(f"Wrote {page}")


def check_records() -> None:
    """Print each record whose code or parameters have changed, and exit with 1 if there is one."""
    workspace = Workspace(Path())
    load_params(path := workspace.root / "params.yaml")
    under = functools.cache(functools.partial(provenance.params_under, path.read_bytes()))
    records, stale = sorted(workspace.reference().glob("*.json")), 0
    for file in records:
        with reading(file, KeyError, TypeError):
            record = read_json(file)
            changed = provenance.changed_since(record, under(record["profile"]))
        if changed != []:
            stale += 1
            what = f"changed: {name_some(changed)}" if changed else "it lists no sources"
            say(file.stem, record["commit"][:7], what)
    note(f"{stale:,} of {counted(len(records), 'record')} out of date.")
    if stale:
        sys.exit(1)


def _is_real(workspace: Workspace, name: str) -> bool:
    path = workspace.details(name) / "scores.json"
    return path.exists() and not read_json(path)["synthetic"]


def _write_records(workspace: Workspace, params: Params, names: list[str]) -> None:
    scoring = {name: scoring_stage(params, name) for name in names}
    last = {name: stage.replace("evaluate_system", "robustness") for name, stage in scoring.items()}
    for name in names:
        if not _is_real(workspace, name):
            raise InputError(
                f"{workspace.scores(name)} holds no real-data scores. "
                "Run `dvc repro` on real data, with the full or paper profile."
            )
    commit = provenance.require_committed(workspace.root, params)
    provenance.require_current(workspace, params, list(last.values()))
    graph, records = read_graph(workspace.root), {}
    lock = sound_lock(workspace.root / "dvc.lock")
    trials = sweep_experiments(Repository(workspace.root))
    run = Repeats((workspace.root / "params.yaml").read_bytes(), lock, trials)
    for name in names:
        record = _scores(workspace, params, name)
        ours = {record["seed"]: read_json(workspace.scores(name))}
        images = len(open_dataset(workspace, record["dataset"]).images)
        records[name] = {
            "commit": commit,
            "profile": params.profile,
            "dataset_images": images,
            **record,
            "repeats": run.of(name, list(with_upstream(graph, [scoring[name]])), ours),
            "sources": provenance.sources_of(params, with_upstream(graph, [last[name]])),
        }
    kept = workspace.reference() / "dvc.lock"
    text = (workspace.root / "dvc.lock").read_text("utf-8")
    if {file.stem for file in workspace.reference().glob("*.json")} - set(names):
        # The other records keep their stages, which this workspace may never have run.
        used = with_upstream(graph, last.values())
        text = format_lock(sound_lock(kept) | {stage: lock[stage] for stage in used})
    write_text(kept, text)
    for name, record in records.items():
        write_json(path := workspace.reference() / f"{name}.json", record)
        print(f"Recorded {path}")


def _scores(workspace: Workspace, params: Params, name: str) -> Json:
    scores = read_json(workspace.details(name) / "scores.json")

    def trained(model: str) -> tuple[Json, Json]:
        description = read_json(workspace.model(model) / "model.json")
        return description, read_json(workspace.timings(model, "train"))

    if name in params.classifiers:
        model, timing = trained(name)
        return classifier_record(params.classifiers[name], model, scores, timing)
    system = params.systems[name]
    seed = params.classifiers[system.classifier].train.seed
    parts = [trained(system.detector), trained(system.classifier)]
    timing = read_json(workspace.timings(name, "evaluate"))
    robustness = read_json(workspace.robustness(name))
    del robustness["synthetic"]
    return system_record(system, seed, parts, scores, timing) | {"robustness": robustness}
