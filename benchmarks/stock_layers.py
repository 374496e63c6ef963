"""Swap the fast layers for stock Flax ones, leaving each network's own code as it is."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import jax
from flax import nnx

from tsrflow.models.classification import enet
from tsrflow.training import layers, runtime


def _max_pool(x: jax.Array) -> jax.Array:
    return nnx.max_pool(x, (2, 2), (2, 2))


def _dropout(x: jax.Array, rate: float, key: jax.Array) -> jax.Array:
    return nnx.Dropout(rate)(x, rngs=key)


@contextmanager
def stock_layers(default_compiler: bool) -> Iterator[None]:
    """Within this block, networks are traced with stock layers.

    Args:
        default_compiler: Whether to do without our options for XLA as well.
    """
    swaps: list[tuple[object, str, object]] = [
        (layers.Conv, "__call__", nnx.Conv.__call__),
        (layers.Conv, "pooled", lambda conv, x: _max_pool(conv(x))),
        (layers.Dense, "__call__", nnx.Linear.__call__),
        (layers.DepthwiseConv, "__call__", nnx.Conv.__call__),
        (enet, "max_pool", _max_pool),
        (layers, "dropout", _dropout),
    ]
    if default_compiler:
        swaps.append((runtime, "_compiler_options", lambda: {}))
    with ExitStack() as stack:
        for owner, attribute, replacement in swaps:
            stack.enter_context(patch.object(owner, attribute, replacement))
        yield
