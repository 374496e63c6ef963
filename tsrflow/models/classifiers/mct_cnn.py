"""Lim et al. 2017: for each shape, two convolutions with pooling, and an "other" class."""

import jax
from flax import nnx

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import InputShape
from tsrflow.training.layers import Conv, Dropout, Linear, flatten


class Options(Block):
    """The `options` of `mct_cnn` in params.yaml."""

    dropout: Share = 0.5


class Net(nnx.Module):
    """The network for the signs of one shape."""

    one_per_shape = True
    has_other_class = True

    def __init__(
        self, input_shape: InputShape, num_classes: int, *, rngs: nnx.Rngs, dropout: float
    ) -> None:
        size, _, channels = input_shape
        self.conv1 = Conv(channels, 12, 5, rngs=rngs)
        self.conv2 = Conv(12, 24, 5, rngs=rngs)
        final_size = ((size - 4) // 2 - 4) // 2
        self.dense = Linear(24 * final_size**2, 250, rngs=rngs)
        self.dropout = Dropout(dropout)
        self.output = Linear(250, num_classes, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        x = nnx.relu(self.conv1.pooled(x))
        x = nnx.relu(self.conv2.pooled(x))
        x = nnx.relu(self.dense(flatten(x)))
        return self.output(self.dropout(x))
