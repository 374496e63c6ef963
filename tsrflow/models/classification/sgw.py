"""The small network of Shao et al. 2018, which reads eight simplified Gabor wavelet (SGW) maps."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.models.classification.network import InputShape
from tsrflow.models.gabor import sgw_kernels
from tsrflow.training.layers import Conv, Linear, flatten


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
    """Filter square images (N, H, H, C) into maps (N, H, H, 8). The edges are repeated.

    XLA is slow at a convolution with one input and few outputs. So this is one matrix product,
    from the five rows around a row to that row of all maps, which halves a training step's time.
    """
    size = x.shape[1]
    neighbours = (np.arange(size)[:, None] + np.arange(-2, 3)).clip(0, size - 1)  # (H, 5)
    is_neighbour = np.eye(size, dtype=np.float32)[neighbours]  # (H, 5, H)
    # i and j are a kernel's row and column, w is the input's column, and x is the output's.
    matrix = np.einsum("xjw,ijk->iwxk", is_neighbour, sgw_kernels()).reshape(5 * size, -1)
    rows = jnp.take(x.mean(axis=3), neighbours.ravel(), axis=1).reshape(-1, 5 * size)
    return (rows @ matrix).reshape(-1, size, size, 8)
