"""Weights as named arrays in safetensors files, which hold no code.

An array's name is its path in the module, such as `nets/0/output/kernel`.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from flax import nnx
from safetensors import SafetensorError
from safetensors.numpy import load_file, save

from tsrflow.core.io.storage import atomic_file, reading
from tsrflow.training.random_state import fill_random_state

Arrays = dict[str, np.ndarray]
ModuleT = TypeVar("ModuleT", bound=nnx.Module)

WEIGHTS_FILE = "weights.safetensors"
# All that a module holds is stored, except its random keys and the values that it has sown.
STORED = nnx.Not(nnx.Any(nnx.RngState, nnx.Intermediate))


class Fitted(nnx.Param):
    """A learned array whose shape depends on the training data, such as an SVM's vectors."""


def weight_name(path: Iterable[Any]) -> str:
    """Return the stored name of the array at a path in a module."""
    return "/".join(map(str, path))


def weights_of(model: nnx.Module) -> Arrays:
    """Return a copy of the model's parameters and running statistics, by name."""
    variables = nnx.to_flat_state(nnx.state(model, STORED))
    return {weight_name(path): np.array(variable[...]) for path, variable in variables}


def weight_shapes(model: nnx.Module) -> dict[str, tuple[int, ...]]:
    """Return the shape of each stored array, by name. The model may be abstract."""
    variables = nnx.to_flat_state(nnx.state(model, STORED))
    return {weight_name(path): variable.shape for path, variable in variables}


def assign_weights(model: nnx.Module, weights: Arrays) -> list[str]:
    """Set each of the model's arrays that `weights` holds in the same shape.

    Returns:
        The names of the model's arrays that were not set.
    """
    updates, unset = {}, []
    for path, variable in nnx.to_flat_state(nnx.state(model, STORED)):
        stored = weights.get(weight_name(path))
        if stored is not None and (stored.shape == variable.shape or isinstance(variable, Fitted)):
            updates[path] = jax.device_put(stored.astype(variable.dtype))
        else:
            unset.append(weight_name(path))
    nnx.update(model, nnx.from_flat_state(updates))
    return unset


def count_weights(model: nnx.Module) -> int:
    """Count the model's trainable values."""
    return sum(leaf.size for leaf in jax.tree.leaves(nnx.state(model, nnx.Param)))


def save_arrays(path: Path, arrays: Arrays) -> None:
    """Write named arrays to a safetensors file, atomically."""
    with atomic_file(path) as scratch:
        scratch.write_bytes(save(arrays))


def load_arrays(path: Path) -> Arrays:
    """Read a safetensors file, or raise an `InputError` if it is missing or damaged."""
    with reading(path, SafetensorError):
        return load_file(path)


def load_weights(model: nnx.Module, path: Path) -> None:
    """Set all of the model's arrays from a file, or raise an `InputError` if one does not fit."""
    with reading(path):
        unset = assign_weights(model, load_arrays(path))
        if unset:
            raise ValueError(f"it has no fitting array for {unset[0]}")


def build_abstract(build: Callable[[], ModuleT]) -> ModuleT:
    """Return `build()` with shapes in place of weights, as drawing those can take seconds."""
    model = nnx.eval_shape(build)
    fill_random_state(model)
    return model
