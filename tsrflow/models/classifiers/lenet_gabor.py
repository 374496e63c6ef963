"""Cao et al. 2019: LeNet-5 with batch norm, whose first kernels start as Gabor filters."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import InputShape
from tsrflow.training.layers import Conv, Dropout, Linear, flatten

_WAVELENGTHS = (2.2, 2.8, 3.6, 4.6, 6.0, 8.0)  # in pixels; one for each of the first six kernels
_ORIENTATIONS = 8


class Options(Block):
    """The `options` of `lenet_gabor` in params.yaml."""

    gabor_start: bool = True  # if false, the first kernels start at random
    batch_norm: bool = True
    dropout: Share = 0.5


def gabor_kernels() -> np.ndarray:
    """Return kernels (5, 5, 6): for each wavelength, the mean of its even Gabor filters."""
    y, x = np.mgrid[-2:3, -2:3][..., None, None]
    wavelength = np.array(_WAVELENGTHS)[:, None]
    angle = np.arange(_ORIENTATIONS) * np.pi / _ORIENTATIONS
    envelope = np.exp(-(x**2 + y**2) / (2 * (0.4 * wavelength) ** 2))
    wave = np.cos(2 * np.pi * (x * np.cos(angle) + y * np.sin(angle)) / wavelength)
    kernels = (envelope * wave).mean(axis=3)
    # Scaled to the norm of a random kernel, so that `gabor_start` changes only the pattern.
    return kernels * np.sqrt(2 / np.square(kernels).sum(axis=(0, 1)))


class Net(nnx.Module):
    """Two convolutions with pooling and batch norm, then three dense layers."""

    def __init__(
        self,
        input_shape: InputShape,
        num_classes: int,
        *,
        rngs: nnx.Rngs,
        gabor_start: bool,
        batch_norm: bool,
        dropout: float,
    ) -> None:
        size, _, channels = input_shape
        self.convs = nnx.List([Conv(channels, 6, 5, rngs=rngs), Conv(6, 12, 5, rngs=rngs)])
        if gabor_start:
            kernels = np.repeat(gabor_kernels()[:, :, None], channels, axis=2) / channels
            self.convs[0].kernel[...] = jnp.asarray(kernels, jnp.float32)
        widths = (6, 12) if batch_norm else ()
        self.norms = nnx.List([nnx.BatchNorm(width, momentum=0.9, rngs=rngs) for width in widths])
        final_size = ((size - 4) // 2 - 4) // 2
        self.dense1 = Linear(12 * final_size**2, 120, rngs=rngs)
        self.dense2 = Linear(120, 84, rngs=rngs)
        self.dropout = Dropout(dropout)
        self.output = Linear(84, num_classes, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        for index, conv in enumerate(self.convs):
            x = nnx.relu(conv.pooled(x))
            if self.norms:
                x = self.norms[index](x)
        x = nnx.relu(self.dense1(flatten(x)))
        x = nnx.relu(self.dense2(x))
        return self.output(self.dropout(x))
