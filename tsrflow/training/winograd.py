"""A convolution with about half the products, by Winograd's minimal filtering down the rows.

The output is computed in strips. A strip of m rows under a kernel of r rows takes m + r - 1
convolutions of one row, where the direct form takes m * r. The two results differ by about 1e-5 of
their size. Filtering along both axes would save more products, but loses that in moving memory.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

# The interpolation points, besides infinity. With these, rounding errors stay small.
_POINTS = (0, 1, -1, 0.5, -2, 2)
_STRIP_HEIGHTS = (4, 5, 3)  # in order of preference
# Below either of these, the faster step does not repay the longer compiling.
_MIN_CHANNELS = 20
_MIN_PRODUCTS = 6e7


class _Transforms(NamedTuple):
    """The height of a strip, and its Toom-Cook matrices, each with one row per point."""

    strip_height: int
    for_inputs: np.ndarray
    for_kernel: np.ndarray
    for_outputs: np.ndarray


def is_winograd_faster(x: jax.Array, kernel: jax.Array) -> bool:
    """Tell whether `winograd` is worth using. It never is on a GPU, whose library has its own."""
    size, _, inputs, outputs = kernel.shape
    has_fixed_shape = all(isinstance(length, int) for length in x.shape)
    if not has_fixed_shape or jax.default_backend() != "cpu":
        return False
    is_large = x.size * size * size * outputs >= _MIN_PRODUCTS
    return size in (2, 3) and min(inputs, outputs) >= _MIN_CHANNELS and is_large


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def winograd(x: jax.Array, kernel: jax.Array, pad: int) -> jax.Array:
    """Convolve at stride 1.

    Args:
        x: Images with the shape (N, H, W, inputs).
        kernel: A kernel with the shape (size, size, inputs, outputs), where size is 2 or 3.
        pad: The number of zeros to add on each side of the images.

    Returns:
        An array with the shape (N, H + 2 * pad - size + 1, W + 2 * pad - size + 1, outputs).
    """
    return _forward(x, kernel, pad)[0]


def _forward(x: jax.Array, kernel: jax.Array, pad: int) -> tuple[jax.Array, tuple]:
    size = len(kernel)
    height = x.shape[1] + 2 * pad - size + 1
    transforms = _transforms(height, size)
    input_rows = _strip_rows(
        x,
        pad_above=pad,
        strips=math.ceil(height / transforms.strip_height),
        step=transforms.strip_height,
        count=len(transforms.for_inputs),
    )
    inputs = _combine(transforms.for_inputs, input_rows)
    kernels = _combine(transforms.for_kernel, list(kernel))
    terms = (
        _convolve_rows(rows, taps, pad)[:, :, None] * weights[:, None, None]
        for rows, taps, weights in zip(inputs, kernels, transforms.for_outputs, strict=True)
    )
    strips = functools.reduce(jnp.add, terms)  # (N, strips, strip height, W, outputs)
    output = lax.optimization_barrier(strips).reshape(len(x), -1, *strips.shape[3:])
    return output[:, :height], (inputs, kernel)


def _backward(pad: int, saved: tuple, grad: jax.Array) -> tuple[jax.Array, jax.Array]:
    inputs, kernel = saved
    transforms = _transforms(grad.shape[1], len(kernel))
    grad = lax.optimization_barrier(grad)
    grad_rows = _strip_rows(
        grad,
        pad_above=0,
        strips=inputs[0].shape[1],
        step=transforms.strip_height,
        count=transforms.strip_height,
    )
    tap_grads = []
    for rows, term_grad in zip(inputs, _combine(transforms.for_outputs, grad_rows), strict=True):
        _, pull_back = jax.vjp(functools.partial(_convolve_rows, rows, pad=pad), kernel[0])
        tap_grads.append(pull_back(term_grad)[0])
    x_grad = winograd(grad, kernel[::-1, ::-1].swapaxes(2, 3), len(kernel) - 1 - pad)
    return x_grad, jnp.stack(_combine(transforms.for_kernel.T, tap_grads))


winograd.defvjp(_forward, _backward)


@functools.cache
def _transforms(height: int, size: int) -> _Transforms:
    """Choose the strip height with the fewest convolutions, and compute its matrices."""
    strip = min(_STRIP_HEIGHTS, key=lambda rows: math.ceil(height / rows) * (rows + size - 1))
    points = np.array(_POINTS[: strip + size - 2])

    def vandermonde(terms: int) -> np.ndarray:
        at_infinity = np.eye(terms)[-1]
        return np.vstack([points[:, None] ** np.arange(terms), at_infinity])

    return _Transforms(
        strip_height=strip,
        for_inputs=np.linalg.inv(vandermonde(len(points) + 1)).T.round(12),
        for_kernel=vandermonde(size),
        for_outputs=vandermonde(strip).astype(np.float32),
    )


def _strip_rows(
    x: jax.Array, pad_above: int, strips: int, step: int, count: int
) -> list[jax.Array]:
    """Return the first row of every strip, then the second, and so on, padding with zeros."""
    last_start = (strips - 1) * step
    pad_below = last_start + count - pad_above - x.shape[1]
    x = lax.optimization_barrier(x)
    x = jnp.pad(x, ((0, 0), (pad_above, pad_below), (0, 0), (0, 0)))
    return [x[:, row : row + last_start + 1 : step] for row in range(count)]


def _combine(matrix: np.ndarray, parts: Sequence[jax.Array]) -> list[jax.Array]:
    """Multiply a small matrix by a list of arrays, skipping the matrix's zeros."""
    combined = []
    for row in matrix:
        terms = (float(row[i]) * parts[i] for i in np.flatnonzero(row).tolist())
        combined.append(functools.reduce(jnp.add, terms))
    return combined


def _convolve_rows(rows: jax.Array, taps: jax.Array, pad: int) -> jax.Array:
    return lax.conv_general_dilated(
        rows,
        taps[None],
        window_strides=(1, 1),
        padding=((0, 0), (pad, pad)),
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
    )
