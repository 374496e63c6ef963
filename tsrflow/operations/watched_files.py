"""Have DVC watch files that dvc.yaml cannot name, such as a user's network.

dvc.yaml has no way to depend on a file for some models only. But the `fingerprint` stage depends
on the folder data/linked, and DVC hashes what the links in a folder lead to. So we keep a link to
each such file there.
"""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from tsrflow.core.workspace import Workspace

# DVC stops at a link whose file is gone, and shows nothing but the link's path.
_FOLDER = "if-missing-run-tsrflow-params"


def watch_files(workspace: Workspace, files: Iterable[Path]) -> None:
    """Replace the watched files with these."""
    folder = workspace.data("linked", _FOLDER)
    root = workspace.root.absolute()
    links = {}
    for number, file in enumerate(dict.fromkeys(path.absolute() for path in files)):
        link = folder.absolute() / f"{number}-{file.name}"
        # Relative within the workspace, so that a moved or copied workspace watches its own files.
        is_inside = file.is_relative_to(root) and not folder.parent.parent.is_symlink()
        links[link] = os.path.relpath(file, link.parent) if is_inside else str(file)
    if links == {link.absolute(): str(link.readlink()) for link in watched_files(workspace)}:
        return
    shutil.rmtree(folder, ignore_errors=True)
    for link, target in links.items():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(target)


def watched_files(workspace: Workspace) -> list[Path]:
    """Return the links to the watched files."""
    folder = workspace.data("linked", _FOLDER)
    return sorted(filter(Path.is_symlink, folder.iterdir())) if folder.is_dir() else []


def forget_missing_files(workspace: Workspace) -> None:
    """Stop watching the files that have been moved or deleted."""
    for link in watched_files(workspace):
        if not link.exists():
            link.unlink()
