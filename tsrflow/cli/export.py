"""`tsrflow export`: write one model or system to a folder, as ONNX."""

from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.ownership import owned_folder
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.export.exporter import Exporter, copy_export
from tsrflow.export.ownership import EXPORT
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.quality.seen import HASH_PREFIX, read_seen, write_seen
from tsrflow.training.weights import WEIGHTS_FILE, load_arrays, save_arrays


def export_model(name: str, out: Path, small: bool) -> None:
    """Export a model of the workspace in the current folder.

    Args:
        name: A model or system in params.yaml, or `production/NAME` for the promoted version.
        out: The folder to write. An earlier export in it is replaced, unless it was edited.
        small: Whether to shrink the files that only further training needs.
    """
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    promoted = workspace.production() / name.removeprefix("production/") / "current"
    is_promoted = promoted.exists() and not (workspace.model(name) / "model.json").exists()
    known = [*params.classifiers, *params.detectors, *params.systems]
    if name not in known and not is_promoted:
        raise InputError(f"params.yaml has no model or system '{name}'. {suggest(name, known)}")
    _refuse_stored_models(workspace, out)
    try:
        source = promoted.resolve() if is_promoted else required(workspace.model(name))
    except Skipped as reason:
        raise InputError(f"'{name}' was not trained, as {reason}.") from None

    with owned_folder(out, EXPORT, advice="Give --out a new folder.") as folder:
        # A promoted version is an export already, unless the first release promoted it.
        if is_promoted and any(source.rglob(NETWORK)):
            copy_export(source, folder)
        else:
            Exporter(_workspace_with_data(workspace, source)).export(source, folder)
        if small:
            for graph in folder.rglob(NETWORK):
                shrink(graph.parent)
    print(f"Wrote {out}")


def _refuse_stored_models(workspace: Workspace, out: Path) -> None:
    """Refuse the places of trained models and of promoted ones."""
    is_in_models = out.resolve().parent == workspace.model("").resolve()
    is_in_production = out.resolve().is_relative_to(workspace.production().resolve())
    if is_in_models or is_in_production:
        raise InputError(f"{out} holds something other than an export. Give --out a new folder.")


def _workspace_with_data(workspace: Workspace, source: Path) -> Workspace:
    """An export is checked on validation data, which only a flow's private workspace may have."""
    lineage = source / "lineage.json"
    if lineage.exists():
        private = Workspace(workspace.private("workspaces", read_json(lineage)["profile"]))
        if private.data("audit").exists():
            return private
    return workspace


def shrink(folder: Path) -> None:
    """Shrink the two files that, beside a network.onnx, serve only for `start_from`."""
    weights = load_arrays(folder / WEIGHTS_FILE)
    for name, array in weights.items():
        # A user's network may hold integers, or statistics that are too large for float16.
        if array.dtype.kind == "f" and (abs(array) <= np.finfo(np.float16).max).all():
            weights[name] = array.astype(np.float16)
    save_arrays(folder / WEIGHTS_FILE, weights)
    write_seen(folder, read_seen(folder).with_columns(HASH_PREFIX))
