"""Layers in the forms that XLA runs fastest on a CPU. Each equals a stock Flax layer.

Images are (N, H, W, C). `key` is the random key of a training step, and None at inference.
"""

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
from tsrflow.training.pooling import CELL_AXES, FOLDED_AXES, cells_of, window_maximum
from tsrflow.training.winograd import pays, winograd

LAYOUT = ("NHWC", "HWIO", "NHWC")
_NARROW = 16
_SMALL_PATCH, _FEW_IMAGES = 64, 4
_IS_EXPORT = ContextVar("is_export", default=False)


@contextmanager
def for_export() -> Iterator[None]:
    """Other runtimes want one operator where XLA is faster with dozens."""
    token = _IS_EXPORT.set(True)
    try:
        yield
    finally:
        _IS_EXPORT.reset(token)


def convolve(x: jax.Array, kernel: jax.Array, padding: Any) -> jax.Array:
    size, _, inputs, outputs = kernel.shape
    is_few = isinstance(x.shape[0], int) and x.shape[0] < _FEW_IMAGES  # it is a symbol in an export
    if not is_few and pays(x, kernel):
        return winograd(x, kernel, size // 2 if padding == "SAME" else 0)
    if size > 1 and not is_few and (size * size * inputs > _SMALL_PATCH or outputs < 32):
        return lax.conv_general_dilated(x, kernel, (1, 1), padding, dimension_numbers=LAYOUT)
    # For small patches and few images, a matrix product has the faster gradient.
    patches = jnp.concatenate(_shifts(x, size, padding), axis=3)
    products = patches.reshape(-1, patches.shape[3]) @ kernel.reshape(-1, outputs)
    return products.reshape(*patches.shape[:3], outputs)


def _shifts(x: jax.Array, size: int, padding: Any = "SAME") -> list[jax.Array]:
    """What each tap of a kernel sees."""
    x = _same_padded(x, size) if padding == "SAME" else x
    height, width = x.shape[1] - size + 1, x.shape[2] - size + 1
    return [x[:, i : i + height, j : j + width] for i in range(size) for j in range(size)]


def _same_padded(x: jax.Array, size: int) -> jax.Array:
    return jnp.pad(x, ((0, 0), (size // 2, size // 2), (size // 2, size // 2), (0, 0)))


class Conv(nnx.Conv):
    """A square convolution of odd size and stride 1."""

    def __init__(
        self, inputs: int, outputs: int, size: int, padding: str = "VALID", *, rngs: nnx.Rngs
    ) -> None:
        super().__init__(
            inputs, outputs, (size, size), padding=padding, kernel_init=he_truncated, rngs=rngs
        )

    def __call__(self, x: jax.Array, out_sharding: Any = None) -> jax.Array:
        return add_bias(convolve(x, self.kernel[...], self.padding), self._bias())

    def pooled(self, x: jax.Array) -> jax.Array:
        """`max_pool(self(x))`. The bias is added last, to a quarter of the values."""
        size, _, inputs, outputs = self.kernel.shape
        if outputs > _NARROW and inputs > 3:
            cells = cells_of(convolve(x, self.kernel[...], self.padding))
            return add_bias(window_maximum(cells, CELL_AXES, size > 1), self._bias())
        # Few channels leave vector units idle. So fold each 2x2 cell of the input into channels,
        # and get each pooling window as channels too, from the kernel at its four offsets.
        offsets = [((i, 1 - i), (j, 1 - j), (0, 0), (0, 0)) for i in (0, 1) for j in (0, 1)]
        kernel = jnp.concatenate([jnp.pad(self.kernel[...], pads) for pads in offsets], axis=3)
        side = (size + 1) // 2
        kernel = kernel.reshape(side, 2, side, 2, inputs, -1).swapaxes(1, 2)
        x = cells_of(_same_padded(x, size) if self.padding == "SAME" else x).swapaxes(2, 3)
        windows = convolve(
            x.reshape(*x.shape[:3], -1), kernel.reshape(side, side, 4 * inputs, -1), "VALID"
        )
        windows = windows.reshape(*windows.shape[:3], 2, 2, outputs)
        return add_bias(window_maximum(windows, FOLDED_AXES, False), self._bias())

    def _bias(self) -> jax.Array:
        assert self.bias is not None
        return self.bias[...]


Linear = partial(nnx.Linear, kernel_init=lecun_truncated)


class Dense(nnx.Linear):
    """For wide inputs, whose gradient it finds faster than `Linear` does."""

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
    # The barriers make XLA transpose the small gradient, where it would read the kernel crosswise.
    x, kernel = saved
    return lax.optimization_barrier(kernel @ lax.optimization_barrier(grad.T)).T, x.T @ grad


_product.defvjp(lambda x, kernel: (x @ kernel, (x, kernel)), _product_backward)


def channel_sums(x: jax.Array) -> jax.Array:
    # As a matrix product: XLA's own reduction over leading axes is not vectorised.
    if len(x) < _FEW_IMAGES and x.ndim == 4:
        x = x.reshape(-1, *x.shape[2:])
    return (jnp.ones(len(x), x.dtype) @ flatten(x)).reshape(-1, x.shape[-1]).sum(axis=0)


@jax.custom_vjp
def add_bias(x: jax.Array, bias: jax.Array) -> jax.Array:
    return x + bias


add_bias.defvjp(lambda x, bias: (x + bias, None), lambda _, grad: (grad, channel_sums(grad)))


class DepthwiseConv(nnx.Conv):
    """A padded depthwise convolution as shifted products; XLA's grouped form is far slower."""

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
                x, self.kernel[...], (1, 1), "SAME", None, None, LAYOUT, x.shape[3]
            )
        return _depthwise(x, self.kernel[...][:, :, 0])


@jax.custom_vjp
def _depthwise(x: jax.Array, kernel: jax.Array) -> jax.Array:
    taps = kernel.reshape(-1, kernel.shape[2])
    products = [shifted * tap for shifted, tap in zip(_shifts(x, len(kernel)), taps, strict=True)]
    return sum(products[1:], products[0])


def _depthwise_backward(saved: tuple[jax.Array, jax.Array], grad: jax.Array) -> tuple:
    # Written out, because the automatic gradient pads and adds one whole image for each tap.
    x, kernel = saved
    taps = [channel_sums(shifted * grad) for shifted in _shifts(x, len(kernel))]
    return _depthwise(grad, kernel[::-1, ::-1]), jnp.stack(taps).reshape(kernel.shape)


_depthwise.defvjp(lambda x, kernel: (_depthwise(x, kernel), (x, kernel)), _depthwise_backward)


def dropout(x: jax.Array, rate: float, key: jax.Array | None, site: int) -> jax.Array:
    """Dropout at `rate`, rounded to 1/256. `site` tells apart the uses of one key."""
    level = min(round(rate * 256), 255)
    if key is None or level == 0:
        return x
    # Random words are dear on a CPU, so each one decides four values.
    words = jax.random.bits(jax.random.fold_in(key, site), (len(x), -(-x[0].size // 4)), "uint32")
    draws = lax.bitcast_convert_type(words, jnp.uint8).reshape(len(x), -1)[:, : x[0].size]
    return jnp.where(draws.reshape(x.shape) >= level, x * (256 / (256 - level)), 0)


def flatten(x: jax.Array) -> jax.Array:
    return x.reshape(x.shape[0], -1)
