"""Layers in the forms that XLA runs fastest on a CPU. Each computes what a stock Flax layer does.

Images have the shape (N, H, W, C), and kernels the shape (size, size, inputs, outputs).
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax

from tsrflow.training.initializers import he_truncated, lecun_truncated
from tsrflow.training.pooling import CELL_AXES, FOLDED_AXES, split_into_cells, window_maximum
from tsrflow.training.winograd import is_winograd_faster, winograd

LAYOUT = ("NHWC", "HWIO", "NHWC")
_FEW_CHANNELS = 16  # this many outputs, or fewer, leave a CPU's vector units idle
_SMALL_PATCH = 64  # values under one position of a kernel
_FEW_IMAGES = 4  # in a batch
_IS_EXPORT = ContextVar("is_export", default=False)


@contextmanager
def for_export() -> Iterator[None]:
    """Within this context, layers use one standard operator where XLA is faster with dozens."""
    token = _IS_EXPORT.set(True)
    try:
        yield
    finally:
        _IS_EXPORT.reset(token)


def convolve(x: jax.Array, kernel: jax.Array, padding: Any) -> jax.Array:
    """Convolve at stride 1, in whichever of three forms is fastest for these shapes.

    Args:
        x: Images with the shape (N, H, W, inputs).
        kernel: A square kernel with the shape (size, size, inputs, outputs).
        padding: `SAME` or `VALID`.

    Returns:
        An array with the shape (N, H', W', outputs).
    """
    size, _, inputs, outputs = kernel.shape
    # In an export the batch size is a symbol, not an int.
    is_small_batch = isinstance(x.shape[0], int) and x.shape[0] < _FEW_IMAGES
    if not is_small_batch and is_winograd_faster(x, kernel):
        return winograd(x, kernel, size // 2 if padding == "SAME" else 0)
    if size > 1 and not is_small_batch and (size * size * inputs > _SMALL_PATCH or outputs < 32):
        return lax.conv_general_dilated(x, kernel, (1, 1), padding, dimension_numbers=LAYOUT)
    # For small patches and few images, a matrix product has the faster gradient.
    patches = jnp.concatenate(_shifted_views(x, size, padding), axis=3)
    products = patches.reshape(-1, patches.shape[3]) @ kernel.reshape(-1, outputs)
    return products.reshape(*patches.shape[:3], outputs)


def _shifted_views(x: jax.Array, size: int, padding: Any = "SAME") -> list[jax.Array]:
    """Return the part of `x` that each tap of a kernel multiplies, row by row."""
    if padding == "SAME":
        x = _pad_same(x, size)
    height = x.shape[1] - size + 1
    width = x.shape[2] - size + 1
    return [x[:, i : i + height, j : j + width] for i in range(size) for j in range(size)]


def _pad_same(x: jax.Array, size: int) -> jax.Array:
    return jnp.pad(x, ((0, 0), (size // 2, size // 2), (size // 2, size // 2), (0, 0)))


class Conv(nnx.Conv):
    """`nnx.Conv` with a square kernel of odd `size` and a stride of 1."""

    def __init__(
        self, inputs: int, outputs: int, size: int, padding: str = "VALID", *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(
            inputs, outputs, (size, size), padding=padding, kernel_init=he_truncated, rngs=rngs
        )

    def __call__(self, x: jax.Array, out_sharding: Any = None) -> jax.Array:
        return add_bias(convolve(x, self.kernel[...], self.padding), self._bias())

    def pooled(self, x: jax.Array) -> jax.Array:
        """Return `max_pool(self(x))`, but add the bias last, to only a quarter of the values."""
        _, _, inputs, outputs = self.kernel.shape
        if outputs > _FEW_CHANNELS and inputs > 3:
            cells = split_into_cells(convolve(x, self.kernel[...], self.padding))
            maxima = window_maximum(cells, CELL_AXES, broadcast=len(self.kernel) > 1)
        else:
            maxima = window_maximum(self._folded_windows(x), FOLDED_AXES, broadcast=False)
        return add_bias(maxima, self._bias())

    def _folded_windows(self, x: jax.Array) -> jax.Array:
        """Convolve into pooling windows with the shape (N, H'/2, W'/2, 2, 2, outputs).

        Few channels leave vector units idle. So each 2x2 cell of the input is folded into the
        channels, and each pooling window comes out as channels too, from the kernel at its four
        offsets.
        """
        size, _, inputs, outputs = self.kernel.shape
        offsets = [((i, 1 - i), (j, 1 - j), (0, 0), (0, 0)) for i in (0, 1) for j in (0, 1)]
        kernel = jnp.concatenate([jnp.pad(self.kernel[...], pads) for pads in offsets], axis=3)
        folded_size = (size + 1) // 2
        kernel = kernel.reshape(folded_size, 2, folded_size, 2, inputs, -1).swapaxes(1, 2)
        if self.padding == "SAME":
            x = _pad_same(x, size)
        cells = split_into_cells(x).swapaxes(2, 3)
        folded_input = cells.reshape(*cells.shape[:3], -1)
        folded_kernel = kernel.reshape(folded_size, folded_size, 4 * inputs, -1)
        windows = convolve(folded_input, folded_kernel, "VALID")
        return windows.reshape(*windows.shape[:3], 2, 2, outputs)

    def _bias(self) -> jax.Array:
        assert self.bias is not None
        return self.bias[...]


# `nnx.Linear`, with initial weights that need no compiling.
Linear = partial(nnx.Linear, kernel_init=lecun_truncated)


class Dense(nnx.Linear):
    """`nnx.Linear` with a faster gradient for wide inputs."""

    def __init__(
        self, inputs: int, outputs: int, kernel_init: Any = lecun_truncated, *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(inputs, outputs, kernel_init=kernel_init, rngs=rngs)

    def __call__(self, x: jax.Array, out_sharding: Any = None) -> jax.Array:
        assert self.bias is not None
        return _product(x, self.kernel[...]) + self.bias[...]


@jax.custom_vjp
def _product(x: jax.Array, kernel: jax.Array) -> jax.Array:
    return x @ kernel


def _product_backward(saved: tuple[jax.Array, jax.Array], grad: jax.Array) -> tuple:
    # The barriers make XLA transpose the small gradient, where it would read the kernel by columns.
    x, kernel = saved
    x_grad = lax.optimization_barrier(kernel @ lax.optimization_barrier(grad.T)).T
    kernel_grad = x.T @ grad
    return x_grad, kernel_grad


_product.defvjp(lambda x, kernel: (x @ kernel, (x, kernel)), _product_backward)


def channel_sums(x: jax.Array) -> jax.Array:
    """Sum an array with the shape (N, ..., C) over all axes but the last."""
    # A matrix product does this, because XLA's reduction over leading axes is not vectorised.
    if len(x) < _FEW_IMAGES and x.ndim == 4:
        x = x.reshape(-1, *x.shape[2:])
    return (jnp.ones(len(x), x.dtype) @ flatten(x)).reshape(-1, x.shape[-1]).sum(axis=0)


@jax.custom_vjp
def add_bias(x: jax.Array, bias: jax.Array) -> jax.Array:
    """Return `x + bias`, with a gradient that uses `channel_sums`."""
    return x + bias


add_bias.defvjp(lambda x, bias: (x + bias, None), lambda _, grad: (grad, channel_sums(grad)))


class DepthwiseConv(nnx.Conv):
    """A padded depthwise convolution as shifted products. XLA's grouped form is far slower."""

    def __init__(self, channels: int, size: int, *, rngs: nnx.Rngs) -> None:
        super().__init__(
            channels,
            channels,
            (size, size),
            feature_group_count=channels,
            use_bias=False,
            kernel_init=lecun_truncated,
            rngs=rngs,
        )

    def __call__(self, x: jax.Array, out_sharding: Any = None) -> jax.Array:
        if _IS_EXPORT.get():
            return lax.conv_general_dilated(
                x,
                self.kernel[...],
                window_strides=(1, 1),
                padding="SAME",
                dimension_numbers=LAYOUT,
                feature_group_count=x.shape[3],
            )
        return _depthwise(x, self.kernel[...][:, :, 0])


@jax.custom_vjp
def _depthwise(x: jax.Array, kernel: jax.Array) -> jax.Array:
    taps = kernel.reshape(-1, kernel.shape[2])
    views = _shifted_views(x, len(kernel))
    products = [view * tap for view, tap in zip(views, taps, strict=True)]
    return sum(products[1:], products[0])


def _depthwise_backward(saved: tuple[jax.Array, jax.Array], grad: jax.Array) -> tuple:
    # Written out, because the automatic gradient pads and adds one whole image for each tap.
    x, kernel = saved
    tap_grads = [channel_sums(view * grad) for view in _shifted_views(x, len(kernel))]
    x_grad = _depthwise(grad, kernel[::-1, ::-1])
    return x_grad, jnp.stack(tap_grads).reshape(kernel.shape)


_depthwise.defvjp(lambda x, kernel: (_depthwise(x, kernel), (x, kernel)), _depthwise_backward)


class Dropout(nnx.Module):
    """`nnx.Dropout` at a rate rounded to 1/256, which needs a quarter of the random numbers.

    The training loop sets its key at each step. It draws one mask per key, so use one instance for
    each place in a network.
    """

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.deterministic = False  # set by `train()` and `eval()`
        self.key = nnx.RngKey(jax.random.key(0), tag="dropout")

    def __call__(self, x: jax.Array) -> jax.Array:
        return x if self.deterministic else dropout(x, self.rate, self.key[...])


def dropout(x: jax.Array, rate: float, key: jax.Array) -> jax.Array:
    """Zero a share `rate` of the values in `x` (N, ...), and scale the others to keep the mean."""
    threshold = min(round(rate * 256), 255)
    if threshold == 0:
        return x
    # Random numbers are slow on a CPU, so each byte of a 32-bit word decides one value.
    values_per_image = x[0].size
    words = jax.random.bits(key, (len(x), math.ceil(values_per_image / 4)), "uint32")
    draws = lax.bitcast_convert_type(words, jnp.uint8).reshape(len(x), -1)[:, :values_per_image]
    return jnp.where(draws.reshape(x.shape) >= threshold, x * (256 / (256 - threshold)), 0)


def flatten(x: jax.Array) -> jax.Array:
    """Reshape (N, ...) to (N, features)."""
    return x.reshape(x.shape[0], -1)
