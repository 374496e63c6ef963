"""Triki et al. 2023: `tsc_m` with softmax attention over the positions of its features."""

import jax
from flax import nnx

from tsrflow.models.classification import tsc
from tsrflow.models.classification.network import InputShape


class Options(tsc.Options):
    attention: bool = True


class Net(tsc.Body):
    def __init__(
        self, options: Options, input_shape: InputShape, outputs: int, rngs: nnx.Rngs
    ) -> None:
        super().__init__(options, input_shape, outputs, rngs)
        # From zeros, attention starts even, and the net starts as `tsc_m`.
        zeros = nnx.initializers.zeros
        layer = nnx.Linear(self.positions, self.positions, kernel_init=zeros, rngs=rngs)
        self.attend = layer if options.attention else None

    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        features = self.features(x).reshape(x.shape[0], self.positions, -1)
        if self.attend is not None:
            # Scaled so that even attention changes nothing.
            features *= self.positions * self.attention(features)
        return self.logits(features, key)

    def attention(self, features: jax.Array) -> jax.Array:
        """For features (N, positions, maps): each map's weights over its positions."""
        assert self.attend is not None
        return jax.nn.softmax(self.attend(features.swapaxes(1, 2))).swapaxes(1, 2)
