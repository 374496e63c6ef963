"""Stop when a data set has lost most of its images, as when its disk is not mounted."""

import os
from contextlib import suppress
from pathlib import Path

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.storage import read_json, read_table, write_json
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace


def note_earlier_size(workspace: Workspace, name: str) -> None:
    """Record the size of an ingested data set, if no run in this workspace has done so.

    Outputs that came by `dvc pull` or from an earlier release have no such record. Call this
    before they are replaced.
    """
    if _record_path(workspace, name).exists():
        return
    ingested = workspace.data("ingest", name)
    with suppress(InputError, KeyError):  # there are no outputs yet, or only skipped ones
        path = read_json(workspace.data("source", name) / "source.json")["path"]
        if not read_json(ingested / "dataset.json")["synthetic"]:
            images = read_table(ingested / "images.parquet")
            _record_size(workspace, name, path, len(images))


def accept_size(workspace: Workspace, name: str, dataset: DatasetParams, images: int) -> None:
    """Record that a data set now has this many usable images.

    Raises:
        InputError: if more than half are gone, unless the data set's `shrunk_to` confirms it.
    """
    sizes = _recorded_sizes(workspace, name)
    known = [sizes[key] for key in _keys(workspace, dataset.path) if key in sizes]
    before = known[0] if known else 0
    if 2 * images < before and images != dataset.shrunk_to:
        raise InputError(
            f"{dataset.path} holds {counted(images, 'usable image')}, but held {before:,}, so "
            "nothing was changed. If its disk is not mounted, mount it. If you did remove them, "
            f"confirm it with `shrunk_to: {images}` under datasets.{name} in params.yaml."
        )
    _record_size(workspace, name, dataset.path, images)


def _keys(workspace: Workspace, path: str) -> tuple[str, str]:
    """Return the real path and the path as written. A size is recorded under both.

    A flow reaches the same folder by another path, and a link may later lead somewhere else.
    """
    return os.path.realpath(workspace.root / path), path


def _record_path(workspace: Workspace, name: str) -> Path:
    return workspace.history(f"{name}.json")


def _recorded_sizes(workspace: Workspace, name: str) -> dict[str, int]:
    record = _record_path(workspace, name)
    return read_json(record)["images"] if record.exists() else {}


def _record_size(workspace: Workspace, name: str, path: str, images: int) -> None:
    sizes = _recorded_sizes(workspace, name) | dict.fromkeys(_keys(workspace, path), images)
    write_json(_record_path(workspace, name), {"images": sizes})
