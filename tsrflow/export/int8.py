"""Add int8 copies of an exported detector's networks, if they find the signs that float32 finds.

This is for detectors with the trait `has_int8`, whose networks read the logarithms of pixels.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnxruntime.quantization import QuantType, quantize_static

from tsrflow.core.io.storage import read_json, write_json
from tsrflow.datasets.scenes import Scene
from tsrflow.evaluation.proposals import found_signs
from tsrflow.evaluation.ranking import GTSDB_IOU
from tsrflow.export.graphs import without_warnings
from tsrflow.inference.loading.runtime import INPUT, INT8, OnnxDetector

_MIN_SCORE = 0.4  # of a box that counts as finding a sign
_MAX_LOST_SHARE = 0.003  # of the signs that float32 finds
_MIN_SIGNS = 20  # with fewer, the comparison says too little, and int8 is not used
_LARGEST_WEIGHT = 64  # in quantisation steps, under `reduce_range`


def add_int8(folder: Path, training: Sequence[np.ndarray], validation: Iterable[Scene]) -> None:
    """Quantise a detector's graphs, and record in model.json whether the copies are to be used.

    Args:
        folder: The exported detector. Copies that are not to be used are deleted again.
        training: RGB images (H, W, 3) that set the ranges of the activations.
        validation: Labelled scenes on which int8 is compared with float32. They are read twice.
    """
    path = folder / "model.json"
    stored = read_json(path)
    in_float32 = OnnxDetector(folder)
    files = {name: folder / f"{name}{INT8}.onnx" for name in in_float32.networks}
    input_steps = {}
    for name, file in files.items():
        _quantise(folder / f"{name}.onnx", file, _CalibrationInputs(folder, name, training))
        input_steps[name] = _make_input_uint8(file)
    # With this entry, `OnnxDetector` opens the int8 copies.
    write_json(path, stored | {"int8": {"used": True, "input_steps": input_steps}})
    in_int8 = OnnxDetector(folder)

    found_in_float32 = _count_found(in_float32, validation)
    found_in_int8 = _count_found(in_int8, validation)
    loses_few = found_in_int8 >= (1 - _MAX_LOST_SHARE) * found_in_float32
    is_used = found_in_float32 >= _MIN_SIGNS and loses_few
    verdict = {
        "used": is_used,
        "signs_found": found_in_int8,
        "signs_found_in_float32": found_in_float32,
        "input_steps": input_steps,
    }
    write_json(path, stored | {"int8": verdict})
    if not is_used:
        for file in files.values():
            file.unlink()


def _count_found(detector: OnnxDetector, scenes: Iterable[Scene]) -> int:
    return int(found_signs(detector.propose, scenes, _MIN_SCORE, GTSDB_IOU).sum())


class _CalibrationInputs:
    """The inputs that one network gets in a search of some scenes, as a calibration data reader."""

    def __init__(self, folder: Path, name: str, scenes: Iterable[np.ndarray]) -> None:
        self._feeds = self._search(OnnxDetector(folder), name, scenes)

    def _search(
        self, detector: OnnxDetector, name: str, scenes: Iterable[np.ndarray]
    ) -> Iterator[dict[str, np.ndarray]]:
        network = detector.networks[name]
        # The quantiser needs one input, even if the search never calls this network.
        inputs = [np.zeros((1, 64, 64, 3), np.float32)]

        def run_and_record(pixels: np.ndarray) -> np.ndarray:
            inputs.append(pixels)
            return network(pixels)

        detector.networks[name] = run_and_record
        for scene in scenes:
            detector.propose(scene)
            while inputs:
                yield {INPUT: inputs.pop()}

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._feeds, None)


def rounded_with_sums_kept(kernels: np.ndarray) -> np.ndarray:
    """Round kernels to the quantiser's steps, keeping the sum of each within half a step.

    The logarithms of pixels share a large offset, by which the first layer would multiply any
    error in a kernel's sum.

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


def _quantise(source: Path, target: Path, inputs: Any) -> None:
    model = onnx.load(source)
    nodes = model.graph.node
    for index, node in enumerate(nodes):
        node.name = f"node_{index}"
    convolutions = [index for index, node in enumerate(nodes) if node.op_type == "Conv"]
    kernel_name = nodes[convolutions[0]].input[1]
    first_kernel = next(tensor for tensor in model.graph.initializer if tensor.name == kernel_name)
    rounded = rounded_with_sums_kept(numpy_helper.to_array(first_kernel))
    first_kernel.CopyFrom(numpy_helper.from_array(rounded, kernel_name))
    with without_warnings():  # it advises folding the graph, which is already folded
        quantize_static(
            model,
            target,
            inputs,
            op_types_to_quantize=["Conv", "Relu", "Add"],
            # The last layer stays in float32. On one scale with the logits, the edges of a box
            # would move in steps of a tenth.
            nodes_to_exclude=[node.name for node in nodes[convolutions[-1] :]],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # weights of 7 bits, whose sums cannot saturate without VNNI
        )


def _make_input_uint8(path: Path) -> float:
    """Make a graph take an input that is already quantised, and return the size of one step."""
    model = onnx.load(path)
    graph = model.graph
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    quantiser = next(node for node in graph.node if node.op_type == "QuantizeLinear")
    graph_input, step, zero_point = quantiser.input
    assert constants[zero_point] == 0, "logarithms are positive"
    for node in graph.node:
        node.input[:] = [
            graph_input if name == quantiser.output[0] else name for name in node.input
        ]
    graph.node.remove(quantiser)
    graph.input[0].type.tensor_type.elem_type = onnx.TensorProto.UINT8
    del graph.value_info[:]
    onnx.save(model, path)
    return float(constants[step])
