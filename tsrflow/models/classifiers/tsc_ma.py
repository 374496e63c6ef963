"""Triki et al. 2023: `tsc_m` with softmax attention over the positions of its features."""

import jax
from flax import nnx

from tsrflow.models.classification import tsc
from tsrflow.models.classification.network import InputShape


class Options(tsc.Options):
    """The `options` of `tsc_ma` in params.yaml."""

    attention: bool = True


class Net(tsc.TscNet):
    """The network of `tsc_m`, with attention between its convolutions and its dense layers."""

    def __init__(
        self,
        input_shape: InputShape,
        num_classes: int,
        *,
        rngs: nnx.Rngs,
        dropout: float,
        attention: bool,
    ) -> None:
        super().__init__(input_shape, num_classes, rngs=rngs, dropout=dropout)
        # With a kernel of zeros, attention starts out uniform, and the net starts as `tsc_m`.
        zeros = nnx.initializers.zeros
        layer = nnx.Linear(self.positions, self.positions, kernel_init=zeros, rngs=rngs)
        self.attend = layer if attention else None
        self.has_attention = attention

    def __call__(self, x: jax.Array) -> jax.Array:
        features = self.features(x).reshape(x.shape[0], self.positions, -1)
        if self.has_attention:
            # Scaled so that uniform attention changes nothing.
            features *= self.positions * self.attention(features)
        return self.logits(features)

    def attention(self, features: jax.Array) -> jax.Array:
        """Return each map's weights over its positions, for features (N, positions, maps)."""
        assert self.attend is not None
        return jax.nn.softmax(self.attend(features.swapaxes(1, 2))).swapaxes(1, 2)

    def attention_map(self, x: jax.Array) -> jax.Array:
        """Return where the net looks in images (N, H, W, C), as (N, final_size, final_size).

        Each feature map's attention counts in proportion to the map's mean activation.
        """
        features = self.features(x).reshape(x.shape[0], self.positions, -1)
        activations = features.mean(axis=1, keepdims=True)
        weights = (self.attention(features) * activations).sum(axis=2)
        return weights.reshape(-1, self.final_size, self.final_size)
