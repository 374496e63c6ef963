"""One-against-rest support vector machines, fitted by scikit-learn and stored as Flax variables."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from tsrflow.training.runtime import compiled
from tsrflow.training.weights import Fitted

# The class of examples that belong to none of the machine's classes.
BACKGROUND = -1
# A class with no example gets this decision value for everything, so it is never chosen.
_ABSENT_CLASS_BIAS = -9.0
# `RbfSvm` decides in batches of one size, so that JAX compiles once.
_BATCH_SIZE = 64


class LinearSvm(nnx.Module):
    """A linear SVM for vectors of `features` values, with one decision value per class."""

    def __init__(self, features: int, classes: int) -> None:
        self.weights = nnx.Param(jnp.zeros((features, classes)))
        self.bias = nnx.Param(jnp.zeros(classes))

    def fit(self, features: np.ndarray, classes: np.ndarray, cost: float) -> None:
        """Fit the machine in place.

        Args:
            features: The examples, (N, features).
            classes: Each example's class or BACKGROUND, (N,).
            cost: The penalty for margin violations, which scikit-learn calls `C`.
        """
        # Imported here, because it is slow to load and inference does not need it.
        from sklearn.svm import LinearSVC

        weights = np.zeros(self.weights.shape)
        bias = np.full(self.bias.shape, _ABSENT_CLASS_BIAS)
        features = features.astype(np.float64)
        for class_id in np.unique(classes[classes >= 0]):
            machine = LinearSVC(C=cost, dual=True, tol=0.01, random_state=0)
            machine.fit(features, classes == class_id)
            weights[:, class_id] = machine.coef_[0]
            bias[class_id] = machine.intercept_[0]
        self.weights[...] = jnp.asarray(weights)
        self.bias[...] = jnp.asarray(bias)

    def decide(self, features: np.ndarray) -> np.ndarray:
        """Return the decision values (N, classes) for examples (N, features)."""
        weights = np.ascontiguousarray(np.asarray(self.weights.get_value()).T)
        # Not a matrix product: the threads of BLAS would spin while the next frame's kernels run.
        return np.einsum("nf,cf->nc", features, weights) + np.asarray(self.bias.get_value())


class RbfSvm(nnx.Module):
    """An SVM with a Gaussian kernel, whose classes share one array of support vectors."""

    def __init__(self, features: int, classes: int) -> None:
        self.vectors = Fitted(jnp.zeros((features, 0)))
        self.lengths = Fitted(jnp.zeros(0))  # the support vectors' squared lengths
        self.duals = Fitted(jnp.zeros((0, classes)))
        self.bias = nnx.Param(jnp.zeros(classes))
        self.gamma = nnx.Param(jnp.ones(1))

    def fit(self, features: np.ndarray, classes: np.ndarray, cost: float) -> None:
        """Fit the machine in place, with the kernel width of scikit-learn's `gamma="scale"`.

        Args:
            features: The examples, (N, features).
            classes: Each example's class or BACKGROUND, (N,).
            cost: The penalty for margin violations, which scikit-learn calls `C`.
        """
        from sklearn.metrics.pairwise import rbf_kernel
        from sklearn.svm import SVC

        features = features.astype(np.float32)
        gamma = 1 / (features.shape[1] * float(features.var()))
        # This is one matrix product, where libsvm would compute each pair again for each class.
        gram = rbf_kernel(features, gamma=gamma).astype(np.float64)
        duals = np.zeros((len(features), *self.bias.shape))
        bias = np.full(self.bias.shape, _ABSENT_CLASS_BIAS)
        for class_id in np.unique(classes[classes >= 0]):
            machine = SVC(C=cost, kernel="precomputed").fit(gram, classes == class_id)
            duals[machine.support_, class_id] = machine.dual_coef_[0]
            bias[class_id] = machine.intercept_[0]
        is_support = duals.any(axis=1)
        self.vectors.set_value(jnp.asarray(features[is_support].T))
        self.lengths.set_value(jnp.asarray(np.square(features[is_support]).sum(axis=1)))
        self.duals.set_value(jnp.asarray(duals[is_support]))
        self.bias[...] = jnp.asarray(bias)
        self.gamma[...] = jnp.full(1, gamma)

    def decide(self, features: np.ndarray) -> np.ndarray:
        """Return the decision values (N, classes) for examples (N, features)."""
        count, length = features.shape
        batch_count = max(math.ceil(count / _BATCH_SIZE), 1)
        padding = batch_count * _BATCH_SIZE - count
        padded = np.pad(features.astype(np.float32), ((0, padding), (0, 0)))
        forward = compiled(self)
        decisions = [forward(batch) for batch in padded.reshape(-1, _BATCH_SIZE, length)]
        return np.concatenate(decisions)[:count]

    def __call__(self, x: jax.Array) -> jax.Array:
        squared_lengths = jnp.square(x).sum(axis=1, keepdims=True)
        squared_distances = squared_lengths + self.lengths[...] - 2 * x @ self.vectors[...]
        return jnp.exp(-self.gamma[...] * squared_distances) @ self.duals[...] + self.bias[...]
