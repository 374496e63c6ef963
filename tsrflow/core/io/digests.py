"""Digests that stand in for folders which dvc.yaml cannot name, such as a list of lenders.

A stage that reads such a folder depends on a small file that holds its digest.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from tsrflow.core.io.storage import write_json
from tsrflow.core.workspace import PACKS, Workspace


def digest_folder(folder: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(filter(Path.is_file, folder.rglob("*"))):
        if path.parent == folder / PACKS:
            continue
        with path.open("rb") as file:
            while chunk := file.read(1 << 20):
                digest.update(chunk)
    return digest.hexdigest()


def digests_of(workspace: Workspace, folders: Iterable[Path]) -> dict[str, str]:
    return {path.relative_to(workspace.root).as_posix(): digest_folder(path) for path in folders}


def write_model_digest(workspace: Workspace, name: str, *more: Path) -> None:
    """For the models that start from this one, or that mine with it in the `more` folders."""
    write_json(workspace.pin(name), {"pins": digests_of(workspace, [workspace.model(name), *more])})
