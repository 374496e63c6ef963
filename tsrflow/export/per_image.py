"""Convert a network that jax2onnx cannot convert as it is written, as a loop over its images.

jax2onnx calls a network with a symbol for the batch size, on which `len(x)` fails. It also swaps
Flax's functions for its own, which do not take all of their arguments, so that
`nnx.max_pool(x, (2, 2))` fails. Here the network is first traced to JAX's primitives for a batch
of one image, which avoids both problems. ONNX's Scan then runs that graph for each image.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import onnx
from jax import lax
from jax.extend.core import jaxpr_as_fun
from onnx import helper, numpy_helper

from tsrflow.export.graphs import to_graph
from tsrflow.inference.loading.runtime import BATCH, INPUT
from tsrflow.training.layers import for_export


def to_graph_per_image(
    function: Callable,
    input_shape: str,
    input_type: str,
    output_names: Sequence[str],
    description: dict[str, Any],
) -> onnx.ModelProto:
    """Do what `to_graph` does, for a function that treats each image of its batch separately.

    The first axis of `input_shape` and of each output must be the batch.
    """
    shape_of_one = input_shape.replace(BATCH, "1")
    one_image = jax.ShapeDtypeStruct(jax.export.symbolic_shape(shape_of_one), np.dtype(input_type))
    # All of Flax's pooling calls `lax.reduce_window`, which jax2onnx turns into an invalid MaxPool.
    with for_export(), patch.object(lax, "reduce_window", _reduce_window_by_slices):
        # JAX caches the traces of a function, so the lambda makes sure of a new one.
        traced = jaxpr_as_fun(jax.make_jaxpr(lambda pixels: function(pixels))(one_image))
    model = to_graph(traced, shape_of_one, input_type, output_names, description)
    model.graph.CopyFrom(_scan_over_batch(model.graph))
    return model


def _scan_over_batch(graph: onnx.GraphProto) -> onnx.GraphProto:
    """Wrap a graph for a batch of one in a graph with the same interface for any batch."""
    body = onnx.compose.add_prefix_graph(graph, "image/")
    names = [output.name for output in graph.output]
    stacked = [f"stacked/{name}" for name in names]
    nodes = [
        helper.make_node("Unsqueeze", [INPUT, "second_axis"], ["batches_of_one"]),
        helper.make_node("Scan", ["batches_of_one"], stacked, body=body, num_scan_inputs=1),
    ]
    for source, name in zip(stacked, names, strict=True):
        nodes.append(helper.make_node("Squeeze", [source, "second_axis"], [name]))
    second_axis = numpy_helper.from_array(np.array([1], np.int64), "second_axis")
    wrapper = helper.make_graph(nodes, graph.name, graph.input, graph.output, [second_axis])
    for value in (*wrapper.input, *wrapper.output):
        value.type.tensor_type.shape.dim[0].dim_param = BATCH
    return wrapper


def _reduce_window_by_slices(
    operand: jax.Array,
    init_value: Any,
    computation: Callable,
    window_dimensions: Sequence[int],
    window_strides: Sequence[int] | None = None,
    padding: Any = "VALID",
) -> jax.Array:
    """Compute `lax.reduce_window` one axis at a time, from strided slices."""
    strides = window_strides or [1] * operand.ndim
    if isinstance(padding, str):
        padding = lax.padtype_to_pads(operand.shape, window_dimensions, strides, padding)
    x = operand
    if np.any(padding):
        x = jnp.pad(x, padding, constant_values=init_value)
    for axis, (size, stride) in enumerate(zip(window_dimensions, strides, strict=True)):
        positions = x.shape[axis] - size + 1
        slices = [lax.slice_in_dim(x, i, i + positions, stride, axis) for i in range(size)]
        x = functools.reduce(computation, slices)
    return x
