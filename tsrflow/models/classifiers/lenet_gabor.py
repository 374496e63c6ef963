"""Cao et al. 2019: LeNet-5 with batch norm, whose first kernels start as Gabor filters."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.training.layers import Conv, Linear, dropout, flatten

_WAVELENGTHS = (2.2, 2.8, 3.6, 4.6, 6.0, 8.0)
_ORIENTATIONS = 8


class Options(Block):
    gabor_start: bool = True
    batch_norm: bool = True
    dropout: Share = 0.5


def gabor_kernels() -> np.ndarray:
    """(5, 5, 6): for each scale, the mean over orientations of its even Gabor filters."""
    y, x = np.mgrid[-2:3, -2:3][..., None, None]
    wavelength = np.array(_WAVELENGTHS)[:, None]
    angle = np.arange(_ORIENTATIONS) * np.pi / _ORIENTATIONS
    envelope = np.exp(-(x**2 + y**2) / (2 * (0.4 * wavelength) ** 2))
    wave = np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / wavelength)
    kernels = (envelope * wave).mean(axis=3)
    # Scaled to the length of a random kernel, so that the switch changes only the pattern.
    return kernels * np.sqrt(2 / np.square(kernels).sum(axis=(0, 1)))


class Net(BaseNet):
    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        size, _, channels = input_shape
        self.rate = options.dropout
        self.convs = nnx.List([Conv(channels, 6, 5, rngs=rngs), Conv(6, 12, 5, rngs=rngs)])
        if options.gabor_start:
            kernels = np.repeat(gabor_kernels()[:, :, None], channels, axis=2) / channels
            self.convs[0].kernel[...] = jnp.asarray(kernels, jnp.float32)
        widths = (6, 12) if options.batch_norm else ()
        self.norms = nnx.List([nnx.BatchNorm(width, momentum=0.9, rngs=rngs) for width in widths])
        side = ((size - 4) // 2 - 4) // 2
        self.dense1 = Linear(12 * side**2, 120, rngs=rngs)
        self.dense2 = Linear(120, 84, rngs=rngs)
        self.output = Linear(84, outputs, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        for index, conv in enumerate(self.convs):
            x = nnx.relu(conv.pooled(x))
            if self.norms:
                x = self.norms[index](x, use_running_average=key is None)
        x = nnx.relu(self.dense2(nnx.relu(self.dense1(flatten(x)))))
        return self.output(dropout(x, self.rate, key, 0))
