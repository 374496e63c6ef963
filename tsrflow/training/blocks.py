"""A convolution with batch norm and ReLU, in one form for training and another for inference.

Each layer here is called as `layer(x, training)`, where `x` has the shape (N, H, W, C).
"""

import jax
import jax.numpy as jnp
from flax import nnx
from jax import lax

from tsrflow.training.initializers import he_normal
from tsrflow.training.layers import LAYOUT, add_bias, channel_sums, convolve
from tsrflow.training.pooling import max_pool

_EPSILON = 1e-5  # added to batch norm's variance
_MOMENTUM = 0.95  # of batch norm's running averages


class ConvBlock(nnx.Module):
    """A convolution, batch norm and ReLU.

    Args:
        inputs: The number of input channels.
        outputs: The number of output channels.
        size: The kernel's height and width.
        stride: The stride. In training, it must divide the input's height and width.
        padded: Whether to pad the input so that the output is 1 / stride of its size.
        rngs: The source of the initial weights.
    """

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
        self.kernel = nnx.Param(he_normal(rngs.params(), (size, size, inputs, outputs)))
        self.scale = nnx.Param(jnp.ones(outputs))
        self.bias = nnx.Param(jnp.zeros(outputs))
        self.mean = nnx.BatchStat(jnp.zeros(outputs))
        self.variance = nnx.BatchStat(jnp.ones(outputs))
        self.stride = stride
        overhang = size - stride if padded else 0
        before = overhang // 2
        after = overhang - before + overhang % 2  # an odd overhang gets one more
        self.pad = before, after

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        if not training:
            # The norm is folded into the kernel, so that a runtime sees one plain convolution.
            gain = self.scale[...] / jnp.sqrt(self.variance[...] + _EPSILON)
            kernel = self.kernel[...] * gain
            bias = self.bias[...] - self.mean[...] * gain
            return jax.nn.relu(_plain_conv(x, kernel, bias, self.stride, (self.pad, self.pad)))

        x = self._convolve_for_training(x)
        mean, variance = _channel_moments(lax.stop_gradient(x))
        self.mean[...] += (1 - _MOMENTUM) * (mean - self.mean[...])
        self.variance[...] += (1 - _MOMENTUM) * (variance - self.variance[...])
        std = jnp.sqrt(variance + _EPSILON)
        return _norm_relu(x, mean, 1 / std, self.scale[...], self.bias[...])

    def _convolve_for_training(self, x: jax.Array) -> jax.Array:
        if self.stride == 1:
            return convolve(x, self.kernel[...], "SAME" if any(self.pad) else "VALID")
        # The gradient of a strided convolution multiplies mostly zeros. Moving each cell of
        # stride x stride pixels into the channels gives the same result at a stride of 1.
        fill = (0, -len(self.kernel) % self.stride)
        kernel = jnp.pad(self.kernel[...].transpose(3, 0, 1, 2), ((0, 0), fill, fill, (0, 0)))
        kernel = space_to_depth(kernel, self.stride)
        cells = space_to_depth(jnp.pad(x, ((0, 0), self.pad, self.pad, (0, 0))), self.stride)
        return convolve(cells, kernel.transpose(1, 2, 3, 0), "VALID")


class Pointwise(nnx.Module):
    """A detector's last layer: a 1x1 convolution whose outputs start close to `bias`."""

    def __init__(self, inputs: int, bias: tuple[float, ...], rngs: nnx.Rngs) -> None:
        self.kernel = nnx.Param(0.1 * he_normal(rngs.params(), (1, 1, inputs, len(bias))))
        self.bias = nnx.Param(jnp.array(bias))

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        if training:
            return add_bias(convolve(x, self.kernel[...], "VALID"), self.bias[...])
        return _plain_conv(x, self.kernel[...], self.bias[...], stride=1, pads=((0, 0), (0, 0)))


def _plain_conv(
    x: jax.Array, kernel: jax.Array, bias: jax.Array, stride: int, pads: tuple
) -> jax.Array:
    """Convolve with the one standard operator that ONNX runtimes optimise."""
    size, _, inputs, outputs = kernel.shape
    strides = stride, stride
    if size == stride > 1 and inputs < 8:
        # On so few channels, a runtime's int8 kernels are no faster than its float ones. So each
        # row of the window becomes channels.
        x = x.reshape(*x.shape[:2], -1, size * inputs)
        kernel = kernel.reshape(size, 1, -1, outputs)
        strides = stride, 1
    return lax.conv_general_dilated(x, kernel, strides, pads, dimension_numbers=LAYOUT) + bias


def pool(x: jax.Array, training: bool) -> jax.Array:
    """Max-pool by 2x2: with the fast gradient in training, and as one operator at inference."""
    return max_pool(x) if training else nnx.max_pool(x, window_shape=(2, 2), strides=(2, 2))


def space_to_depth(x: jax.Array, size: int) -> jax.Array:
    """Rearrange (N, H, W, C) into (N, H / size, W / size, size * size * C)."""
    count, height, width, channels = x.shape
    cells = x.reshape(count, height // size, size, width // size, size * channels)
    return cells.swapaxes(2, 3).reshape(count, height // size, width // size, -1)


def _channel_means(x: jax.Array) -> jax.Array:
    return channel_sums(x) * (x.shape[-1] / x.size)


def _channel_moments(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    mean = _channel_means(x)
    variance = jnp.maximum(_channel_means(x * x) - mean * mean, 0)
    return mean, variance


@jax.custom_vjp
def _norm_relu(
    x: jax.Array, mean: jax.Array, inverse_std: jax.Array, scale: jax.Array, bias: jax.Array
) -> jax.Array:
    """`mean` and `inverse_std` must be those of `x`, as the gradient for `x` includes theirs."""
    return jnp.maximum((x - mean) * (inverse_std * scale) + bias, 0)


def _norm_relu_backward(saved: tuple, grad: jax.Array) -> tuple:
    x, mean, inverse_std, scale, bias = saved
    normalized = (x - mean) * inverse_std
    grad = jnp.where(normalized * scale + bias > 0, lax.optimization_barrier(grad), 0)
    bias_grad = channel_sums(grad)
    scale_grad = channel_sums(grad * normalized)
    share = x.shape[-1] / x.size  # of one value in its channel's mean
    x_grad = (inverse_std * scale) * (grad - share * bias_grad - normalized * (share * scale_grad))
    return x_grad, None, None, scale_grad, bias_grad


_norm_relu.defvjp(lambda *inputs: (_norm_relu(*inputs), inputs), _norm_relu_backward)
