"""Pass an ingested data set through its quality gate."""

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import ingest_suites

STAGE = Stage(
    section="datasets",
    params=["@.allow_missing", "@.max_left_out"],
    needs=["data/ingest/{name}"],
    outputs={"folder": "data/check/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = open_dataset(workspace, name)
    suites = ingest_suites(dataset.tables, dataset.labels, params.datasets[name])
    report = run_gate(f"{name} ingest", suites, workspace.quality("ingest", name))
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_json(folder / REPORT, {"synthetic": dataset.synthetic, **report})
