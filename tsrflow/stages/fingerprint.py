"""Write, for every later stage, which code and which parameters it runs with."""

from tsrflow.core.code import PACKAGE
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.operations.corrections import track_corrections
from tsrflow.operations.fingerprints import write_fingerprints


def run(workspace: Workspace) -> None:
    write_fingerprints(workspace)
    track_corrections(workspace)
    watched = workspace.root / "tsrflow"
    if watched.exists() and watched.resolve() != PACKAGE:
        note(
            f"Warning: DVC watches the code in {watched.resolve()}, but {PACKAGE} is what runs, so "
            "a change to it goes unseen. Activate this workspace's environment, or run "
            "`tsrflow init .` in it."
        )
