"""Link in what git does not hold, so that a fresh clone or a temporary experiment can run.

Git ignores this stage's output and DVC does not cache it, so the stage runs in every new copy.
"""

from tsrflow.core.io.storage import write_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import CORRECTIONS, Workspace
from tsrflow.operations.dvc_adapter.links import link_copies
from tsrflow.operations.linking import experiment_origin, link_inputs, link_package
from tsrflow.operations.watched_files import forget_missing_files


def run(workspace: Workspace) -> None:
    if not (workspace.root / "tsrflow").exists():
        link_package(workspace.root)
    (workspace.root / CORRECTIONS).mkdir(exist_ok=True)  # `fingerprint` depends on it
    if origin := experiment_origin(workspace):
        link_inputs(workspace, origin, load_params(workspace.root / "params.yaml"))
    forget_missing_files(workspace)
    link_copies(workspace.root)
    write_json(workspace.data("linked", "ready.json"), {})
