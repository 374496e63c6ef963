"""A convolution with batch norm and ReLU, in one form for training and another for inference."""

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax

from tsrflow.training.initializers import he_normal
from tsrflow.training.layers import LAYOUT, add_bias, channel_sums, convolve
from tsrflow.training.pooling import max_pool

_EPSILON, _MOMENTUM = 1e-5, 0.95


class ConvBlock(nnx.Module):
    """Padded, the output is 1 / stride of the input. Training needs sides that divide by it."""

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
        self.kernel = nnx.Param(he_normal(rngs.params(), shape))
        self.scale, self.bias = nnx.Param(jnp.ones(outputs)), nnx.Param(jnp.zeros(outputs))
        self.mean = nnx.BatchStat(jnp.zeros(outputs))
        self.variance = nnx.BatchStat(jnp.ones(outputs))
        extra = (size - stride) * padded
        self.stride = stride
        self.pad = extra // 2, extra - extra // 2 + extra % 2  # odd sizes: one more

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        pads = (self.pad,) * 2
        if not training:
            # The norm is folded into the kernel, so that a runtime sees one plain convolution.
            gain = self.scale[...] / jnp.sqrt(self.variance[...] + _EPSILON)
            kernel, bias = self.kernel[...] * gain, self.bias[...] - self.mean[...] * gain
            return jax.nn.relu(_plain(x, kernel, bias, self.stride, pads))

        if self.stride == 1:
            x = convolve(x, self.kernel[...], "SAME" if any(self.pad) else "VALID")
        else:
            # The gradient of a strided convolution multiplies mostly zeros; this form has none.
            filled = ((0, 0), *[(0, -len(self.kernel) % self.stride)] * 2, (0, 0))
            kernel = jnp.pad(self.kernel[...].transpose(3, 0, 1, 2), filled)
            kernel = space_to_depth(kernel, self.stride)
            cells = space_to_depth(jnp.pad(x, ((0, 0), *pads, (0, 0))), self.stride)
            x = convolve(cells, kernel.transpose(1, 2, 3, 0), "VALID")
        mean, variance = _moments(lax.stop_gradient(x))
        self.mean[...] += (1 - _MOMENTUM) * (mean - self.mean[...])
        self.variance[...] += (1 - _MOMENTUM) * (variance - self.variance[...])
        spread = jnp.sqrt(variance + _EPSILON)
        return _norm_relu(x, mean, 1 / spread, self.scale[...], self.bias[...])


class Pointwise(nnx.Module):
    """A detector's last layer: a 1x1 convolution that starts out giving about `bias`."""

    def __init__(self, inputs: int, bias: tuple[float, ...], rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(0.1 * he_normal(rngs.params(), (1, 1, inputs, len(bias))))
        self.bias = nnx.Param(jnp.array(bias))

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        if training:
            return add_bias(convolve(x, self.kernel[...], "VALID"), self.bias[...])
        return _plain(x, self.kernel[...], self.bias[...], 1, ((0, 0), (0, 0)))


def _plain(x: jax.Array, kernel: jax.Array, bias: jax.Array, stride: int, pads: tuple) -> jax.Array:
    size, _, inputs, outputs = kernel.shape
    strides = stride, stride
    if size == stride > 1 and inputs < 8:
        # A row of the window as channels: on so few, a runtime's int8 kernels are no faster.
        x = x.reshape(*x.shape[:2], -1, size * inputs)
        kernel, strides = kernel.reshape(size, 1, -1, outputs), (stride, 1)
    return lax.conv_general_dilated(x, kernel, strides, pads, None, None, LAYOUT) + bias


def pool(x: jax.Array, training: bool) -> jax.Array:
    return max_pool(x) if training else nnx.max_pool(x, window_shape=(2, 2), strides=(2, 2))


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
    grad = jnp.where(normal * scale + bias > 0, lax.optimization_barrier(grad), 0)
    for_bias, for_scale = channel_sums(grad), channel_sums(grad * normal)
    share = x.shape[-1] / x.size
    for_x = (inverse * scale) * (grad - share * for_bias - normal * (share * for_scale))
    return for_x, None, None, for_scale, for_bias


_norm_relu.defvjp(lambda *inputs: (_norm_relu(*inputs), inputs), _norm_relu_backward)
