"""Traffic-sign recognition. The names here are the public Python API; all modules are internal."""

import os
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsrflow.core.errors import InputError

# ONNX Runtime reads this when it is first imported, which another library may do.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from tsrflow.inference.drawing import draw
    from tsrflow.inference.recognizer import Recognizer
    from tsrflow.inference.results import Classification, Detection, Frame, Guess, PassedSign

__all__ = [
    "Classification",
    "Detection",
    "Frame",
    "Guess",
    "InputError",
    "PassedSign",
    "Recognizer",
    "draw",
]


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that commands that need no OpenCV start without it."""
    if name not in __all__:
        raise AttributeError(f"module 'tsrflow' has no attribute '{name}'")
    module = {"Recognizer": "recognizer", "draw": "drawing"}.get(name, "results")
    return getattr(import_module(f"tsrflow.inference.{module}"), name)


def _check_importing_flows() -> None:
    """If a workspace's flows/ is importing this package, stop it unless it fits this release."""
    flows_file = getattr(sys.modules.get("flows"), "__file__", None)
    if flows_file:
        from tsrflow.operations.outdated_flows import check_flows

        check_flows(Path(flows_file).resolve().parent)


_check_importing_flows()
