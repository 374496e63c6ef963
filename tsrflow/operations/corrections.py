"""See that the corrections files reach git, and every copy of a workspace."""

import shutil
from pathlib import Path

from tsrflow.core.errors import RunError
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import CORRECTIONS, Workspace
from tsrflow.operations.git import Repository


def corrections_files(workspace: Workspace) -> list[Path]:
    """List the corrections files of all data sets."""
    return sorted((workspace.root / CORRECTIONS).glob("*.jsonl"))


def copy_corrections(copy: Workspace, origin: Workspace) -> None:
    """Add the files that a copy's commit lacks, because git does not track them yet."""
    (copy.root / CORRECTIONS).mkdir(exist_ok=True)
    for path in corrections_files(origin):
        if not copy.corrections(path.stem).exists():
            shutil.copyfile(path, copy.corrections(path.stem))


def track_corrections(workspace: Workspace) -> None:
    """Add new corrections files to git's index, since `git commit -a` would leave them out."""
    names = [str(path.relative_to(workspace.root)) for path in corrections_files(workspace)]
    if not names or not (workspace.root / ".git").exists():
        return
    repository = Repository(workspace.root)
    try:
        for name in repository.git("ls-files", "--others", "--", *names).splitlines():
            repository.git("add", "--", name)
            note(f"Staged {name} for your commit.")
    except RunError:
        note(
            f"Warning: the corrections could not be added to git, so a clone would lack them. "
            f"Run `git add --force {CORRECTIONS}`, and commit."
        )
