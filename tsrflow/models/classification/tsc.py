"""The network that the two classifiers of Triki et al. 2023 share."""

import jax
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import InputShape
from tsrflow.training.layers import Conv, Dense, Dropout, Linear, flatten


class Options(Block):
    """The `options` of `tsc_m` in params.yaml."""

    dropout: Share = 0.5  # after the dense layer; half of this rate applies before it


class TscNet(nnx.Module):
    """Two blocks of two convolutions and a pool, then two dense layers."""

    def __init__(
        self, input_shape: InputShape, num_classes: int, *, rngs: nnx.Rngs, dropout: float
    ) -> None:
        size, _, channels = input_shape
        self.final_size = ((size - 4) // 2 - 4) // 2
        self.positions = self.final_size**2
        widths = (channels, 32), (32, 32), (32, 64), (64, 64)
        self.convs = nnx.List([Conv(inputs, outputs, 3, rngs=rngs) for inputs, outputs in widths])
        self.dense = Dense(64 * self.positions, 512, rngs=rngs)
        self.output = Linear(512, num_classes, rngs=rngs)
        self.dropouts = nnx.List([Dropout(dropout / 2), Dropout(dropout)])

    def __call__(self, x: jax.Array) -> jax.Array:
        return self.logits(self.features(x))

    def features(self, x: jax.Array) -> jax.Array:
        """Return the feature maps (N, final_size, final_size, 64) of images (N, H, W, C)."""
        for first, second in (self.convs[:2], self.convs[2:]):
            x = nnx.relu(second.pooled(nnx.relu(first(x))))
        return x

    def logits(self, features: jax.Array) -> jax.Array:
        """Return the logits (N, num_classes) of feature maps (N, ..., 64)."""
        x = nnx.relu(self.dense(self.dropouts[0](flatten(features))))
        return self.output(self.dropouts[1](x))
