"""Gather every score, plot and picture into one HTML page that needs no other file."""

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import write_text
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.report.gather import gather_report

STAGE = Stage(
    params=["datasets.*.layout", "classifiers", "systems"],
    models=["*"],
    outputs={"page": "report/index.html"},
)


def run(workspace: Workspace, params: Params, _: str) -> None:
    names = [*params.classifiers, *params.systems]
    page = gather_report(workspace, params, names, with_robustness=True)
    write_text(workspace.report(), page)
    note(f"Wrote {workspace.report()}")
