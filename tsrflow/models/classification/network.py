"""A whole classifier network: normalisation, then one `Net` for each head."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from flax import nnx

InputShape = tuple[int, int, int]


class BaseNet(nnx.Module):
    """The base of every `Net(options, input_shape, outputs, rngs)`.

    Its last layer is named `output`, which fine-tuning on other classes starts afresh.
    """

    one_per_shape: ClassVar[bool] = False  # a separate net for the signs of each shape
    has_other_class: ClassVar[bool] = False  # an extra output for all that is not its own

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        """Logits (N, outputs) of normalised images. `key` is given in training only."""
        raise NotImplementedError


class Network(nnx.Module):
    def __init__(self, nets: list[Any], normalize: str) -> None:
        self.nets = nnx.List(nets)
        self.normalize = normalize

    def __call__(self, pixels: jax.Array, key: jax.Array | None = None) -> list[jax.Array]:
        """Each head's logits for pixels (N, H, W, C) from 0 to 255."""
        x = self.normalized(pixels)
        return [net(x, key) for net in self.nets]

    def normalized(self, pixels: jax.Array) -> jax.Array:
        x = pixels.astype(jnp.float32)
        if self.normalize == "centered":
            return x / 127.5 - 1
        if self.normalize == "standard":
            x -= x.mean(axis=(1, 2, 3), keepdims=True)
            return x / jnp.sqrt(jnp.square(x).mean(axis=(1, 2, 3), keepdims=True) + 1)
        return x
