"""Measure what share of the machine's peak arithmetic speed an exported network reaches."""

import math
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime

from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.loading.runtime import INPUT, INT8, ON_CPU

_MATRIX_SIDE = 1536


def _best_seconds(work: Callable[[], Any], runs: int) -> float:
    return min(timeit.repeat(work, number=1, repeat=runs))


def peak_gflops() -> float:
    """Return the machine's peak speed in GFLOP/s, taken from a large matrix product.

    The product runs in ONNX Runtime, because NumPy's BLAS may leave AVX-512 unused.
    """
    matrix = np.ones((_MATRIX_SIDE, _MATRIX_SIDE), np.float32)
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["": 17]> '
        "square (float[N, N] x) => (float[N, N] y) { y = MatMul(x, x) }"
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = usable_cores()
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    seconds = _best_seconds(lambda: session.run(None, {"x": matrix}), runs=100)
    return 2e-9 * _MATRIX_SIDE**3 / seconds


def _convolution_flops(path: Path, pixels: np.ndarray) -> int:
    """Count the operations of all convolutions. The graph is run to find their output sizes."""
    model = onnx.load(path)
    kernels = {tensor.name: tensor.dims for tensor in model.graph.initializer}
    for node in model.graph.node:
        if node.op_type == "Cast" and node.input[0] in kernels:  # it is stored in float16
            kernels[node.output[0]] = kernels[node.input[0]]
    nodes = [node for node in model.graph.node if node.op_type == "Conv"]
    model.graph.output.extend(onnx.ValueInfoProto(name=node.output[0]) for node in nodes)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    dtype = onnx.helper.tensor_dtype_to_np_dtype(model.graph.input[0].type.tensor_type.elem_type)
    outputs = session.run([node.output[0] for node in nodes], {INPUT: pixels.astype(dtype)})
    pairs = zip(nodes, outputs, strict=True)
    return sum(2 * output.size * math.prod(kernels[node.input[1]][1:]) for node, output in pairs)


def profile(path: Path, pixels: np.ndarray, peak: float) -> dict[str, Any]:
    """Time a graph on a batch of shape (N, H, W, 3), and relate its speed to `peak` GFLOP/s."""
    float32_path = path.with_name(path.name.replace(INT8, ""))
    gflop = _convolution_flops(float32_path, pixels) / 1e9
    network = ON_CPU.open(path)
    seconds = _best_seconds(lambda: network(pixels), runs=50)
    return {
        "input": pixels.shape[2:0:-1],
        "gflop": gflop,
        "ms": round(1000 * seconds, 2),
        "share_of_peak": gflop / seconds / peak,
    }
