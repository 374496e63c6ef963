"""Decode the outputs of a detector's networks into boxes, in NumPy.

Each architecture that can be exported has a module here, named as in params.yaml. Flax and ONNX
Runtime both run under that module's code. It defines:

    search                a function of the type `Search`
    HAS_FIXED_INPUT_SIZE  optional: True if `search` resizes every image to one size
"""

import pkgutil
from collections.abc import Callable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.inference.recognition.protocols import ForwardPass, Proposals

# Its arguments are the detector's networks by name, its stored options, and an RGB image (H, W, 3).
Search = Callable[[Mapping[str, ForwardPass], Mapping[str, Any], np.ndarray], Proposals]


def find_search(architecture: str) -> Search:
    """Return the function that runs an exported detector of this architecture.

    Raises:
        InputError: If no module of this package decodes that architecture.
    """
    search = getattr(_find_module(architecture), "search", None)
    if search is None:
        raise InputError(
            f"This tsrflow cannot run an exported detector of the architecture '{architecture}'. "
            "Upgrade tsrflow, or export the model again."
        )
    return search


def has_fixed_input_size(architecture: str) -> bool:
    """Return whether a detector of this architecture resizes every image to one size."""
    return getattr(_find_module(architecture), "HAS_FIXED_INPUT_SIZE", False)


def _find_module(architecture: str) -> ModuleType | None:
    # The name comes from a model's folder, so it is imported only if this package lists it.
    listed = {module.name for module in pkgutil.iter_modules(__path__)}
    return import_module(f"{__name__}.{architecture}") if architecture in listed else None
