"""One-against-rest support vector machines: fitted by scikit-learn, and kept in Flax."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.training.runtime import compiled
from tsrflow.training.weights import Fitted

_BATCH = 64


class LinearSvm(nnx.Module):
    def __init__(self, features: int, classes: int) -> None:
        self.weights = nnx.Param(jnp.zeros((features, classes)))
        self.bias = nnx.Param(jnp.zeros(classes))

    def fit(self, features: np.ndarray, classes: np.ndarray, cost: float) -> None:
        """A class of -1 is background. A class with no example is never chosen."""
        from sklearn.svm import LinearSVC

        weights, bias = np.zeros(self.weights.shape), np.full(self.bias.shape, -9.0)
        features = features.astype(np.float64)
        for c in np.unique(classes[classes >= 0]):
            fitted = LinearSVC(C=cost, dual=True, tol=0.01, random_state=0).fit(
                features, classes == c
            )
            weights[:, c], bias[c] = fitted.coef_[0], fitted.intercept_[0]
        self.weights[...], self.bias[...] = jnp.asarray(weights), jnp.asarray(bias)

    def decide(self, features: np.ndarray) -> np.ndarray:
        # Not by BLAS, whose threads would spin on while the next frame's kernels run.
        weights, bias = (np.asarray(one.get_value()) for one in (self.weights, self.bias))
        return np.einsum("nf,cf->nc", features, np.ascontiguousarray(weights.T)) + bias


class RbfSvm(nnx.Module):
    def __init__(self, features: int, classes: int) -> None:
        self.vectors = Fitted(jnp.zeros((features, 0)))
        self.lengths = Fitted(jnp.zeros(0))  # squared
        self.duals = Fitted(jnp.zeros((0, classes)))
        self.bias = nnx.Param(jnp.zeros(classes))
        self.gamma = nnx.Param(jnp.ones(1))

    def fit(self, features: np.ndarray, classes: np.ndarray, cost: float) -> None:
        """As `LinearSvm.fit`, with scikit-learn's `gamma="scale"`."""
        from sklearn.metrics.pairwise import rbf_kernel
        from sklearn.svm import SVC

        features = features.astype(np.float32)
        gamma = 1 / (features.shape[1] * float(features.var()))
        # One matrix product, where libsvm would work out each pair for each class.
        products = rbf_kernel(features, gamma=gamma).astype(np.float64)
        duals, bias = np.zeros((len(features), *self.bias.shape)), np.full(self.bias.shape, -9.0)
        for c in np.unique(classes[classes >= 0]):
            fitted = SVC(C=cost, kernel="precomputed").fit(products, classes == c)
            duals[fitted.support_, c], bias[c] = fitted.dual_coef_[0], fitted.intercept_[0]
        support = duals.any(axis=1)
        self.vectors.set_value(jnp.asarray(features[support].T))
        self.lengths.set_value(jnp.asarray(np.square(features[support]).sum(axis=1)))
        self.duals.set_value(jnp.asarray(duals[support]))
        self.bias[...], self.gamma[...] = jnp.asarray(bias), jnp.full(1, gamma)

    def decide(self, features: np.ndarray) -> np.ndarray:
        """Decision values (N, classes), from batches of one size."""
        forward, count = compiled(self), len(features)
        padded = np.pad(
            features.astype(np.float32), ((0, -count % _BATCH or _BATCH * (not count)), (0, 0))
        )
        batches = padded.reshape(-1, _BATCH, features.shape[1])
        return np.concatenate([forward(batch) for batch in batches])[:count]

    def __call__(self, x: jax.Array) -> jax.Array:
        own = jnp.square(x).sum(axis=1, keepdims=True)
        distances = own + self.lengths[...] - 2 * x @ self.vectors[...]
        return jnp.exp(-self.gamma[...] * distances) @ self.duals[...] + self.bias[...]
