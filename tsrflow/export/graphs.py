"""Convert a JAX function of images to an ONNX graph, and check the graph against the function."""

import json
import logging
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import jax
import numpy as np
import onnx
import onnxruntime

from tsrflow.core.errors import RunError
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.inference.loading.runtime import INPUT
from tsrflow.training.layers import for_export

_OPSET = 18  # old enough for the runtimes that embedded systems ship
_TOLERANCE = 2e-3  # on probabilities, and on a detector's logits and box offsets


@contextmanager
def without_warnings() -> Iterator[None]:
    """Silence the warnings that libraries log within this context."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def to_graph(
    function: Callable,
    input_shape: str,
    input_type: str,
    output_names: Sequence[str],
    description: dict[str, Any],
) -> onnx.ModelProto:
    """Convert a function of one array to an ONNX graph.

    Args:
        function: Maps the input to one array, or to a list of arrays.
        input_shape: The input's shape as `jax.export.symbolic_shape` reads it: "N, 32, 32, 3".
        input_type: The input's dtype, such as "uint8".
        output_names: One name per output.
        description: The content of model.json. The graph carries it, so that it can travel alone.
    """
    _skip_unused_plugins()
    from jax2onnx import to_onnx  # takes seconds to import

    pixels = jax.ShapeDtypeStruct(jax.export.symbolic_shape(input_shape), np.dtype(input_type))
    # The converter's warnings are only guesses. The comparison with Flax decides.
    with without_warnings(), for_export():
        model = to_onnx(
            function, [pixels], opset=_OPSET, input_names=[INPUT], output_names=list(output_names)
        )
    # The converter's notes hold local paths, and its inferred shapes are not all correct.
    del model.graph.value_info[:]
    for node in model.graph.node:
        node.doc_string = ""
        del node.metadata_props[:]
    model = _fold_constants(model)
    onnx.helper.set_model_props(model, {"tsrflow": json.dumps(description, ensure_ascii=False)})
    return model


def _skip_unused_plugins() -> None:
    """Keep jax2onnx from loading two groups of plugins that compile dozens of programs on import.

    None in `sys.modules` makes an import fail, and jax2onnx goes on without such a plugin.
    """
    for group in ("equinox", "examples"):
        sys.modules.setdefault(f"jax2onnx.plugins.{group}", None)  # type: ignore[arg-type]


def _fold_constants(model: onnx.ModelProto) -> onnx.ModelProto:
    """Compute the graph's constants and cancel its transposes, keeping to standard operators.

    When ONNX Runtime then loads the graph, each convolution fuses with its bias and ReLU.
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


def full_precision() -> AbstractContextManager:
    """Return a context in which an accelerator multiplies in float32, as a CPU always does."""
    if jax.default_backend() == "cpu":
        return nullcontext()  # the setting would only make JAX compile again
    return jax.default_matmul_precision("highest")


def record_check(name: object, folder: Path, images: int, difference: float) -> None:
    """Add the result of comparing a graph with Flax to model.json, or refuse the graph.

    Args:
        name: What to call the model in a message.
        folder: The folder that holds the graph.
        images: The number of images that were compared.
        difference: The largest difference between the two outputs.
    """
    if not difference <= _TOLERANCE:  # also true for NaN
        raise RunError(
            f"{name}: its ONNX graph differs from Flax by {difference:.2g}, so it was not exported."
        )
    checked = {"images": images, "largest_difference": float(f"{difference:.1e}")}
    write_json(folder / "model.json", read_json(folder / "model.json") | {"checked": checked})
