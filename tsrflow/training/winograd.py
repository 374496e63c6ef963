"""A convolution with about half the products, by Winograd's minimal filtering down the rows.

A strip of m output rows under a kernel of r rows takes m + r - 1 convolutions of one row, where
the direct form takes m * r. The two differ by about 1e-5 of their size. Filtering along both axes
saves more products, but loses that again in moving memory.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_POINTS = 0, 1, -1, 0.5, -2, 2  # and infinity; with these, rounding errors stay small
_STRIPS = 4, 5, 3
_FEWEST_CHANNELS, _FEWEST_PRODUCTS = 20, 6e7  # below which it does not repay its longer compiling


def pays(x: jax.Array, kernel: jax.Array) -> bool:
    """Never on a GPU, whose own library picks among such forms, in its own precision."""
    size, _, inputs, outputs = kernel.shape
    if not all(isinstance(side, int) for side in x.shape) or jax.default_backend() != "cpu":
        return False
    is_large = x.size * size * size * outputs >= _FEWEST_PRODUCTS
    return size in (2, 3) and min(inputs, outputs) >= _FEWEST_CHANNELS and is_large


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def winograd(x: jax.Array, kernel: jax.Array, pad: int) -> jax.Array:
    """At stride 1, with `pad` zeros all round."""
    return _forward(x, kernel, pad)[0]


def _forward(x: jax.Array, kernel: jax.Array, pad: int) -> tuple[jax.Array, tuple]:
    size = len(kernel)
    height = x.shape[1] + 2 * pad - size + 1
    strip, for_inputs, for_kernel, for_products = _transforms(height, size)
    inputs = _mixed(for_inputs, _rows(x, pad, -(-height // strip), strip, len(for_inputs)))
    pairs = zip(inputs, _mixed(for_kernel, list(kernel)), for_products, strict=True)
    shares = (
        _along_rows(rows, taps, pad)[:, :, None] * weights[:, None, None]
        for rows, taps, weights in pairs
    )
    strips = functools.reduce(jnp.add, shares)
    whole = lax.optimization_barrier(strips).reshape(len(x), -1, *strips.shape[3:])
    return whole[:, :height], (inputs, kernel)


def _backward(pad: int, saved: tuple, grad: jax.Array) -> tuple[jax.Array, jax.Array]:
    inputs, kernel = saved
    strip, _, for_kernel, for_products = _transforms(grad.shape[1], len(kernel))
    grad = lax.optimization_barrier(grad)
    products = _mixed(for_products, _rows(grad, 0, inputs[0].shape[1], strip, strip))
    for_taps = [
        jax.vjp(functools.partial(_along_rows, rows, pad=pad), kernel[0])[1](product)[0]
        for rows, product in zip(inputs, products, strict=True)
    ]
    for_x = winograd(grad, kernel[::-1, ::-1].swapaxes(2, 3), len(kernel) - 1 - pad)
    return for_x, jnp.stack(_mixed(for_kernel.T, for_taps))


winograd.defvjp(_forward, _backward)


@functools.cache
def _transforms(height: int, size: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """The cheapest strip, and Toom and Cook's matrices for it, each with a row for each point."""
    strip = min(_STRIPS, key=lambda rows: -(-height // rows) * (rows + size - 1))
    points = np.array(_POINTS[: strip + size - 2])

    def powers(terms: int) -> np.ndarray:
        return np.vstack([points[:, None] ** np.arange(terms), np.eye(terms)[-1]])

    interpolation = np.linalg.inv(powers(len(points) + 1)).T.round(12)
    return strip, interpolation, powers(size), powers(strip).astype(np.float32)


def _rows(x: jax.Array, above: int, strips: int, step: int, count: int) -> list[jax.Array]:
    """The first row of every strip, then the second, and so on. Zeros fill what `x` lacks."""
    last = (strips - 1) * step
    x = lax.optimization_barrier(x)
    x = jnp.pad(x, ((0, 0), (above, last + count - above - x.shape[1]), (0, 0), (0, 0)))
    return [x[:, row : row + last + 1 : step] for row in range(count)]


def _mixed(matrix: np.ndarray, parts: Sequence[jax.Array]) -> list[jax.Array]:
    return [
        functools.reduce(jnp.add, (float(row[i]) * parts[i] for i in np.flatnonzero(row).tolist()))
        for row in matrix
    ]


def _along_rows(rows: jax.Array, taps: jax.Array, pad: int) -> jax.Array:
    layout = "NHWC", "HWIO", "NHWC"
    return lax.conv_general_dilated(
        rows, taps[None], (1, 1), ((0, 0), (pad, pad)), None, None, layout
    )
