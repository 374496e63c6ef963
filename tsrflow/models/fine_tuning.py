"""Start a model from another's weights, unless that one saw what this one is scored on."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl
from flax import nnx

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import ModelParams
from tsrflow.core.workspace import Workspace, required
from tsrflow.quality.seen import HASH_PREFIX, read_seen
from tsrflow.training.weights import assign_weights, load_arrays


def parent_folder(workspace: Workspace, model: ModelParams, part: str) -> Path:
    folder = required(workspace.model(model.start_from))
    return folder / part if (folder / part).is_dir() else folder


def inherit(
    where: str,
    model: ModelParams,
    folder: Path,
    module: nnx.Module,
    scored: pl.DataFrame,
    alike: Sequence[str],
    keep_output: bool = True,
) -> pl.DataFrame:
    """Copy `folder`'s weights into `module`, and return the signs that they have seen.

    `alike` names the data sets that the audit matches with this model's test side.
    """
    key = f"params.yaml: '{where}.start_from' names '{model.start_from}', which"
    seen = read_seen(folder)
    trained = seen.filter(side="train")
    near = (set(trained["dataset"]) - {model.dataset}).intersection(alike)
    if near or len(scored.select(HASH_PREFIX).join(trained.select(HASH_PREFIX), "crop_hash")):
        raise InputError(
            f"{key} trained on signs that '{model.dataset}' is scored on. "
            "Start from scratch, and borrow that model's data."
        )
    weights = load_arrays(folder / "weights.safetensors")
    weights = {path: a for path, a in weights.items() if keep_output or "/output/" not in path}
    for path in assign_weights(module, weights):
        if keep_output or "/output/" not in path:
            raise InputError(f"{key} has no weights that fit {path}. Name a model built alike.")
    return seen
