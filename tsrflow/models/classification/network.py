"""A classifier's whole Flax module: normalisation, then one `Net` for each head.

Every architecture, built in or a user's, defines its `Net` in stock Flax:

    class Net(nnx.Module):
        def __init__(self, input_shape, num_classes, *, rngs, **options): ...
        def __call__(self, x): ...  # normalised images (N, H, W, C) to logits (N, num_classes)

A `Net` may set three class attributes, which are false by default:

- `has_other_class`: it has one more output, for all that is none of its classes.
- `one_per_shape`: a separate `Net` is built for each sign shape in `select.shapes`.
- `has_int8`: the export also tries int8, if the net is built in and ends in a dense layer.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from tsrflow.training.random_state import reseed

InputShape = tuple[int, int, int]  # height, width, channels


class Network(nnx.Module):
    """The nets of a classifier behind one normalisation. It starts in evaluation mode.

    Args:
        nets: One `Net` for each head.
        normalize: The value of `preprocess.normalize` in params.yaml.
    """

    def __init__(self, nets: list[Any], normalize: str) -> None:
        self.nets = nnx.List(nets)
        self.normalize = normalize
        for net in nets:
            net.eval()

    def start_training_step(self, key: jax.Array) -> None:
        """Switch to training mode, and derive the keys of all random layers from `key`."""
        for net in self.nets:
            net.train()
            reseed(net, key)

    def __call__(self, pixels: jax.Array) -> list[jax.Array]:
        """Return each head's logits (N, outputs) for pixels (N, H, W, C) from 0 to 255."""
        x = self.normalized(pixels)
        return [net(x) for net in self.nets]

    def normalized(self, pixels: jax.Array) -> jax.Array:
        """Return the float32 images (N, H, W, C) that the nets are given."""
        x = pixels.astype(jnp.float32)
        if self.normalize == "centered":
            return x / 127.5 - 1
        if self.normalize == "standard":
            x -= x.mean(axis=(1, 2, 3), keepdims=True)
            # Adding 1 to the variance keeps the noise of a flat image small.
            return x / jnp.sqrt(jnp.square(x).mean(axis=(1, 2, 3), keepdims=True) + 1)
        return x
