"""Weights as named arrays in safetensors files, which hold no code."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from flax import nnx
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from tsrflow.core.io.storage import atomic_file, reading

Arrays = dict[str, np.ndarray]
ModuleT = TypeVar("ModuleT", bound=nnx.Module)


class Fitted(nnx.Param):
    """A learned array whose shape depends on the data, as support vectors' does."""


def _name(path: tuple[Any, ...]) -> str:
    return "/".join(map(str, path))


def weights_of(model: nnx.Module) -> Arrays:
    variables = nnx.to_flat_state(nnx.state(model))
    return {_name(path): np.array(variable[...]) for path, variable in variables}


def assign_weights(model: nnx.Module, weights: Arrays) -> list[str]:
    """Set each variable that `weights` has in the same shape, and name the others."""
    state, unset = nnx.state(model), []
    for path, variable in nnx.to_flat_state(state):
        stored = weights.get(_name(path))
        if stored is not None and (stored.shape == variable.shape or isinstance(variable, Fitted)):
            variable.set_value(jax.device_put(stored.astype(variable.dtype)))
        else:
            unset.append(_name(path))
    nnx.update(model, state)
    return unset


def count_weights(model: nnx.Module) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(nnx.state(model, nnx.Param)))


def save_arrays(path: Path, arrays: Arrays) -> None:
    with atomic_file(path) as scratch:
        scratch.write_bytes(save(arrays))


def load_arrays(path: Path) -> Arrays:
    with reading(path, SafetensorError):
        return load_file(path)


def load_weights(model: nnx.Module, path: Path) -> None:
    with reading(path):
        if unset := assign_weights(model, load_arrays(path)):
            raise ValueError(f"it has no fitting array for {unset[0]}")


def restored(build: Callable[[], ModuleT], path: Path) -> ModuleT:
    """A model with stored weights. No random ones are drawn, which would take seconds."""
    model = nnx.eval_shape(build)
    load_weights(model, path)
    return model
