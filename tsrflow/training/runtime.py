"""`jax.jit` with the compiler options under which convolutions run fastest on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from flax import nnx

_CPU_OPTIONS: dict[str, Any] = {
    # YNNPACK copies out every convolution's patches; without it, XLA convolves in place with Eigen.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # LLVM's further passes lengthen compiling, and make no step faster.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


@functools.cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # the options are experimental, and may go
        return {}
    return _CPU_OPTIONS


def jit(function: Callable, **options: Any) -> Callable:
    return jax.jit(function, compiler_options=_compiler_options(), **options)


def compiled(module: nnx.Module) -> Callable[[np.ndarray], Any]:
    """`module(x)` at inference, with whatever weights the module has at the time of a call."""
    graph, state = nnx.split(module)
    variables = [variable for _, variable in nnx.to_flat_state(state)]
    forward = _forward(graph, jax.tree.structure(state))
    # From the variables themselves: walking NNX's graph takes longer than a small network.
    return lambda x: forward([variable.get_value() for variable in variables], x)


@functools.cache
def _forward(graph: nnx.GraphDef, tree: Any) -> Callable:
    return jit(lambda leaves, x: nnx.merge(graph, jax.tree.unflatten(tree, leaves))(x))


def make_rngs(seed: int) -> nnx.Rngs:
    # This generator compiles many times faster than the default one.
    return nnx.Rngs(jax.random.key(seed, impl="rbg"))
