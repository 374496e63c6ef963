"""The quality gate after ingest."""

from dataclasses import asdict

from tsrflow.params.schema import Params
from tsrflow.quality.gate import run_gate
from tsrflow.quality.suites import ingest_suites
from tsrflow.stages.workspace import Workspace
from tsrflow.storage import atomic_folder, write_json


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = workspace.dataset(name)
    suites = ingest_suites(dataset.tables, dataset.labels, params.datasets[name].allow_missing)
    results = run_gate(f"{name} ingest", suites, workspace.quality("ingest", name))
    with atomic_folder(workspace.data("check", name)) as folder:
        checks = list(map(asdict, results))
        write_json(folder / "result.json", {"synthetic": dataset.synthetic, "checks": checks})
