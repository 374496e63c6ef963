"""Stop when a data set has lost most of its images, as when its disk is not mounted."""

import os
from contextlib import suppress

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.storage import read_json, read_table, write_json
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace


def note_earlier_size(workspace: Workspace, name: str) -> None:
    """For outputs that came by `dvc pull`, or from an earlier release, before they are replaced."""
    with suppress(InputError, KeyError):
        if not workspace.history(f"{name}.json").exists():
            path = read_json(workspace.data("source", name) / "source.json")["path"]
            if not read_json(workspace.data("ingest", name) / "dataset.json")["synthetic"]:
                images = read_table(workspace.data("ingest", name) / "images.parquet")
                _remember(workspace, name, path, len(images))


def accept_size(workspace: Workspace, name: str, dataset: DatasetParams, images: int) -> None:
    sizes = _sizes(workspace, name)
    before = next((sizes[key] for key in _keys(workspace, dataset.path) if key in sizes), 0)
    if 2 * images < before and images != dataset.shrunk_to:
        raise InputError(
            f"{dataset.path} holds {counted(images, 'usable image')}, but held {before:,}, so "
            "nothing was changed. If its disk is not mounted, mount it. If you did remove them, "
            f"confirm it with `shrunk_to: {images}` under datasets.{name} in params.yaml."
        )
    _remember(workspace, name, dataset.path, images)


def _keys(workspace: Workspace, path: str) -> tuple[str, str]:
    """A flow reaches the folder by another path, and a link may have come to lead elsewhere."""
    return os.path.realpath(workspace.root / path), path


def _sizes(workspace: Workspace, name: str) -> dict[str, int]:
    record = workspace.history(f"{name}.json")
    return read_json(record)["images"] if record.exists() else {}


def _remember(workspace: Workspace, name: str, path: str, images: int) -> None:
    sizes = _sizes(workspace, name) | dict.fromkeys(_keys(workspace, path), images)
    write_json(workspace.history(f"{name}.json"), {"images": sizes})
