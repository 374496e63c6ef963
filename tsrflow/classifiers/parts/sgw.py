"""The simplified Gabor wavelets of Shao et al. 2018, and the small network that reads them."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.classifiers.parts.network import Architecture, Shape
from tsrflow.params.base import Block
from tsrflow.training.layers import Conv, convolve, flatten

_FREQUENCIES = (0.3 * np.pi, 0.5 * np.pi)
_LEVELS = 2  # on each side of zero


class Options(Block):
    gabor_maps: bool = True  # off, the network reads the pixels themselves


def sgw_kernels() -> np.ndarray:
    """(5, 5, 8): odd Gabor filters at two frequencies and four orientations, in five levels."""
    y, x = np.mgrid[-2:3, -2:3][..., None]
    frequency, angle = np.repeat(_FREQUENCIES, 4), np.tile(np.arange(4) * np.pi / 4, 2)
    sigma = 0.6 * np.pi / frequency
    exact = np.exp(-(x**2 + y**2) / (2 * sigma**2))
    exact = exact * np.sin(frequency * (x * np.cos(angle) + y * np.sin(angle)))
    step = 2 * np.abs(exact).max(axis=(0, 1)) / (2 * _LEVELS + 1)
    levels = np.clip(np.round(exact / step), -_LEVELS, _LEVELS)
    return (levels / np.sqrt(np.square(levels).sum(axis=(0, 1)))).astype(np.float32)


class SgwNet(Architecture):
    def __init__(self, options: Options, input_shape: Shape, outputs: int, rngs: nnx.Rngs) -> None:
        size, _, channels = input_shape
        self.gabor_maps = options.gabor_maps
        self.conv1 = Conv(8 if options.gabor_maps else channels, 6, 5, "SAME", rngs=rngs)
        self.conv2 = Conv(6, 12, 5, rngs=rngs)
        self.output = nnx.Linear(12 * ((size // 2 - 4) // 2) ** 2, outputs, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        if self.gabor_maps:
            grey = jnp.pad(x.mean(axis=3), ((0, 0), (2, 2), (2, 2)), mode="edge")[..., None]
            x = convolve(grey, jnp.asarray(sgw_kernels()[:, :, None]), "VALID")
        x = nnx.relu(self.conv1.pooled(x))
        return self.output(flatten(nnx.relu(self.conv2.pooled(x))))
