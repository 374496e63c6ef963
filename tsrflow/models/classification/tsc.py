"""The body that Triki et al.'s two classifiers share."""

import jax
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.training.layers import Conv, Dense, Linear, dropout, flatten


class Options(Block):
    dropout: Share = 0.5


class Body(BaseNet):
    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        size, _, channels = input_shape
        self.rate = options.dropout
        self.positions = (((size - 4) // 2 - 4) // 2) ** 2
        widths = (channels, 32), (32, 32), (32, 64), (64, 64)
        self.convs = nnx.List([Conv(*pair, 3, rngs=rngs) for pair in widths])
        self.dense = Dense(64 * self.positions, 512, rngs=rngs)
        self.output = Linear(512, outputs, rngs=rngs)

    def features(self, x: jax.Array) -> jax.Array:
        """Two blocks of two convolutions and a pool."""
        for first, second in (self.convs[:2], self.convs[2:]):
            x = nnx.relu(second.pooled(nnx.relu(first(x))))
        return x

    def logits(self, features: jax.Array, key: jax.Array | None) -> jax.Array:
        x = nnx.relu(self.dense(dropout(flatten(features), self.rate / 2, key, 0)))
        return self.output(dropout(x, self.rate, key, 1))
