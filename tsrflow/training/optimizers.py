"""The optimiser and the learning-rate schedule that a model's `train` block asks for."""

import math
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


def learning_rate_at(params: TrainParams, step: int, steps: int) -> float:
    """Return the learning rate of one step, counted from 0, in a run of `steps` steps.

    The cosine schedule rises linearly from a tenth of the rate, and then decays to a hundredth.
    """
    peak = params.learning_rate
    if params.schedule != "cosine":
        return peak
    warmup_steps = int(_WARMUP_SHARE * steps)
    if step < warmup_steps:
        start = peak / 10
        return start + (peak - start) * step / warmup_steps
    end = peak / 100
    decayed = min(1, (step - warmup_steps) / (steps - warmup_steps))
    return end + (peak - end) * (1 + math.cos(math.pi * decayed)) / 2


def make_optimizer(
    params: TrainParams, rate: Any, is_output: Callable[[str], bool]
) -> optax.GradientTransformation:
    """Build the optimiser of one step. Weight decay applies to kernels only.

    Args:
        params: The model's `train` block.
        rate: The step's learning rate, as a number or a traced scalar.
        is_output: Tells from a weight's stored name whether it belongs to the output layer.
    """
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
