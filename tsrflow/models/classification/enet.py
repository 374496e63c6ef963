"""ENet of Xie et al. 2019, with an option for each step by which the paper builds it."""

from typing import Literal

import jax
import jax.numpy as jnp
from flax import nnx
from pydantic import PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.models.classification.network import InputShape
from tsrflow.training.layers import Conv, Dense, DepthwiseConv, Dropout, Linear, flatten
from tsrflow.training.pooling import max_pool

_DROPOUT_RATES = (0.1, 0.1, 0.1, 0.5)  # after each of the three blocks, and the dense layer
# Thousands of positive inputs move together under Adam, and would kill a narrow layer of ReLUs.
# So they are scaled down, and the dense layer has ELUs.
_JOIN_SCALE = 1 / 8


class Options(Block):
    """The `options` of `enet_v1` in params.yaml."""

    kernel: Literal[3, 5, 7] = 3  # the kernel size of every block, unless `mixed`
    mixed: bool = True  # 5x5 in the first block and 3x3 in the others
    dropout: bool = True
    shortcuts: bool = True  # from each block to the dense layer
    separable: bool = False  # depthwise-separable convolutions after the first block
    width: PositiveInt = 32  # channels of the first block; each later block doubles them
    dense: PositiveInt = 224  # units of the dense layer


class _SeparableConv(nnx.Module):
    def __init__(self, inputs: int, outputs: int, size: int, rngs: nnx.Rngs) -> None:
        self.depthwise = DepthwiseConv(inputs, size, rngs=rngs)
        self.pointwise = Conv(inputs, outputs, 1, rngs=rngs)

    def pooled(self, x: jax.Array) -> jax.Array:
        return self.pointwise.pooled(self.depthwise(x))


class ENet(nnx.Module):
    """Three blocks of a convolution and a pool, whose outputs all feed one dense layer."""

    def __init__(
        self,
        input_shape: InputShape,
        num_classes: int,
        *,
        rngs: nnx.Rngs,
        kernel: int,
        mixed: bool,
        dropout: bool,
        shortcuts: bool,
        separable: bool,
        width: int,
        dense: int,
    ) -> None:
        size, _, channels = input_shape
        self.shortcuts = shortcuts
        kernels = (5, 3, 3) if mixed else (kernel, kernel, kernel)
        widths = (width, 2 * width, 4 * width)
        # The first block has too few input channels to separate.
        blocks: list[nnx.Module] = [Conv(channels, widths[0], kernels[0], "SAME", rngs=rngs)]
        for i in (1, 2):
            if separable:
                blocks.append(_SeparableConv(widths[i - 1], widths[i], kernels[i], rngs))
            else:
                blocks.append(Conv(widths[i - 1], widths[i], kernels[i], "SAME", rngs=rngs))
        self.blocks: nnx.List = nnx.List(blocks)
        joined_channels = sum(widths) if shortcuts else widths[-1]
        self.dense = Dense(joined_channels * (size // 8) ** 2, dense, rngs=rngs)
        self.output = Linear(dense, num_classes, rngs=rngs)
        self.dropouts = nnx.List([Dropout(rate if dropout else 0) for rate in _DROPOUT_RATES])

    def __call__(self, x: jax.Array) -> jax.Array:
        shortcuts: list[jax.Array] = []
        for index, block in enumerate(self.blocks):
            if self.shortcuts and index > 0:
                # Earlier outputs are pooled with each block, so that all end at the same size.
                shortcuts = [max_pool(maps) for maps in (*shortcuts, x)]
            x = self.dropouts[index](nnx.relu(block.pooled(x)))
        joined = jnp.concatenate([flatten(maps) for maps in (*shortcuts, x)], axis=1)
        x = nnx.elu(self.dense(joined * _JOIN_SCALE))
        return self.output(self.dropouts[-1](x))
