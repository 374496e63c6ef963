"""A Flax network as an ONNX graph."""

import json
import logging
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import onnx
import onnxruntime

from tsrflow.inference.loading.runtime import INPUT
from tsrflow.training.layers import for_export

_OPSET = 18  # old enough for the runtimes that embedded systems ship


@contextmanager
def without_warnings() -> Iterator[None]:
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def to_graph(
    function: Callable, shape: str, kind: str, outputs: Sequence[str], description: dict[str, Any]
) -> onnx.ModelProto:
    """`function` takes pixels of a symbolic `shape`. The graph carries its description."""
    from jax2onnx import to_onnx

    pixels = jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape), np.dtype(kind))
    names = {"input_names": [INPUT], "output_names": list(outputs)}
    with without_warnings(), for_export():  # its guesses at what may be wrong; the check decides
        model = to_onnx(function, [pixels], opset=_OPSET, **names)
    # The converter's notes hold paths of this machine, and its inner shapes are not all right.
    del model.graph.value_info[:]
    for node in model.graph.node:
        node.doc_string = ""
        del node.metadata_props[:]
    model = _folded(model)
    onnx.helper.set_model_props(model, {"tsrflow": json.dumps(description, ensure_ascii=False)})
    return model


def _folded(model: onnx.ModelProto) -> onnx.ModelProto:
    """With constants worked out and transposes cancelled, still in standard operators.

    When ONNX Runtime then loads it, each convolution fuses with its bias and ReLU.
    """
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder) / "folded.onnx")
        onnxruntime.InferenceSession(model.SerializeToString(), options, ["CPUExecutionProvider"])
        folded = onnx.load(options.optimized_model_filepath)
    del folded.opset_import[:]
    folded.opset_import.extend(model.opset_import)
    return folded
