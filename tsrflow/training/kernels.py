"""The decorator for Numba kernels, which are compiled once per machine and then cached."""

import os
from collections.abc import Callable
from typing import Any

# OpenMP's idle threads spin, and would take the cores from OpenCV and XLA between kernels.
# This must be set before Numba is imported.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import numba

prange: Any = numba.prange


def kernel(parallel: bool = False, inline: bool = False) -> Callable[[Callable], Any]:
    """Return a decorator that compiles a function with Numba when it is first called.

    Args:
        parallel: Whether loops over `prange` run on several threads.
        inline: Whether the function is inlined into the kernels that call it.
    """

    def compile_lazily(function: Callable) -> Any:
        options = {
            "parallel": parallel,
            "nogil": True,
            "error_model": "numpy",  # a check for division by zero would prevent vector code
            "inline": "always" if inline else "never",
        }
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # Numba found no writable folder for its cache.
            return numba.njit(**options)(function)

    return compile_lazily
