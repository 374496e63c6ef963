"""Decode the outputs of a detector's networks into boxes, in NumPy.

Each architecture that can be exported has a module here, named as in params.yaml, with a function
`search` of the type `Search`. Flax and ONNX Runtime both run under that function.
"""

import pkgutil
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.inference.recognition.protocols import ForwardPass, Proposals

# From the detector's networks by name, its stored options and an RGB image (H, W, 3).
Search = Callable[[Mapping[str, ForwardPass], Mapping[str, Any], np.ndarray], Proposals]


def find_search(architecture: str) -> Search:
    """Return the function that runs an exported detector of this architecture.

    The name comes from a model's folder, so it is imported only if this package lists it.

    Raises:
        InputError: If no module of this package decodes that architecture.
    """
    modules = {module.name for module in pkgutil.iter_modules(__path__)}
    if architecture in modules:
        module = import_module(f"{__name__}.{architecture}")
        if hasattr(module, "search"):
            return module.search
    raise InputError(
        f"This tsrflow cannot run an exported detector of the architecture '{architecture}'. "
        "Upgrade tsrflow, or export the model again."
    )
