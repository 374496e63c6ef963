"""How much of the machine's arithmetic an exported network puts to use."""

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
    """Of a large matrix product in ONNX Runtime, as NumPy's BLAS may leave AVX-512 unused."""
    matrix = np.ones((_MATRIX_SIDE, _MATRIX_SIDE), np.float32)
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["": 17]> '
        "square (float[N, N] x) => (float[N, N] y) { y = MatMul(x, x) }"
    )
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = usable_cores()
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    return 2e-9 * _MATRIX_SIDE**3 / _best_seconds(lambda: session.run(None, {"x": matrix}), 100)


def _convolution_flops(path: Path, pixels: np.ndarray) -> int:
    model = onnx.load(path)
    kernels = {tensor.name: tensor.dims for tensor in model.graph.initializer}
    nodes = [node for node in model.graph.node if node.op_type == "Conv"]
    model.graph.output.extend(onnx.ValueInfoProto(name=node.output[0]) for node in nodes)
    session = onnxruntime.InferenceSession(model.SerializeToString())
    dtype = onnx.helper.tensor_dtype_to_np_dtype(model.graph.input[0].type.tensor_type.elem_type)
    outputs = session.run([node.output[0] for node in nodes], {INPUT: pixels.astype(dtype)})
    pairs = zip(nodes, outputs, strict=True)
    return sum(2 * output.size * math.prod(kernels[node.input[1]][1:]) for node, output in pairs)


def profile(path: Path, pixels: np.ndarray, peak: float) -> dict[str, Any]:
    exact = path.with_name(path.name.replace(INT8, ""))
    network, gflop = ON_CPU.open(path), _convolution_flops(exact, pixels) / 1e9
    seconds = _best_seconds(lambda: network(pixels), 50)
    return {
        "input": pixels.shape[2:0:-1],
        "gflop": gflop,
        "ms": round(1000 * seconds, 2),
        "share_of_peak": gflop / seconds / peak,
    }
