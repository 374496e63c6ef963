"""The layers of Xie et al.'s Table 7, with a multiplier on every width."""

import jax
import jax.numpy as jnp
from flax import nnx

from tsrflow.training.blocks import ConvBlock, Pointwise
from tsrflow.training.layers import DepthwiseConv

# However small the multiplier is, layers keep this many channels. With fewer, they hardly learn.
_MIN_CHANNELS = 32
_MIN_STEM_CHANNELS = 16
_MIN_HEAD_CHANNELS = 16
# The starting bias of a head's logit and four offsets. Nearly every anchor is background.
_HEAD_BIAS = (-4.0, 0, 0, 0, 0)

_HEAD = "head"
_POOL = "pool"
# A tuple is a convolution's channels, size and stride. A number is a separable one's channels.
_LAYERS = (
    (64, 7, 2), _POOL, (128, 5, 2), (64, 3, 2), _HEAD,
    128, 128, 128, 128, 256, 256, 64, _HEAD,
    *[512] * 5, _HEAD,
    *[512] * 5, _HEAD,
    512, 1024, 64, _HEAD,
    512, 128, _HEAD,
    (64, 3, 1), _POOL, (64, 1, 1), (64, 3, 1), _HEAD,
    (64, 1, 1), (64, 3, 1), (64, 3, 1), (128, 3, 2), _HEAD,
    (64, 1, 1), (64, 3, 1), (64, 3, 1), (64, 3, 1), _HEAD,
)  # fmt: skip
# The channels of the nine heads, in order.
_HEAD_CHANNELS = (64, 64, 64, 64, 64, 128, 64, 128, 64)


class Separable(nnx.Module):
    """A depthwise-separable convolution.

    The residual connection is not in the paper. Without it, a narrow network hardly learns.
    """

    def __init__(self, inputs: int, outputs: int, rngs: nnx.Rngs) -> None:
        self.depthwise = DepthwiseConv(inputs, 3, rngs=rngs)
        self.pointwise = ConvBlock(inputs, outputs, 1, rngs=rngs)

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        y = self.pointwise(self.depthwise(x), training)
        return x + y / 2 if x.shape == y.shape else y


class Pool(nnx.Module):
    """A 3x3 max pool with stride 1. It pads with zeros, so its input must come from a ReLU."""

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        x = jnp.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
        x = jnp.maximum(jnp.maximum(x[:, :-2], x[:, 1:-1]), x[:, 2:])
        return jnp.maximum(jnp.maximum(x[:, :, :-2], x[:, :, 1:-1]), x[:, :, 2:])


class Head(nnx.Module):
    """A prediction head, from features (N, H, W, C) to a logit and four offsets, (N, H * W, 5)."""

    def __init__(self, inputs: int, channels: int, rngs: nnx.Rngs) -> None:
        # The paper's two parallel 3x3 convolutions, as one with twice the channels.
        self.hidden = ConvBlock(inputs, 2 * channels, rngs=rngs)
        self.output = Pointwise(2 * channels, _HEAD_BIAS, rngs)

    def __call__(self, x: jax.Array, training: bool) -> jax.Array:
        return self.output(self.hidden(x, training), training).reshape(x.shape[0], -1, 5)


class Net(nnx.Module):
    """The whole network. `width` multiplies the channels of every layer."""

    def __init__(self, width: float, rngs: nnx.Rngs) -> None:
        def scaled(channels: int, minimum: int) -> int:
            return max(minimum, 8 * round(channels * width / 8))

        layers: list[nnx.Module] = []
        head_channels = iter(_HEAD_CHANNELS)
        inputs = 1
        for layer in _LAYERS:
            if layer == _HEAD:
                layers.append(Head(inputs, scaled(next(head_channels), _MIN_HEAD_CHANNELS), rngs))
            elif layer == _POOL:
                layers.append(Pool())
            elif isinstance(layer, int):
                outputs = scaled(layer, _MIN_CHANNELS)
                layers.append(Separable(inputs, outputs, rngs))
                inputs = outputs
            elif isinstance(layer, tuple):
                channels, size, stride = layer
                outputs = scaled(channels, _MIN_CHANNELS if layers else _MIN_STEM_CHANNELS)
                layers.append(ConvBlock(inputs, outputs, size, stride, rngs=rngs))
                inputs = outputs
        self.layers = nnx.List(layers)

    def __call__(self, pixels: jax.Array, training: bool = False) -> jax.Array:
        """Map uint8 grey pixels (N, H, W, 1) to a logit and four offsets, (N, anchors, 5)."""
        x = pixels.astype(jnp.float32) / 64 - 2
        outputs = []
        for layer in self.layers:
            if isinstance(layer, Head):
                outputs.append(layer(x, training))
            else:
                x = layer(x, training)
        return jnp.concatenate(outputs, axis=1)
