"""Lower the precision of an ONNX graph: run a part of it in int8, or store it in float16."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import onnx
from onnx import numpy_helper
from onnxruntime.quantization import QuantType, quantize_static

from tsrflow.export.graphs import without_warnings
from tsrflow.inference.loading.runtime import INPUT

MAX_LOST_SHARE = 0.003  # of the signs that float32 gets right; if int8 loses more, it is not used
_LARGEST_WEIGHT = 64  # in quantization steps, under `reduce_range`
_MIN_HALVED_SIZE = 10_000  # smaller constants, such as filters and biases, stay exact
_QUANTIZED_OPERATORS = ["Conv", "Relu", "Add", "MaxPool", "Gemm"]


def positions_of(model: onnx.ModelProto, operator: str) -> list[int]:
    """Return the positions of a graph's nodes of one type, such as "Conv"."""
    return [index for index, node in enumerate(model.graph.node) if node.op_type == operator]


def constant_named(model: onnx.ModelProto, name: str) -> onnx.TensorProto:
    return next(tensor for tensor in model.graph.initializer if tensor.name == name)


def quantize(
    model: onnx.ModelProto,
    nodes: Sequence[onnx.NodeProto],
    inputs: Iterable[np.ndarray],
    target: Path,
) -> None:
    """Write a copy of a graph in which some nodes run in int8.

    Args:
        model: The float32 graph. It is changed.
        nodes: Those of its nodes to quantize.
        inputs: Batches for the graph's input, which set the ranges of the activations.
        target: The file to write.
    """
    for index, node in enumerate(model.graph.node):
        node.name = f"node_{index}"
    for node in nodes:
        if node.op_type == "Conv":
            kernels = constant_named(model, node.input[1])
            rounded = rounded_with_sums_kept(numpy_helper.to_array(kernels))
            kernels.CopyFrom(numpy_helper.from_array(rounded, kernels.name))
    feeds = ({INPUT: batch} for batch in inputs)
    with without_warnings():  # it advises folding the graph, which is already folded
        quantize_static(
            model,
            target,
            SimpleNamespace(get_next=lambda: next(feeds, None)),
            op_types_to_quantize=_QUANTIZED_OPERATORS,
            nodes_to_quantize=[node.name for node in nodes],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # weights of 7 bits, whose sums cannot saturate without VNNI
            extra_options={"OpTypesToExcludeOutputQuantization": ["Gemm"]},  # logits stay exact
        )


def rounded_with_sums_kept(kernels: np.ndarray) -> np.ndarray:
    """Round kernels to the quantizer's steps, keeping the sum of each within half a step.

    A layer's inputs share a positive offset, by which it would multiply any error in a kernel's
    sum. That offset is largest in the logarithms of pixels.

    Args:
        kernels: A convolution's weights in ONNX's layout, (outputs, inputs, height, width).

    Returns:
        A float32 array of the same shape.
    """
    weights = kernels.reshape(len(kernels), -1).astype(np.float64)
    steps = np.maximum(abs(weights).max(axis=1, keepdims=True), 1e-12) / _LARGEST_WEIGHT
    floors = np.floor(weights / steps + 1e-9)
    remainders = weights / steps - floors
    # The weights with the largest remainders are rounded up, as many as the remainders sum to.
    ranks = (-remainders).argsort(axis=1).argsort(axis=1)
    rounded = floors + (ranks < np.rint(remainders.sum(axis=1, keepdims=True)))
    return (rounded * steps).reshape(kernels.shape).astype(np.float32)


def store_in_float16(path: Path) -> None:
    """Halve a graph's file. It still runs in float32, as its weights are cast when it is loaded."""
    model = onnx.load(path)
    for tensor in model.graph.initializer:
        weights = numpy_helper.to_array(tensor)
        if weights.dtype == np.float32 and weights.size >= _MIN_HALVED_SIZE:
            name = tensor.name
            tensor.CopyFrom(numpy_helper.from_array(weights.astype(np.float16), f"{name}_float16"))
            cast = onnx.helper.make_node("Cast", [tensor.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, cast)
    onnx.save(model, path)
