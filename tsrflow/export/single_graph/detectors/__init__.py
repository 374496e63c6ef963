"""The detectors' searches in a graph. Each module restates its namesake in `inference.detectors`.

A module is named as its architecture is in params.yaml, and defines a function

    search(networks: Mapping[str, Network], options: Mapping[str, Any], picture: Picture) -> Scored
"""

import pkgutil
from collections.abc import Callable
from importlib import import_module

from tsrflow.export.single_graph.boxes import Scored
from tsrflow.export.single_graph.tensors import Tensor

Network = Callable[[Tensor], Tensor]  # adds a copy of a detector's network, for a batch of one


def architectures() -> list[str]:
    """Name the detectors that can be part of a single graph."""
    return [module.name for module in pkgutil.iter_modules(__path__)]


def find_search(architecture: str) -> Callable[..., Scored]:
    """Return the `search` of one of `architectures()`."""
    return import_module(f"{__name__}.{architecture}").search
