"""The small network of Shao et al. 2018, which reads eight simplified Gabor maps."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.models.gabor import sgw_kernels
from tsrflow.training.layers import Conv, Linear, convolve, flatten


class Options(Block):
    gabor_maps: bool = True  # off, the network reads the pixels themselves


class SgwNet(BaseNet):
    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        size, _, channels = input_shape
        self.gabor_maps = options.gabor_maps
        self.conv1 = Conv(8 if options.gabor_maps else channels, 6, 5, "SAME", rngs=rngs)
        self.conv2 = Conv(6, 12, 5, rngs=rngs)
        self.output = Linear(12 * ((size // 2 - 4) // 2) ** 2, outputs, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        if self.gabor_maps:
            # Edges repeat. By index, since `jnp.pad` in this mode is exported wrongly.
            places = np.arange(-2, x.shape[1] + 2).clip(0, x.shape[1] - 1)
            grey = jnp.take(jnp.take(x.mean(axis=3, keepdims=True), places, axis=1), places, axis=2)
            x = convolve(grey, jnp.asarray(sgw_kernels()[:, :, None]), "VALID")
        x = nnx.relu(self.conv1.pooled(x))
        return self.output(flatten(nnx.relu(self.conv2.pooled(x))))
