"""2x2 max pooling, with gradients in the forms that XLA runs fastest on a CPU."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

CELL_AXES, FOLDED_AXES = (2, 4), (3, 4)  # where a window lies in an array of six axes


def cells_of(x: jax.Array) -> jax.Array:
    """(N, H/2, 2, W/2, 2, C), without an odd last row or column."""
    count, height, width, channels = x.shape
    rows, columns = height // 2, width // 2
    return x[:, : 2 * rows, : 2 * columns].reshape(count, rows, 2, columns, 2, channels)


def _corners(cells: jax.Array, axes: tuple[int, int]) -> list[jax.Array]:
    def pick(values: jax.Array, index: int, axis: int) -> jax.Array:
        return lax.index_in_dim(values, index, axis, keepdims=False)

    return [pick(pick(cells, j, axes[1]), i, axes[0]) for i in (0, 1) for j in (0, 1)]


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def window_maximum(cells: jax.Array, axes: tuple[int, int], broadcast: bool) -> jax.Array:
    """The maximum over two axes of length 2.

    With `broadcast` the gradient is one fused pass. That is fastest where a true convolution
    reads it, but runs as scalar code elsewhere; there, joining four arrays is faster.
    """
    return functools.reduce(jnp.maximum, _corners(cells, axes))


def _window_forward(cells: jax.Array, axes: tuple[int, int], _: bool) -> tuple:
    a, b, c, d = _corners(cells, axes)
    top, bottom = jnp.maximum(a, b), jnp.maximum(c, d)
    # A tie goes to the first of the four, as in the stock layer.
    winner = jnp.where(top >= bottom, jnp.where(a >= b, 0, 1), jnp.where(c >= d, 2, 3))
    return jnp.maximum(top, bottom), winner


def _window_backward(axes: tuple, broadcast: bool, winner: jax.Array, grad: jax.Array) -> tuple:
    shape = [*grad.shape]
    for axis in axes:
        shape.insert(axis, 2)
    if broadcast:
        places = jnp.arange(4).reshape([2 if axis in axes else 1 for axis in range(len(shape))])
        return (jnp.where(jnp.expand_dims(winner, axes) == places, jnp.expand_dims(grad, axes), 0),)
    corners = [jnp.where(winner == corner, grad, 0) for corner in range(4)]
    if axes == FOLDED_AXES:
        return (jnp.concatenate(corners, axis=3).reshape(shape),)
    rows = [jnp.concatenate(pair, axis=3) for pair in (corners[:2], corners[2:])]
    return (jnp.concatenate(rows, axis=2).reshape(shape),)


window_maximum.defvjp(_window_forward, _window_backward)


def max_pool(x: jax.Array) -> jax.Array:
    """2x2 pooling at stride 2, by slices; the stock layer's gradient is a slow scatter."""
    return window_maximum(cells_of(x), CELL_AXES, False)
