"""Link into a copy of a workspace what git does not hold: the package, the data and the history."""

import os
import shutil
from pathlib import Path

from tsrflow.core.code import PACKAGE
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import list_files
from tsrflow.core.io.storage import replace_link
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace, keep_folder
from tsrflow.datasets.raw.watching import raw_paths, reading_stages
from tsrflow.inference.loading.shipped import shipped_models
from tsrflow.models.parents import has_external_parent
from tsrflow.operations.corrections import copy_corrections
from tsrflow.operations.declarations import declared_stages
from tsrflow.operations.stage_code import network_files


def link_package(root: Path) -> None:
    """Make `root/tsrflow` lead to the running package, unless it is the code itself.

    dvc.yaml depends on that path, so an upgrade of the package outdates the fingerprints.
    """
    link = root / "tsrflow"
    if link.is_symlink() or not link.exists():
        replace_link(link, str(PACKAGE))


def experiment_origin(workspace: Workspace) -> Workspace | None:
    """Return the user's workspace, if this is DVC's temporary copy of it for an experiment."""
    origin = Path(os.environ.get("DVC_ROOT", workspace.root)).resolve()
    is_copy = workspace.root.resolve().is_relative_to(origin / ".dvc" / "tmp")
    return Workspace(origin) if is_copy else None


def input_paths(params: Params) -> dict[str, str]:
    """Return the paths of raw data and of parents' folders, by their keys in params.yaml."""
    paths: dict[str, str] = {}
    for address in reading_stages(params):
        paths |= raw_paths(params, address)
    for section, name, model in params.models():
        if has_external_parent(params, section, name) and model.start_from not in shipped_models():
            paths[f"{section}.{name}.start_from"] = model.start_from
    return paths


def link_inputs(copy: Workspace, origin: Workspace, params: Params) -> None:
    """Give a copy of a workspace the original's history, and the inputs that it lacks.

    What git or DVC has put into the copy stays, since the experiment may have changed it.
    """
    # With one history, the copy and the original cannot assign an image to different splits.
    for shared in ("history", "compiled"):
        origin.private(shared).mkdir(parents=True, exist_ok=True)
        _link(copy.private(shared), origin.private(shared))
    _copy_ledgers(copy, origin, params)
    copy_corrections(copy, origin)
    stage_outputs = {("data", kind) for kind in declared_stages()}
    for key, value in input_paths(params).items():
        path = Path(os.path.normpath(value))
        if not path.is_absolute() and path.parts[:2] not in stage_outputs:
            _link(_place_for(copy, origin, key, path), origin.root / path)
    _copy_untracked_networks(copy, origin, params)


def _copy_ledgers(copy: Workspace, origin: Workspace, params: Params) -> None:
    """Add the ledgers' files that the copy's commit lacks. A link could not be committed."""
    for name in params.datasets:
        copy.ledger(name).mkdir(parents=True, exist_ok=True)
        for path in origin.ledger(name).glob("*.csv"):
            if not (copy.ledger(name) / path.name).exists():
                shutil.copyfile(path, copy.ledger(name) / path.name)
        keep_folder(copy.ledger(name))


def _place_for(copy: Workspace, origin: Workspace, key: str, path: Path) -> Path:
    """A path that starts with `..` leads out of the copy, but must stay within scratch space."""
    place = Path(os.path.normpath(copy.root.resolve() / path))
    scratch = (origin.root / ".dvc" / "tmp", origin.private(), copy.root)
    if not any(folder.resolve() in place.parents for folder in scratch):
        raise InputError(
            f"params.yaml: '{key}' is {path}, which cannot be reached from a copy of the "
            f"workspace. Write it as {os.path.normpath(origin.root / path)}."
        )
    return place


def _copy_untracked_networks(copy: Workspace, origin: Workspace, params: Params) -> None:
    """They are copied and not linked, so that their imports find the experiment's own files."""
    for name in network_files(origin.root, params):
        if not (copy.root / name).exists():
            (copy.root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(origin.root / name, copy.root / name)


def _link(place: Path, target: Path) -> None:
    if not target.exists() or place.resolve() == target.resolve():
        return
    if place.is_dir() and not place.is_symlink() and not list_files(place):
        shutil.rmtree(place)  # it holds only the .gitignore that keeps it in git
    if place.is_symlink() or not place.exists():
        place.parent.mkdir(parents=True, exist_ok=True)
        replace_link(place, str(target.absolute()))
