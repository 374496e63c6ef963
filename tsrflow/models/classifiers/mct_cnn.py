"""Lim et al. 2017: for each shape, two convolution and pool pairs and an "other" class."""

import jax
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.training.layers import Conv, Linear, dropout, flatten


class Options(Block):
    dropout: Share = 0.5


class Net(BaseNet):
    one_per_shape = True
    has_other_class = True

    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        size, _, channels = input_shape
        self.rate = options.dropout
        self.conv1 = Conv(channels, 12, 5, rngs=rngs)
        self.conv2 = Conv(12, 24, 5, rngs=rngs)
        self.dense = Linear(24 * (((size - 4) // 2 - 4) // 2) ** 2, 250, rngs=rngs)
        self.output = Linear(250, outputs, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        x = nnx.relu(self.conv2.pooled(nnx.relu(self.conv1.pooled(x))))
        return self.output(dropout(nnx.relu(self.dense(flatten(x))), self.rate, key, 0))
