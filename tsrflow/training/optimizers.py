"""The optimiser and the learning-rate schedule that a model's `train` block asks for."""

from collections.abc import Callable
from typing import Any

import jax
import optax

from tsrflow.core.params.schema import TrainParams
from tsrflow.training.weights import weight_name

_WARMUP_SHARE = 0.05  # of all steps, under the cosine schedule


def is_named_output(name: str) -> bool:
    """Tell a weight of the output layer by its name. This suits the built-in networks."""
    return "output" in name


def make_optimizer(
    params: TrainParams, steps: int, is_output: Callable[[str], bool]
) -> optax.GradientTransformation:
    """Build the optimiser of one training run. Weight decay applies to kernels only.

    Args:
        params: The model's `train` block.
        steps: The number of steps in the whole run.
        is_output: Tells from a weight's stored name whether it belongs to the output layer.
    """
    rate: Any = params.learning_rate
    if params.schedule == "cosine":
        rate = optax.warmup_cosine_decay_schedule(
            init_value=rate / 10,
            peak_value=rate,
            warmup_steps=int(_WARMUP_SHARE * steps),
            decay_steps=steps,
            end_value=rate / 100,
        )
    if params.optimizer == "adam":
        return optax.adamw(rate, weight_decay=params.weight_decay, mask=_kernel_mask)
    if params.optimizer == "muon":
        return optax.contrib.muon(
            rate,
            weight_decay=params.weight_decay,
            muon_weight_dimension_numbers=lambda weights: _muon_axes(weights, is_output),
            consistent_rms=0.2,  # so that one learning rate suits both Muon and Adam
        )
    decay = optax.add_decayed_weights(params.weight_decay, _kernel_mask)
    return optax.chain(decay, optax.sgd(rate, momentum=0.9, nesterov=True))


def _kernel_mask(weights: Any) -> Any:
    return jax.tree.map(lambda weight: weight.ndim > 1, weights)


def _muon_axes(weights: Any, is_output: Callable[[str], bool]) -> Any:
    """Muon updates the hidden kernels. Biases and the output layer get None, and so use Adam."""

    def axes(path: tuple, weight: jax.Array) -> Any:
        name = weight_name(step.key for step in path if isinstance(step, jax.tree_util.DictKey))
        if weight.ndim < 2 or is_output(name):
            return None
        output_axis = weight.ndim - 1
        return optax.contrib.MuonDimensionNumbers(tuple(range(output_axis)), output_axis)

    return jax.tree.map_with_path(axes, weights)
