"""Digests of files and folders.

dvc.yaml cannot name a folder that params.yaml chooses, such as an auxiliary data set. A stage that
reads such a folder depends instead on a small file that holds the folder's digest.
"""

import hashlib
from collections.abc import Iterable
from pathlib import Path

from tsrflow.core.io.storage import write_json
from tsrflow.core.workspace import PACKS, Workspace

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_CHUNK_BYTES = 1 << 16


def digest_files(*paths: Path) -> str:
    """Return the SHA-256, in hexadecimal, of the files' contents joined in the given order."""
    digest = hashlib.sha256()
    for path in paths:
        # Not `hashlib.file_digest`, which clears a large buffer for each of many small files.
        with path.open("rb", buffering=0) as file:
            while chunk := file.read(_CHUNK_BYTES):
                digest.update(chunk)
    return digest.hexdigest()


def digest_folder(folder: Path) -> str:
    """Return the digest of a stage's output folder.

    Packs are left out: their bytes depend on the order in which the data arrived, and the tables
    beside them already hold a key for each record.
    """
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return digest_files(*(path for path in files if path.parent != folder / PACKS))


def digests_of(workspace: Workspace, folders: Iterable[Path]) -> dict[str, str]:
    """Return the digest of each folder, keyed by its path within the workspace."""
    return {path.relative_to(workspace.root).as_posix(): digest_folder(path) for path in folders}


def write_model_digest(workspace: Workspace, name: str, *more: Path) -> None:
    """Store the digest of a trained model, for the models that start from it or mine with it.

    The folders in `more`, such as the scenes to be mined, are digested along with it.
    """
    digests = digests_of(workspace, [workspace.model(name), *more])
    write_json(workspace.model_digest(name), {"pins": digests})
