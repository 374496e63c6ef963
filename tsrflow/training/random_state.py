"""The random keys that a network holds, such as those of its dropout layers.

Keys are never stored. The loop derives them from the seed and the step's number, so a resumed run
draws the same masks as an unbroken one, and a weights file holds only weights.
"""

import jax
import jax.numpy as jnp
from flax import nnx


def reseed(module: nnx.Module, key: jax.Array) -> None:
    """Give each random stream in `module` a key of its own, derived from `key`.

    `nnx.reseed` would give the same key to all dropout layers, and so the same masks.
    """
    for index, (_, variable) in enumerate(nnx.to_flat_state(nnx.state(module, nnx.RngKey))):
        own_key = jax.random.fold_in(key, index)
        if variable.shape:  # layers that were stacked by `nnx.vmap` hold an array of keys
            own_key = jax.random.split(own_key, variable.shape)
        variable.set_value(own_key)


def fill_random_state(module: nnx.Module) -> None:
    """Give values to the keys and counters of a module that `nnx.eval_shape` built."""
    for _, variable in nnx.to_flat_state(nnx.state(module, nnx.RngState)):
        variable.set_value(jnp.zeros(variable.shape, variable.dtype))
