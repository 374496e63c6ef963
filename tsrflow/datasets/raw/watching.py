"""The folders of raw data that a stage reads, and whether their files have changed."""

from collections.abc import Mapping
from datetime import UTC, datetime

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.files import list_linked_folders
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.raw.digest import digest_source

# For each kind of stage that reads raw data: its section of params.yaml, and the keys there that
# hold a path. The first key is the data itself.
_PATH_KEYS = {"draw": ("drawings", ("path", "backgrounds")), "source": ("datasets", ("path",))}


def reading_stages(params: Params) -> list[str]:
    """Return the full names of the stages that read raw data."""
    stages = []
    for kind, (section, _) in _PATH_KEYS.items():
        stages += [f"{kind}@{name}" for name in getattr(params, section)]
    return stages


def raw_paths(params: Params, address: str) -> dict[str, str]:
    """Return the paths of raw data that a stage reads, by their keys in params.yaml."""
    kind, _, name = address.partition("@")
    if kind not in _PATH_KEYS:
        return {}
    section, keys = _PATH_KEYS[kind]
    entry = getattr(params, section)[name]
    return {f"{section}.{name}.{key}": getattr(entry, key) for key in keys}


def watch(workspace: Workspace, address: str, paths: Mapping[str, str]) -> list[str | None]:
    """Return each path's digest, or None for one that holds no file.

    DVC does not look into a linked folder, so it cannot tell whether a path that contains one has
    changed. For such a path we write a marker that differs at each run. It outdates this stage's
    fingerprint, so that the stage always runs and looks for itself.
    """
    digests = _digests(workspace, paths)
    links = []
    for path in paths.values():
        if (workspace.root / path).is_dir():
            links += list_linked_folders(workspace.root / path)
    if links:
        write_json(workspace.linked(address), {"listed_at": datetime.now(UTC).isoformat()})
        note(
            f"{address.partition('@')[2]}: DVC cannot watch linked folders ({name_some(links)}), "
            "so each `dvc repro` lists this set again, and `dvc status` is never clean."
        )
    else:
        workspace.linked(address).unlink(missing_ok=True)
    return digests


def has_changed(workspace: Workspace, params: Params, address: str) -> bool:
    """Say whether a stage's raw data has changed since it ran, also behind links to folders."""
    kind, _, name = address.partition("@")
    paths = list(raw_paths(params, address).values())
    output = workspace.data(kind, name)
    if params.profile == "demo" or not paths or not output.exists():
        return False
    digests = _digests(workspace, raw_paths(params, address))
    if is_skipped(output):
        # It had no data. A skipped `draw` stage's output is no data either.
        return bool(digests[0]) and not is_skipped(workspace.root / paths[0])
    stored = read_json(output / "source.json")
    return digests != stored.get("digests", [stored.get("digest")])


def _digests(workspace: Workspace, paths: Mapping[str, str]) -> list[str | None]:
    for key, path in paths.items():
        if not (workspace.root / path).exists():
            raise InputError(
                f"{path} does not exist. Mount its disk, or correct {key} in params.yaml."
            )
    return [digest_source(workspace.root / path) for path in paths.values()]
