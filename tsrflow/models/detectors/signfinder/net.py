"""The two networks of `signfinder`. Both read the logarithms of RGB pixels."""

import jax
from flax import nnx

from tsrflow.training.blocks import ConvBlock, Pointwise

# The starting biases of the outputs. The logits start low, as nearly every cell is background.
_OUTPUT_BIAS = (-4.0, 0, 0, 0, 0)
_SCOUT_OUTPUT_BIAS = (-3.0,)


class Net(nnx.Module):
    """The main network: fine features at stride 8, plus context from a branch at stride 16."""

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.stem = ConvBlock(3, width, size=4, stride=4, rngs=rngs)
        self.fine_in = ConvBlock(width, width, size=4, stride=2, rngs=rngs)
        self.fine_out = ConvBlock(width, width, rngs=rngs)
        self.down = ConvBlock(width, 2 * width, size=2, stride=2, rngs=rngs)
        self.coarse = nnx.List([ConvBlock(2 * width, 2 * width, rngs=rngs) for _ in range(2)])
        self.up = ConvBlock(2 * width, width, size=1, rngs=rngs)
        self.joined = ConvBlock(width, width, rngs=rngs)
        self.output = Pointwise(width, _OUTPUT_BIAS, rngs)

    def __call__(self, x: jax.Array, training: bool = False) -> jax.Array:
        """Map logarithms (N, H, W, 3), with H and W multiples of 16, to cells (N, H/8, W/8, 5).

        A cell holds a logit, the offset to the sign's centre, and the logarithms of its sides.
        """
        fine = self.fine_out(self.fine_in(self.stem(x, training), training), training)
        coarse = self.down(fine, training)
        for block in self.coarse:
            coarse = coarse + block(coarse, training)
        context = self.up(coarse, training).repeat(2, axis=1).repeat(2, axis=2)
        return self.output(self.joined(fine + context, training), training)


class ScoutNet(nnx.Module):
    """The scout, which reads an image at half its size."""

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.stem = ConvBlock(3, width, size=4, stride=4, rngs=rngs)
        self.down = ConvBlock(width, width, size=4, stride=2, rngs=rngs)
        self.around = nnx.List([ConvBlock(width, width, rngs=rngs) for _ in range(2)])
        self.output = Pointwise(width, _SCOUT_OUTPUT_BIAS, rngs)

    def __call__(self, x: jax.Array, training: bool = False) -> jax.Array:
        """Map logarithms (N, H, W, 3) to one logit per block, (N, H/8, W/8, 1)."""
        x = self.down(self.stem(x, training), training)
        for block in self.around:
            x = x + block(x, training)
        return self.output(x, training)
