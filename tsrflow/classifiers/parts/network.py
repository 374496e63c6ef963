"""A whole classifier network: normalisation, then one `Net` for each head."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

Shape = tuple[int, int, int]


class Architecture(nnx.Module):
    """The base of every `Net(options, input_shape, outputs, rngs)`.

    Its last layer is named `output`, which fine-tuning on other classes starts afresh.
    """

    one_per_shape: ClassVar[bool] = False  # a separate net for the signs of each shape
    has_other_class: ClassVar[bool] = False  # an extra output for all that is not its own

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        """Logits (N, outputs) of normalised images. `key` is given in training only."""
        raise NotImplementedError


@dataclass(frozen=True)
class Head:
    """What one net's outputs mean: its classes in order, then perhaps "other"."""

    class_ids: tuple[int, ...]
    shape: str | None
    has_other: bool

    @property
    def width(self) -> int:
        return len(self.class_ids) + self.has_other

    def columns(self, class_count: int) -> np.ndarray:
        """For each class, the output that it should light; -1 if this head ignores it."""
        columns = np.full(class_count, len(self.class_ids) if self.has_other else -1)
        columns[list(self.class_ids)] = np.arange(len(self.class_ids))
        return columns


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
