"""Write a system's single graph, once it is known to agree with `Recognizer`."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import onnx

from tsrflow.core.errors import RunError
from tsrflow.export.single_graph.agreement import Agreement, compare
from tsrflow.export.single_graph.system import add_metadata, system_model
from tsrflow.inference.loading.runtime import ON_CPU
from tsrflow.inference.recognizer import Recognizer

SYSTEM_FILE = "system.onnx"
NAMES_FILE = "class_names.json"  # ONNX Runtime for JavaScript cannot read a model's metadata
MIN_AGREEMENT = 0.97


def write_single_graph(
    export: Path, size: tuple[int, int], path: Path, scenes: Iterable[np.ndarray]
) -> Agreement:
    """Write the single graph of a system, and a list of its class names beside it.

    Args:
        export: The folder of the exported system.
        size: The width and the height of the graph's input.
        path: The ONNX file to write.
        scenes: RGB images (H, W, 3) of any size, on which the graph is checked. There may be none.

    Raises:
        RunError: If too few of its detections agree with those of `Recognizer`.
    """
    model = system_model(export, size)
    onnx.checker.check_model(model)
    session = ON_CPU.start_session(path, model.SerializeToString())
    recognizer = Recognizer(export)
    agreement = compare(session, recognizer, scenes)
    # Among a few detections, the one whose score lies right at the threshold proves nothing.
    if agreement.share < MIN_AGREEMENT and agreement.detections - agreement.agreed > 1:
        raise RunError(
            f"Only {agreement.agreed:,} of {agreement.detections:,} detections are the same in the "
            f"single graph as in tsrflow, and {MIN_AGREEMENT:.0%} must be. It was not written. "
            "Run this system with `tsrflow serve` or from an ordinary export."
        )
    add_metadata(model, "checked", asdict(agreement))
    path.write_bytes(model.SerializeToString())
    names = json.dumps(recognizer.names, ensure_ascii=False, indent=2)
    path.with_name(NAMES_FILE).write_text(f"{names}\n", encoding="utf-8")
    return agreement
