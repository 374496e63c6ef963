"""`jax.jit` with the compiler options under which convolutions run fastest on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# YNNPACK copies out every convolution's patches; without it, XLA convolves in place with Eigen.
_CPU_OPTIONS = {"xla_cpu_experimental_ynn_fusion_type": ""}


@functools.cache
def _compiler_options() -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda x: x, compiler_options=_CPU_OPTIONS).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:  # the option is experimental, and may go
        return {}
    return _CPU_OPTIONS


def jit(function: Callable, **options: Any) -> Callable:
    return jax.jit(function, compiler_options=_compiler_options(), **options)
