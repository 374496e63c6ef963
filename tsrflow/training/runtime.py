"""`jax.jit` with the compiler options under which convolutions run fastest on a CPU."""

import functools
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from flax import nnx

from tsrflow.core.process.hardware import usable_cores

_CPU_OPTIONS: dict[str, Any] = {
    # YNNPACK copies out every convolution's patches; without it, XLA convolves in place with Eigen.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Barriers then hold. Without them, XLA computes a long expression anew for each of its readers.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # LLVM's further passes lengthen compiling, and make no step faster.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    # It would make 32 parts, each at a cost, however few cores compile them.
    "xla_cpu_parallel_codegen_split_count": min(usable_cores(), 32),
}
_COMPILED: WeakKeyDictionary[nnx.Module, Callable] = WeakKeyDictionary()


@functools.cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # the options are experimental, and may go
        return {}
    return _CPU_OPTIONS


def jit(function: Callable, **options: Any) -> Callable:
    return jax.jit(function, compiler_options=_compiler_options(), **options)


def compiled(module: nnx.Module) -> Callable[[np.ndarray], Any]:
    """`module(x)` at inference, with whatever weights the module has at the time of a call."""
    # Once, and then from the variables: walking NNX's graph takes longer than a small network.
    if module not in _COMPILED:
        graph, state = nnx.split(module)
        variables = [variable for _, variable in nnx.to_flat_state(state)]
        forward = _forward(graph, jax.tree.structure(state))
        _COMPILED[module] = lambda x: forward([variable.get_value() for variable in variables], x)
    return _COMPILED[module]


@functools.cache
def _forward(graph: nnx.GraphDef, tree: Any) -> Callable:
    return jit(lambda leaves, x: nnx.merge(graph, jax.tree.unflatten(tree, leaves))(x))


def make_rngs(seed: int) -> nnx.Rngs:
    # This generator compiles many times faster than the default one.
    return nnx.Rngs(jax.random.key(seed, impl="rbg"))
