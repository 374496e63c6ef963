"""ENet of Xie et al. 2019, with a switch for each step by which the paper builds it."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from pydantic import PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.training.layers import Conv, Dense, DepthwiseConv, Linear, dropout, flatten
from tsrflow.training.pooling import max_pool

_CONV_DROPOUT, _DENSE_DROPOUT = 0.1, 0.5
# Thousands of positive inputs move together under Adam, and would kill a narrow layer of ReLUs.
# So they are scaled down, and the dense layer has ELUs.
_JOIN_SCALE = 1 / 8


class Options(Block):
    kernel: Literal[3, 5, 7] = 3  # of every block, unless `mixed`
    mixed: bool = True  # 5x5 in the first block and 3x3 in the others
    dropout: bool = True
    shortcuts: bool = True
    separable: bool = False
    width: PositiveInt = 32  # channels of the first block; each later one doubles them
    dense: PositiveInt = 224


class _Separable(nnx.Module):
    def __init__(self, inputs: int, outputs: int, size: int, rngs: nnx.Rngs) -> None:
        self.depthwise = DepthwiseConv(inputs, size, rngs=rngs)
        self.pointwise = Conv(inputs, outputs, 1, rngs=rngs)

    def pooled(self, x: jax.Array) -> jax.Array:
        return self.pointwise.pooled(self.depthwise(x))


class ENet(BaseNet):
    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        size, _, channels = input_shape
        self.dropout, self.shortcuts = options.dropout, options.shortcuts
        kernels = (5, 3, 3) if options.mixed else (options.kernel,) * 3
        widths = [options.width * factor for factor in (1, 2, 4)]
        # The first block has too few channels to separate.
        blocks: list[Conv | _Separable] = [Conv(channels, widths[0], kernels[0], "SAME", rngs=rngs)]
        for shape in zip(widths, widths[1:], kernels[1:], strict=False):
            separable = options.separable
            blocks += [_Separable(*shape, rngs) if separable else Conv(*shape, "SAME", rngs=rngs)]
        self.blocks = nnx.List(blocks)
        joined = sum(widths) if options.shortcuts else widths[-1]
        self.dense = Dense(joined * (size // 8) ** 2, options.dense, rngs=rngs)
        self.output = Linear(options.dense, outputs, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        key = key if self.dropout else None
        earlier: list[jax.Array] = []
        for site, block in enumerate(self.blocks):
            if self.shortcuts and site > 0:  # pooled along, to end at the last block's size
                earlier = [max_pool(maps) for maps in (*earlier, x)]
            x = dropout(nnx.relu(block.pooled(x)), _CONV_DROPOUT, key, site)
        joined = jnp.concatenate([flatten(maps) for maps in (*earlier, x)], axis=1)
        x = nnx.elu(self.dense(joined * _JOIN_SCALE))
        return self.output(dropout(x, _DENSE_DROPOUT, key, len(self.blocks)))
