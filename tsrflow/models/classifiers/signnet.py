"""Our classifier: six convolutions on colour and local contrast, with a class for no known sign."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from pydantic import Field

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import InputShape
from tsrflow.training.blocks import ConvBlock, pool
from tsrflow.training.layers import Dense, Dropout, flatten

_SIZE = 40  # every input is resampled to this height and width
# The share of the input's width that each view covers. Training uses only the first.
_VIEWS = (0.92, 1.0, 0.84)
_CENTRE_SIGMA = 4.0  # in pixels; this window covers the sign's pictogram
_LOCAL_SIGMA = 3.0  # in pixels; the neighbourhood of the local contrast


class Options(Block):
    """The `options` of `signnet` in params.yaml."""

    width: int = Field(default=16, ge=2)  # every layer has a multiple of this many channels
    dropout: Share = 0.25
    views: int = Field(default=1, ge=1, le=len(_VIEWS))  # zooms that inference averages


class Net(nnx.Module):
    """Six blocks of a convolution, batch norm and ReLU, then one dense layer."""

    has_other_class = True
    has_int8 = True

    def __init__(
        self,
        input_shape: InputShape,
        num_classes: int,
        *,
        rngs: nnx.Rngs,
        width: int,
        dropout: float,
        views: int,
    ) -> None:
        self.views = views
        self.deterministic = False  # set by `train()` and `eval()`
        channels = input_shape[2] + 2  # `_features` adds two maps of contrast
        self.stem = ConvBlock(channels, 2 * width, size=6, stride=2, rngs=rngs)
        self.fine = ConvBlock(2 * width, 3 * width, rngs=rngs)
        self.middle_in = ConvBlock(3 * width, 6 * width, rngs=rngs)
        self.middle_out = ConvBlock(6 * width, 6 * width, rngs=rngs)
        self.coarse_in = ConvBlock(6 * width, 10 * width, rngs=rngs)
        self.coarse_out = ConvBlock(10 * width, 10 * width, padded=False, rngs=rngs)
        self.dropout = Dropout(dropout)
        zeros = nnx.initializers.zeros
        self.output = Dense(3 * 3 * 10 * width, num_classes, kernel_init=zeros, rngs=rngs)

    def __call__(self, x: jax.Array) -> jax.Array:
        training = not self.deterministic
        views = _VIEWS[: 1 if training else self.views]
        if len(views) == 1:  # without the stack, an exported graph saves two slow transposes
            x = _features(x, views[0])
        else:  # the views of an image go through the network as separate images of the batch
            x = jnp.stack([_features(x, share) for share in views], axis=1)
            x = x.reshape(-1, *x.shape[2:])
        x = self.stem(x, training)
        x = pool(self.fine(x, training), training)
        x = self.middle_in(x, training)
        x = pool(x + self.middle_out(x, training), training)
        x = self.coarse_in(x, training)
        x = self.coarse_out(x, training)
        logits = self.output(self.dropout(flatten(x)))
        return logits.reshape(-1, len(views), logits.shape[1]).mean(axis=1)


def _features(x: jax.Array, share: float) -> jax.Array:
    """Zoom in on each image, and add two maps of its luma that undo backlight and shadows.

    Args:
        x: Normalised images with the shape (N, H, W, C).
        share: The share of the images' width to keep, around their centre.

    Returns:
        An array with the shape (N, 40, 40, C + 2).
    """
    size, channels = x.shape[2:]
    planes = _filter(x.transpose(0, 3, 1, 2), _resampling_matrix(size, share))
    luma = planes
    if channels == 3:
        luma = 0.299 * planes[:, :1] + 0.587 * planes[:, 1:2] + 0.114 * planes[:, 2:]
    # The first map is scaled by the pictogram's contrast, which a bright sky would flatten.
    centre = _gaussian_matrix(np.array([(_SIZE - 1) / 2]), _CENTRE_SIGMA, cutoff=2)
    luma = luma - _filter(luma, centre)
    luma = luma / jnp.sqrt(_filter(luma * luma, centre) + 1e-4)
    luma = luma / jnp.sqrt(1 + luma * luma / 6)  # a soft limit on extreme values
    # The second map is scaled by the contrast around each pixel.
    blur = _gaussian_matrix(np.arange(_SIZE), _LOCAL_SIGMA, cutoff=3)
    detail = luma - _filter(luma, blur)
    local = detail / jnp.sqrt(_filter(detail * detail, blur) + 0.02)
    return jnp.concatenate([planes, luma, local], axis=1).transpose(0, 2, 3, 1)


def _filter(planes: jax.Array, matrix: np.ndarray) -> jax.Array:
    """Apply a matrix (M, H) along both image axes of (N, C, H, H), which gives (N, C, M, M)."""
    for _ in range(2):
        rows = planes.reshape(-1, matrix.shape[1]) @ matrix.T
        planes = rows.reshape(-1, *planes.shape[1:3], len(matrix)).swapaxes(2, 3)
    return planes


def _gaussian_matrix(centres: np.ndarray, sigma: float, cutoff: float) -> np.ndarray:
    """Return one row of Gaussian weights per centre, which ends `cutoff` sigmas away."""
    distances = abs(centres[:, None] - np.arange(_SIZE)) / sigma
    return _normalize_rows(np.exp(-0.5 * distances**2) * (distances <= cutoff))


def _resampling_matrix(size: int, share: float) -> np.ndarray:
    """Return the linear weights (40, size) that resample the middle `share` of a row."""
    step = share * size / _SIZE
    centres = (np.arange(_SIZE) - (_SIZE - 1) / 2) * step + (size - 1) / 2
    distances = abs(centres[:, None] - np.arange(size))
    return _normalize_rows(np.maximum(max(step, 1) - distances, 0))


def _normalize_rows(matrix: np.ndarray) -> np.ndarray:
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)
