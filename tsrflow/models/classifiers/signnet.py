"""Our classifier: six convolutions on colour and local contrast, with a class for no known sign."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from pydantic import Field

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Share
from tsrflow.models.classification.network import BaseNet, InputShape
from tsrflow.training.blocks import ConvBlock, pool
from tsrflow.training.layers import Dense, dropout, flatten

_SIDE = 40
# The share of the input's side that each view covers. Training sees the first.
_VIEWS = (0.92, 1.0, 0.84)
_MIDDLE_SIGMA, _LOCAL_SIGMA = 4.0, 3.0


class Options(Block):
    width: int = Field(default=16, ge=2)  # every layer has a multiple of this many channels
    dropout: Share = 0.25
    views: int = Field(default=1, ge=1, le=len(_VIEWS))  # zooms that inference averages


class Net(BaseNet):
    has_other_class = True

    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        self.options, unit = options, options.width
        self.stem = ConvBlock(input_shape[2] + 2, 2 * unit, 6, 2, rngs=rngs)
        self.fine = ConvBlock(2 * unit, 3 * unit, rngs=rngs)
        self.middle_in = ConvBlock(3 * unit, 6 * unit, rngs=rngs)
        self.middle_out = ConvBlock(6 * unit, 6 * unit, rngs=rngs)
        self.coarse_in = ConvBlock(6 * unit, 10 * unit, rngs=rngs)
        self.coarse_out = ConvBlock(10 * unit, 10 * unit, padded=False, rngs=rngs)
        zeros = nnx.initializers.zeros
        self.output = Dense(9 * 10 * unit, outputs, kernel_init=zeros, rngs=rngs)

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        training = key is not None
        views = _VIEWS[: 1 if training else self.options.views]
        x = jnp.stack([_features(x, share) for share in views], axis=1)
        x = x.reshape(-1, *x.shape[2:])
        x = pool(self.fine(self.stem(x, training), training), training)
        x = self.middle_in(x, training)
        x = pool(x + self.middle_out(x, training), training)
        x = self.coarse_out(self.coarse_in(x, training), training)
        logits = self.output(dropout(flatten(x), self.options.dropout, key, 0))
        return logits.reshape(-1, len(views), logits.shape[1]).mean(axis=1)


def _features(x: jax.Array, share: float) -> jax.Array:
    """The middle of each image, and two maps of its luma that undo backlight and shadows."""
    side, channels = x.shape[2:]
    planes = _filtered(x.transpose(0, 3, 1, 2), _resampling(side, share))
    luma = planes
    if channels == 3:
        luma = 0.299 * planes[:, :1] + 0.587 * planes[:, 1:2] + 0.114 * planes[:, 2:]
    # By the contrast of the pictogram alone, which a bright sky would otherwise flatten.
    middle = _gaussians(np.array([(_SIDE - 1) / 2]), _MIDDLE_SIGMA, reach=2)
    luma = luma - _filtered(luma, middle)
    luma = luma / jnp.sqrt(_filtered(luma * luma, middle) + 1e-4)
    luma = luma / jnp.sqrt(1 + luma * luma / 6)
    blur = _gaussians(np.arange(_SIDE), _LOCAL_SIGMA, reach=3)
    detail = luma - _filtered(luma, blur)
    local = detail / jnp.sqrt(_filtered(detail * detail, blur) + 0.02)
    return jnp.concatenate([planes, luma, local], axis=1).transpose(0, 2, 3, 1)


def _gaussians(places: np.ndarray, sigma: float, reach: float) -> np.ndarray:
    distances = abs(places[:, None] - np.arange(_SIDE)) / sigma
    return _rows_to_one(np.exp(-0.5 * distances**2) * (distances <= reach))


def _filtered(planes: jax.Array, matrix: np.ndarray) -> jax.Array:
    """`matrix` applied along both image axes of (N, C, H, W)."""
    for _ in range(2):
        rows = planes.reshape(-1, matrix.shape[1]) @ matrix.T
        planes = rows.reshape(-1, *planes.shape[1:3], len(matrix)).swapaxes(2, 3)
    return planes


def _resampling(side: int, share: float) -> np.ndarray:
    step = share * side / _SIDE
    places = (np.arange(_SIDE) - (_SIDE - 1) / 2) * step + (side - 1) / 2
    return _rows_to_one(np.maximum(max(step, 1) - abs(places[:, None] - np.arange(side)), 0))


def _rows_to_one(matrix: np.ndarray) -> np.ndarray:
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)
