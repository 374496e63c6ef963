"""`tsrflow record`."""

import functools
import sys
from pathlib import Path

from tsrflow.cli.output import say
from tsrflow.core.errors import InputError, counted, name_some
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.progress import note
from tsrflow.core.storage import read_json, reading, write_json, write_text
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.experiments.earlier import sweep_experiments
from tsrflow.operations.experiments.graph import read_graph, scoring_stage, with_upstream
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.records import provenance
from tsrflow.operations.records.seeds import over_seeds
from tsrflow.report.reference import Json, classifier_record, system_record
from tsrflow.report.results import write_results


def record_results(names: list[str], pages_only: bool = False) -> None:
    """With no names, every model that has real-data scores here."""
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    models = *params.classifiers, *params.systems
    if not pages_only and (names := names or [n for n in models if _is_real(workspace, n)]):
        _write_records(workspace, params, names)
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
    trials = sweep_experiments(Repository(workspace.root))
    for name in names:
        record = _scores(workspace, params, name)
        images = len(open_dataset(workspace, record["dataset"]).images)
        records[name] = {
            "commit": commit,
            "profile": params.profile,
            "dataset_images": images,
            **record,
            "repeats": over_seeds(
                workspace, name, list(with_upstream(graph, [scoring[name]])), trials
            ),
            "sources": provenance.sources_of(params, with_upstream(graph, [last[name]])),
        }
    write_text(workspace.reference() / "dvc.lock", (workspace.root / "dvc.lock").read_text("utf-8"))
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
