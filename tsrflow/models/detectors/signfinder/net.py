"""The two networks of `signfinder`. Both read the logarithms of RGB pixels."""

import jax
from flax import nnx

from tsrflow.models.detectors.signfinder.padding import zero_padding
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

    def __call__(
        self, x: jax.Array, training: bool = False, filled: jax.Array | None = None
    ) -> jax.Array:
        """Map logarithms (N, H, W, 3), with H and W multiples of 16, to cells (N, H/8, W/8, 5).

        A cell holds a logit, the offset to the sign's centre, and the logarithms of its sides.
        `filled` is for a padded input, as `zero_padding` describes it.
        """
        fine = self.stem(x, training)
        fine = self.fine_in(zero_padding(fine, filled), training)
        fine = self.fine_out(zero_padding(fine, filled), training)
        coarse = self.down(fine, training)
        for block in self.coarse:
            coarse = coarse + block(zero_padding(coarse, filled), training)
        context = self.up(coarse, training).repeat(2, axis=1).repeat(2, axis=2)
        joined = self.joined(zero_padding(fine + context, filled), training)
        return self.output(joined, training)


class ScoutNet(nnx.Module):
    """The scout, which reads an image at half its size."""

    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.stem = ConvBlock(3, width, size=4, stride=4, rngs=rngs)
        self.down = ConvBlock(width, width, size=4, stride=2, rngs=rngs)
        self.around = nnx.List([ConvBlock(width, width, rngs=rngs) for _ in range(2)])
        self.output = Pointwise(width, _SCOUT_OUTPUT_BIAS, rngs)

    def __call__(
        self, x: jax.Array, training: bool = False, filled: jax.Array | None = None
    ) -> jax.Array:
        """Map logarithms (N, H, W, 3) to one logit per block, (N, H/8, W/8, 1)."""
        x = self.stem(x, training)
        x = self.down(zero_padding(x, filled), training)
        for block in self.around:
            x = x + block(zero_padding(x, filled), training)
        return self.output(x, training)
