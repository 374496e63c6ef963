"""Add int8 copies of an exported detector's networks, if they find the signs that float32 finds.

This is for detectors with the trait `has_int8`, whose networks read the logarithms of pixels.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import onnx
from onnx import numpy_helper

from tsrflow.core.io.storage import read_json, write_json
from tsrflow.datasets.scenes import Scene
from tsrflow.evaluation.proposals import found_signs
from tsrflow.evaluation.ranking import GTSDB_IOU
from tsrflow.export.quantization import MAX_LOST_SHARE, constant_named, positions_of, quantize
from tsrflow.inference.loading.runtime import INT8, ON_CPU, OnnxDetector, Runtime

_MIN_SCORE = 0.4  # of a box that counts as finding a sign
_MIN_SIGNS = 20  # with fewer, the comparison says too little, and int8 is not used
_CHANCE_DEVIATIONS = 2  # standard deviations of the net loss that count as chance
_MAX_CHANCE_SHARE = 0.01  # a larger loss is never put down to chance
_MIN_CORRECTED_LOGIT = -2  # a score of 0.12; lower cells have little effect on the detections
_MIN_CORRECTED_CELLS = 50  # the mean error of fewer is mostly chance
_IN_FLOAT32 = Runtime(int8=False)


def add_int8(folder: Path, training: Iterable[Scene], validation: Iterable[Scene]) -> None:
    """Quantize a detector's graphs, and record in model.json whether the copies are to be used.

    Args:
        folder: The exported detector. Copies that are not to be used are deleted again.
        training: Scenes that set the ranges of the activations. They are read several times, since
            large ones would not fit in memory together.
        validation: Labelled scenes on which int8 is compared with float32. They are read twice.
    """
    path = folder / "model.json"
    stored = read_json(path)
    in_float32 = OnnxDetector(folder, _IN_FLOAT32)
    files = {name: folder / f"{name}{INT8}.onnx" for name in in_float32.networks}
    input_steps = {}
    for name, file in files.items():
        source = folder / f"{name}.onnx"
        _quantize_network(source, file, _inputs_of(folder, name, training))
        _correct_bias(source, file, _inputs_of(folder, name, training))
        input_steps[name] = _make_input_uint8(file)
    # With this entry, `OnnxDetector` opens the int8 copies.
    write_json(path, stored | {"int8": {"used": True, "input_steps": input_steps}})
    in_int8 = OnnxDetector(folder)

    is_found_in_float32 = found_signs(in_float32.propose, validation, _MIN_SCORE, GTSDB_IOU)
    is_found_in_int8 = found_signs(in_int8.propose, validation, _MIN_SCORE, GTSDB_IOU)
    found_in_float32 = int(is_found_in_float32.sum())
    is_used = found_in_float32 >= _MIN_SIGNS and loses_few(is_found_in_float32, is_found_in_int8)
    verdict = {
        "used": is_used,
        "signs_found": int(is_found_in_int8.sum()),
        "signs_found_in_float32": found_in_float32,
        "input_steps": input_steps,
    }
    write_json(path, stored | {"int8": verdict})
    if not is_used:
        for file in files.values():
            file.unlink()


def loses_few(in_float32: np.ndarray, in_int8: np.ndarray) -> bool:
    """Judge int8 by two masks (N,) of the signs that each precision finds.

    In hard scenes, rounding loses some doubtful signs and gains others, and their balance varies
    by more than the limit. So a slightly larger loss passes if chance explains it (McNemar's test).
    """
    net_loss = in_float32.sum() - in_int8.sum()
    by_chance = _CHANCE_DEVIATIONS * np.sqrt((in_float32 != in_int8).sum())
    found = in_float32.sum()
    return bool(net_loss <= np.clip(by_chance, MAX_LOST_SHARE * found, _MAX_CHANCE_SHARE * found))


def _inputs_of(folder: Path, name: str, scenes: Iterable[Scene]) -> Iterator[np.ndarray]:
    """Yield the inputs that one network gets in a float32 search of some scenes."""
    detector = OnnxDetector(folder, _IN_FLOAT32)
    network = detector.networks[name]
    # The quantizer needs one input, even if the search never calls this network.
    inputs = [np.zeros((1, 64, 64, 3), np.float32)]

    def run_and_record(pixels: np.ndarray) -> np.ndarray:
        inputs.append(pixels)
        return network(pixels)

    detector.networks[name] = run_and_record
    for scene in scenes:
        detector.propose(scene.pixels)
        while inputs:
            yield inputs.pop()


def _quantize_network(source: Path, target: Path, inputs: Iterable[np.ndarray]) -> None:
    model = onnx.load(source)
    # The last layer stays in float32. On one scale with the logits, the edges of a box would move
    # in steps of a tenth.
    last = positions_of(model, "Conv")[-1]
    quantize(model, model.graph.node[:last], inputs, target)


def _correct_bias(source: Path, target: Path, inputs: Iterable[np.ndarray]) -> None:
    """Shift the int8 graph's logits to the mean of float32's, in the cells that may hold a sign.

    Rounding lowers them by about a tenth, which would lose the signs just above any threshold.
    """
    in_float32 = ON_CPU.open(source)
    in_int8 = ON_CPU.open(target)
    errors: list[float] = []
    for pixels in inputs:
        exact = in_float32.first_output(pixels)[..., 0]
        rounded = in_int8.first_output(pixels)[..., 0]
        errors.extend((rounded - exact)[(rounded + exact) / 2 > _MIN_CORRECTED_LOGIT])
    if len(errors) < _MIN_CORRECTED_CELLS:
        return
    model = onnx.load(target)
    last_layer = model.graph.node[positions_of(model, "Conv")[-1]]
    tensor = constant_named(model, last_layer.input[2])
    biases = numpy_helper.to_array(tensor).copy()
    biases[0] -= np.mean(errors)
    tensor.CopyFrom(numpy_helper.from_array(biases, tensor.name))
    onnx.save(model, target)


def _make_input_uint8(path: Path) -> float:
    """Make a graph take an input that is already quantized, and return the size of one step."""
    model = onnx.load(path)
    graph = model.graph
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    quantizer = next(node for node in graph.node if node.op_type == "QuantizeLinear")
    graph_input, step, zero_point = quantizer.input
    assert constants[zero_point] == 0, "logarithms are positive"
    for node in graph.node:
        node.input[:] = [
            graph_input if name == quantizer.output[0] else name for name in node.input
        ]
    graph.node.remove(quantizer)
    graph.input[0].type.tensor_type.elem_type = onnx.TensorProto.UINT8
    del graph.value_info[:]
    onnx.save(model, path)
    return float(constants[step])
