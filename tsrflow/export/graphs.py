"""A Flax network as an ONNX graph."""

import json
import logging
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import onnx

from tsrflow.inference.runtime import INPUT

_OPSET = 18  # old enough for the runtimes that embedded systems ship


def to_graph(
    function: Callable, shape: str, outputs: Sequence[str], description: dict[str, Any]
) -> onnx.ModelProto:
    """`function` takes uint8 pixels of a symbolic `shape`. The graph carries its description."""
    from jax2onnx import to_onnx

    pixels = jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape), np.uint8)
    logging.getLogger("onnx_ir").setLevel(logging.ERROR)
    model = to_onnx(
        function, [pixels], opset=_OPSET, input_names=[INPUT], output_names=list(outputs)
    )
    # The converter's notes hold paths of this machine, and its inner shapes are not all right.
    del model.graph.value_info[:]
    for node in model.graph.node:
        node.doc_string = ""
        del node.metadata_props[:]
    onnx.helper.set_model_props(model, {"tsrflow": json.dumps(description, ensure_ascii=False)})
    return model
