"""`tsrflow export`."""

import shutil
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import atomic_folder, read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.export.exporter import Exporter
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.quality.seen import HASH_PREFIX, read_seen, write_seen
from tsrflow.training.weights import load_arrays, save_arrays


def export_model(name: str, out: Path, small: bool) -> None:
    workspace = Workspace(Path())
    params = load_params(workspace.root / "params.yaml")
    promoted = workspace.production() / name.removeprefix("production/") / "current"
    is_promoted = promoted.exists() and not (workspace.model(name) / "model.json").exists()
    known = [*params.classifiers, *params.detectors, *params.systems]
    if name not in known and not is_promoted:
        raise InputError(f"params.yaml has no model or system '{name}'. {suggest(name, known)}")
    is_taken = out.is_file() or (out.is_dir() and any(out.iterdir()))
    is_trained = out.resolve().parent == workspace.model("").resolve()
    if (
        is_trained
        or out.resolve().is_relative_to(workspace.production().resolve())
        or (is_taken and not (out / "model.json").exists())
    ):
        raise InputError(f"{out} holds something else than an export. Give --out a new folder.")
    try:
        source = promoted.resolve() if is_promoted else required(workspace.model(name))
    except Skipped as reason:
        raise InputError(f"'{name}' was not trained, as {reason}.") from None
    with atomic_folder(out.resolve()) as folder:
        if any(source.rglob(NETWORK)):
            shutil.copytree(source, folder, dirs_exist_ok=True)
        else:
            Exporter(_with_data(workspace, source)).export(source, folder)
        for network in folder.rglob(NETWORK) if small else ():
            _shrink(network.parent)
    print(f"Wrote {out}")


def _with_data(home: Workspace, source: Path) -> Workspace:
    """An export is checked on validation data, which may lie only where the flows have run."""
    if (lineage := source / "lineage.json").exists():
        private = Workspace(home.private("workspaces", read_json(lineage)["profile"]))
        return private if private.data("audit").exists() else home
    return home


def _shrink(folder: Path) -> None:
    """Beside a network.onnx, these two files serve only to start another training from."""
    weights = load_arrays(folder / "weights.safetensors")
    halved = {name: array.astype(np.float16) for name, array in weights.items()}
    save_arrays(folder / "weights.safetensors", halved)
    write_seen(folder, read_seen(folder).with_columns(HASH_PREFIX))
