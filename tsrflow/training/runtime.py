"""`jax.jit` with the compiler options under which convolutions run fastest on a CPU."""

import functools
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax
from flax import nnx

from tsrflow.core.process.hardware import usable_cores

_CPU_OPTIONS: dict[str, Any] = {
    # YNNPACK copies out every convolution's patches; without it, XLA convolves in place with Eigen.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # This keeps our barriers. Without them, XLA recomputes a long expression for each of its uses.
    "xla_disable_hlo_passes": "cse_barrier_expander",
    # LLVM's further passes lengthen compiling, and make no step faster.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    # XLA would split the code into 32 parts, each at a cost, however few cores compile them.
    "xla_cpu_parallel_codegen_split_count": min(usable_cores(), 32),
}
_FORWARD_PASSES: WeakKeyDictionary[nnx.Module, Callable] = WeakKeyDictionary()


@functools.cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # the options are experimental, and XLA may drop them
        return {}
    return _CPU_OPTIONS


def jit(function: Callable, **options: Any) -> Callable:
    """Return `jax.jit(function, **options)`, tuned for the CPU if that is the backend."""
    return jax.jit(function, compiler_options=_compiler_options(), **options)


def compiled(module: nnx.Module) -> Callable[..., Any]:
    """Return a jitted `module(x, **arrays)` for inference. It uses the module's current weights."""
    # The module is split only once, as walking its graph takes longer than a small network runs.
    if module not in _FORWARD_PASSES:
        graph, state = nnx.split(module)
        variables = [variable for _, variable in nnx.to_flat_state(state)]
        try:
            forward = _shared_forward(graph, jax.tree.structure(state))
        except TypeError:  # a graph is not hashable if its module holds a list
            forward = _jitted_forward(graph, jax.tree.structure(state))

        def run(x: Any, **arrays: Any) -> Any:
            return forward(list(map(_value_of, variables)), x, arrays)

        _FORWARD_PASSES[module] = run
    return _FORWARD_PASSES[module]


def _value_of(variable: Any) -> Any:
    """A module may also hold a plain array, such as a table of positions."""
    return variable.get_value() if isinstance(variable, nnx.Variable) else variable


def _jitted_forward(graph: nnx.GraphDef, tree: Any) -> Callable:
    def forward(leaves: list, x: Any, arrays: dict[str, Any]) -> Any:
        return nnx.merge(graph, jax.tree.unflatten(tree, leaves))(x, **arrays)

    return jit(forward)


# Networks of the same structure share one compiled program.
_shared_forward = functools.cache(_jitted_forward)


def make_rngs(seed: int) -> nnx.Rngs:
    """Return the generators from which a network draws its initial weights."""
    # The `rbg` generator compiles many times faster than the default one.
    return nnx.Rngs(jax.random.key(seed, impl="rbg"))
