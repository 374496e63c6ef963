"""Run `signfinder`'s networks in JAX on inputs of any size, with few compiled programs.

JAX compiles a program for each shape, which takes as long as searching 25 frames. A search has
hundreds of shapes, because its patches go in side by side. So inputs are padded to a few sizes,
and the networks keep that padding at zero. The result is that of the unpadded input.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.inference.detectors.signfinder.cells import STRIDE
from tsrflow.inference.recognition.protocols import ForwardPass
from tsrflow.training.runtime import compiled

_SIZE_STEP = 128  # the sides of a frame are padded to multiples of this
_MIN_STRIP_WIDTH = 256  # below this, the time of a call is mostly overhead


def padded_size(height: int, width: int) -> tuple[int, int]:
    """Return the height and width at which an input of this size is run."""
    if height < _SIZE_STEP:
        # A strip of patches has any width, and is so cheap that doubling it does little harm.
        return height, max(_MIN_STRIP_WIDTH, 2 ** math.ceil(math.log2(width)))
    return height + -height % _SIZE_STEP, width + -width % _SIZE_STEP


def padded_pass(net: nnx.Module) -> ForwardPass:
    """Return `net` as a compiled function from logarithms (1, H, W, 3) to its cells, in NumPy."""
    forward = compiled(net)

    def run(pixels: np.ndarray) -> np.ndarray:
        size = pixels.shape[1:3]
        height, width = size
        full_size = padded_size(height, width)
        if full_size != size:
            padded = np.zeros((len(pixels), *full_size, pixels.shape[3]), pixels.dtype)
            padded[:, :height, :width] = pixels
            pixels = padded
        cells = forward(pixels, filled=np.divide(size, full_size, dtype=np.float32))
        return np.asarray(cells)[:, : height // STRIDE, : width // STRIDE]

    return run


def zero_padding(x: jax.Array, filled: jax.Array | None) -> jax.Array:
    """Zero the features beyond the image, where a convolution would add its own zeros.

    Args:
        x: Features (N, H, W, C), at any stride.
        filled: The shares (2,) of the height and the width that the image fills, or None for all.
    """
    if filled is None:
        return x
    height, width = x.shape[1:3]
    is_image_row = jnp.arange(height) + 0.5 < filled[0] * height
    is_image_column = jnp.arange(width) + 0.5 < filled[1] * width
    return jnp.where(is_image_row[:, None, None] & is_image_column[:, None], x, 0)
