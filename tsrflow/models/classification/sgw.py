"""The small network of Shao et al. 2018, which reads eight simplified Gabor wavelet (SGW) maps."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.models.classification.network import InputShape
from tsrflow.models.gabor import sgw_kernels
from tsrflow.training.layers import Conv, Linear, convolve, flatten


class Options(Block):
    """The `options` of `sgw_cnn` and `sgw_cnn_split` in params.yaml."""

    gabor_maps: bool = True  # if false, the network reads the pixels themselves


class SgwNet(nnx.Module):
    """Fixed Gabor filters, two convolutions with pooling, and one dense layer."""

    def __init__(
        self, input_shape: InputShape, num_classes: int, *, rngs: nnx.Rngs, gabor_maps: bool
    ) -> None:
        size, _, channels = input_shape
        self.gabor_maps = gabor_maps
        self.conv1 = Conv(8 if gabor_maps else channels, 6, 5, "SAME", rngs=rngs)
        self.conv2 = Conv(6, 12, 5, rngs=rngs)
        final_size = (size // 2 - 4) // 2
        self.output = Linear(12 * final_size**2, num_classes, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        if self.gabor_maps:
            x = _gabor_maps(x)
        x = nnx.relu(self.conv1.pooled(x))
        x = nnx.relu(self.conv2.pooled(x))
        return self.output(flatten(x))


def _gabor_maps(x: jax.Array) -> jax.Array:
    """Filter images (N, H, W, C) into maps (N, H, W, 8)."""
    # The edges are repeated by indexing, because `jnp.pad` in that mode is exported wrongly.
    indices = np.arange(-2, x.shape[1] + 2).clip(0, x.shape[1] - 1)
    grey = x.mean(axis=3, keepdims=True)
    padded = jnp.take(jnp.take(grey, indices, axis=1), indices, axis=2)
    return convolve(padded, jnp.asarray(sgw_kernels()[:, :, None]), "VALID")
