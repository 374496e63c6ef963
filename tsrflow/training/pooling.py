"""2x2 max pooling, with gradients in the forms that XLA runs fastest on a CPU."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

# The two axes that span a pooling window, in each of the layouts that `window_maximum` takes.
CELL_AXES = (2, 4)  # (N, H/2, 2, W/2, 2, C)
FOLDED_AXES = (3, 4)  # (N, H/2, W/2, 2, 2, C)


def split_into_cells(x: jax.Array) -> jax.Array:
    """Reshape (N, H, W, C) to (N, H/2, 2, W/2, 2, C), dropping an odd last row or column."""
    count, height, width, channels = x.shape
    rows = height // 2
    columns = width // 2
    return x[:, : 2 * rows, : 2 * columns].reshape(count, rows, 2, columns, 2, channels)


def _corners(cells: jax.Array, axes: tuple[int, int]) -> list[jax.Array]:
    """Return each window's top left, top right, bottom left and bottom right value."""

    def pick(values: jax.Array, index: int, axis: int) -> jax.Array:
        return lax.index_in_dim(values, index, axis, keepdims=False)

    return [pick(pick(cells, j, axes[1]), i, axes[0]) for i in (0, 1) for j in (0, 1)]


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2))
def window_maximum(cells: jax.Array, axes: tuple[int, int], broadcast: bool) -> jax.Array:
    """Take the maximum of each 2x2 window.

    Args:
        cells: An array with six axes, in the layout of `CELL_AXES` or of `FOLDED_AXES`.
        axes: `CELL_AXES` or `FOLDED_AXES`.
        broadcast: Whether the gradient is computed in one fused pass. That is fastest where a true
            convolution reads it. Elsewhere it runs as scalar code, and joining four arrays wins.

    Returns:
        An array with the shape (N, H/2, W/2, C).
    """
    return functools.reduce(jnp.maximum, _corners(cells, axes))


def _window_forward(cells: jax.Array, axes: tuple[int, int], _: bool) -> tuple:
    top_left, top_right, bottom_left, bottom_right = _corners(cells, axes)
    top = jnp.maximum(top_left, top_right)
    bottom = jnp.maximum(bottom_left, bottom_right)
    # A tie goes to the first of the four corners, as in the stock layer.
    winner = jnp.where(
        top >= bottom,
        jnp.where(top_left >= top_right, 0, 1),
        jnp.where(bottom_left >= bottom_right, 2, 3),
    )
    return jnp.maximum(top, bottom), winner


def _window_backward(axes: tuple, broadcast: bool, winner: jax.Array, grad: jax.Array) -> tuple:
    shape = [*grad.shape]
    for axis in axes:
        shape.insert(axis, 2)
    if broadcast:
        window_shape = [2 if axis in axes else 1 for axis in range(len(shape))]
        corner_numbers = jnp.arange(4).reshape(window_shape)
        is_winner = jnp.expand_dims(winner, axes) == corner_numbers
        return (jnp.where(is_winner, jnp.expand_dims(grad, axes), 0),)
    corners = [jnp.where(winner == corner, grad, 0) for corner in range(4)]
    if axes == FOLDED_AXES:
        return (jnp.concatenate(corners, axis=3).reshape(shape),)
    rows = [jnp.concatenate(pair, axis=3) for pair in (corners[:2], corners[2:])]
    return (jnp.concatenate(rows, axis=2).reshape(shape),)


window_maximum.defvjp(_window_forward, _window_backward)


def max_pool(x: jax.Array) -> jax.Array:
    """Pool (N, H, W, C) to (N, H/2, W/2, C). The stock layer's gradient is a slow scatter."""
    return window_maximum(split_into_cells(x), CELL_AXES, broadcast=False)
