"""Initial weights drawn by NumPy, because JAX would compile a generator for each shape.

Each function can be a Flax layer's `kernel_init`. It takes a key and a kernel's shape, whose last
axis is the outputs, and returns a float32 array of that shape.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr, ndtri

_TRUNCATED_STD = 0.87962566  # the standard deviation of a unit normal that is cut off at -2 and 2


def he_normal(key: jax.Array, shape: Sequence[int], *_: Any) -> jax.Array:
    """Draw from a normal distribution with the variance 2 / fan-in."""
    return _draw_kernel(key, shape, gain=2, truncated=False)


def he_truncated(key: jax.Array, shape: Sequence[int], *_: Any) -> jax.Array:
    """Draw from a truncated normal distribution with the variance 2 / fan-in."""
    return _draw_kernel(key, shape, gain=2, truncated=True)


def lecun_truncated(key: jax.Array, shape: Sequence[int], *_: Any) -> jax.Array:
    """Draw from Flax's default: a truncated normal distribution with the variance 1 / fan-in."""
    return _draw_kernel(key, shape, gain=1, truncated=True)


def _draw_kernel(key: jax.Array, shape: Sequence[int], gain: float, truncated: bool) -> jax.Array:
    seed = jax.random.key_data(key)
    if isinstance(seed, jax.core.Tracer):  # under `eval_shape`, where only the shape matters
        return jnp.zeros(shape)
    rng = np.random.default_rng(np.asarray(seed))
    if truncated:
        draws = ndtri(rng.uniform(ndtr(-2), ndtr(2), shape)) / _TRUNCATED_STD
    else:
        draws = rng.normal(0, 1, shape)
    fan_in = np.prod(shape[:-1])
    return jax.device_put((draws * (gain / fan_in) ** 0.5).astype(np.float32))
