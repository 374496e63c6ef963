"""Triki et al. 2023: two blocks of two convolutions and a pool, then two dense layers."""

import jax

from tsrflow.models.classification import tsc

Options = tsc.Options


class Net(tsc.Body):
    def __call__(self, x: jax.Array, key: jax.Array | None = None) -> jax.Array:
        return self.logits(self.features(x), key)
