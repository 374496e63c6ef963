"""The users' own folders that a stage reads, and whether their files have changed."""

from collections.abc import Mapping
from datetime import UTC, datetime

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.files import list_linked_folders
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.datasets.raw.digest import digest_source

# For each kind of stage: its section of params.yaml, and the keys there that hold a path.
_PATH_KEYS = {"draw": ("drawings", ("path", "backgrounds")), "source": ("datasets", ("path",))}


def reading_stages(params: Params) -> list[str]:
    kinds = _PATH_KEYS.items()
    return [f"{kind}@{name}" for kind, (section, _) in kinds for name in getattr(params, section)]


def raw_paths(params: Params, address: str) -> dict[str, str]:
    """By their keys in params.yaml."""
    kind, _, name = address.partition("@")
    section, keys = _PATH_KEYS.get(kind, ("", ()))
    return {f"{section}.{name}.{key}": getattr(getattr(params, section)[name], key) for key in keys}


def watch(workspace: Workspace, address: str, paths: Mapping[str, str]) -> list[str | None]:
    """Each path's digest; None if it holds no file.

    DVC does not look into a linked folder, so it can never vouch for a path that has one. A marker
    that is new at each run outdates this stage's fingerprint, and so this stage.
    """
    digests = _digests(workspace, paths)
    folders = [folder for path in paths.values() if (folder := workspace.root / path).is_dir()]
    if links := [link for folder in folders for link in list_linked_folders(folder)]:
        write_json(workspace.linked(address), {"listed_at": datetime.now(UTC).isoformat()})
        note(
            f"{address.partition('@')[2]}: DVC cannot watch linked folders ({name_some(links)}), "
            "so each `dvc repro` lists this set anew, and `dvc status` is never clean."
        )
    else:
        workspace.linked(address).unlink(missing_ok=True)
    return digests


def has_changed(workspace: Workspace, params: Params, address: str) -> bool:
    """Since the stage ran. DVC does not see a change behind a link to a folder."""
    kind, _, name = address.partition("@")
    paths, folder = raw_paths(params, address), workspace.data(kind, name)
    if params.profile == "demo" or not paths or not folder.exists():
        return False
    digests = _digests(workspace, paths)
    if is_skipped(folder):
        return bool(digests[0]) and not is_skipped(workspace.root / next(iter(paths.values())))
    listed = read_json(folder / "source.json")
    return digests != listed.get("digests", [listed.get("digest")])


def _digests(workspace: Workspace, paths: Mapping[str, str]) -> list[str | None]:
    for key, path in paths.items():
        if not (workspace.root / path).exists():
            raise InputError(
                f"{path} does not exist. Mount its disk, or correct {key} in params.yaml."
            )
    return [digest_source(workspace.root / path) for path in paths.values()]
