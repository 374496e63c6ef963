"""Start one stage: in a fork of the preload helper if there is one, or else in this process."""

import sys
from pathlib import Path

from tsrflow.cli.preload import run_preloaded
from tsrflow.core.workspace import Workspace
from tsrflow.training.process import configure_libraries


def launch_stage(address: str) -> None:
    """Run the stage with this name in dvc.yaml, in the workspace that is the current folder."""
    workspace = Workspace(Path())
    configure_libraries(workspace)
    status = run_preloaded()
    if status is not None:
        sys.exit(status)

    # Imported only now, because a stage that runs in a fork does not need it here.
    from tsrflow.cli.stage import run_stage

    run_stage(workspace, address)
