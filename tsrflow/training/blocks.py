"""A convolution with batch norm and ReLU, in one form for training and another for inference."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import lax

from tsrflow.training.layers import LAYOUT, channel_sums, convolve

_EPSILON, _MOMENTUM = 1e-5, 0.95


class ConvBlock(nnx.Module):
    """`size` is a multiple of `stride`. Padded, the output is 1 / stride of the input."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int = 3,
        stride: int = 1,
        *,
        padded: bool = True,
        rngs: nnx.Rngs,
    ) -> None:
        shape = size, size, inputs, outputs
        self.kernel = nnx.Param(he_normal(rngs, shape))
        self.scale, self.bias = nnx.Param(jnp.ones(outputs)), nnx.Param(jnp.zeros(outputs))
        self.mean = nnx.BatchStat(jnp.zeros(outputs))
        self.variance = nnx.BatchStat(jnp.ones(outputs))
        self.stride, self.pad = stride, (size - stride) // 2 * padded

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        pads = ((self.pad, self.pad),) * 2
        if not training:
            # The norm is folded into the kernel, so that a runtime sees one plain convolution.
            gain = self.scale[...] / jnp.sqrt(self.variance[...] + _EPSILON)
            strides = self.stride, self.stride
            x = lax.conv_general_dilated(x, self.kernel[...] * gain, strides, pads, None, None, LAYOUT)
            return jax.nn.relu(x + (self.bias[...] - self.mean[...] * gain))

        if self.stride == 1:
            x = convolve(x, self.kernel[...], "SAME" if self.pad else "VALID")
        else:
            # The gradient of a strided convolution multiplies mostly zeros; this form has none.
            kernel = space_to_depth(self.kernel[...].transpose(3, 0, 1, 2), self.stride)
            cells = space_to_depth(jnp.pad(x, ((0, 0), *pads, (0, 0))), self.stride)
            x = convolve(cells, kernel.transpose(1, 2, 3, 0), "VALID")
        mean, variance = _moments(lax.stop_gradient(x))
        self.mean[...] += (1 - _MOMENTUM) * (mean - self.mean[...])
        self.variance[...] += (1 - _MOMENTUM) * (variance - self.variance[...])
        spread = jnp.sqrt(variance + _EPSILON)
        return _norm_relu(x, mean, 1 / spread, self.scale[...], self.bias[...])


def he_normal(rngs: nnx.Rngs, shape: tuple[int, ...]) -> jax.Array:
    """Drawn by NumPy: JAX would compile a generator for each shape, at 0.1 s or more apiece."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(rngs.params())))
    return jnp.asarray(rng.normal(0, (2 / np.prod(shape[:-1])) ** 0.5, shape).astype(np.float32))


def space_to_depth(x: jax.Array, side: int) -> jax.Array:
    count, height, width, channels = x.shape
    cells = x.reshape(count, height // side, side, width // side, side * channels)
    return cells.swapaxes(2, 3).reshape(count, height // side, width // side, -1)


def _means(x: jax.Array) -> jax.Array:
    return channel_sums(x) * (x.shape[-1] / x.size)


def _moments(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    mean = _means(x)
    return mean, jnp.maximum(_means(x * x) - mean * mean, 0)


@jax.custom_vjp
def _norm_relu(
    x: jax.Array, mean: jax.Array, inverse: jax.Array, scale: jax.Array, bias: jax.Array
) -> jax.Array:
    """`mean` and `inverse` must be the batch's own: the gradient for `x` allows for them."""
    return jnp.maximum((x - mean) * (inverse * scale) + bias, 0)


def _norm_relu_backward(saved: tuple, grad: jax.Array) -> tuple:
    x, mean, inverse, scale, bias = saved
    normal = (x - mean) * inverse
    grad = jnp.where(normal * scale + bias > 0, grad, 0)
    for_bias, for_scale = channel_sums(grad), channel_sums(grad * normal)
    share = x.shape[-1] / x.size
    for_x = (inverse * scale) * (grad - share * for_bias - normal * (share * for_scale))
    return for_x, None, None, for_scale, for_bias


_norm_relu.defvjp(lambda *inputs: (_norm_relu(*inputs), inputs), _norm_relu_backward)
