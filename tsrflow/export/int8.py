"""An exported detector's networks in int8 as well, if they find what the float32 ones find."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnxruntime.quantization import QuantType, quantize_static

from tsrflow.core.io.storage import read_json, write_json
from tsrflow.datasets.scenes import Scene
from tsrflow.evaluation.ranking import GTSDB_IOU
from tsrflow.export.graphs import without_warnings
from tsrflow.inference.loading.runtime import INPUT, INT8, SEARCHES, OnnxDetector
from tsrflow.models.detection.validation import are_found

_SURE, _MAX_LOST, _FEWEST_SIGNS = 0.4, 0.003, 20
_LARGEST_WEIGHT = 64  # in steps, under `reduce_range`


class _Inputs:
    """What one network is given in a search of some scenes, as the quantiser asks for it."""

    def __init__(self, folder: Path, name: str, scenes: Iterable[np.ndarray]) -> None:
        self._feeds = self._search(folder, name, scenes)

    def _search(self, folder: Path, name: str, scenes: Iterable[np.ndarray]) -> Iterator[Any]:
        stored, networks = read_json(folder / "model.json"), OnnxDetector(folder).networks
        given = [np.zeros((1, 64, 64, 3), np.float32)]  # in case that it is never called

        def keep(pixels: np.ndarray) -> np.ndarray:
            given.append(pixels)
            return networks[name](pixels)

        for scene in scenes:
            SEARCHES[stored["architecture"]](networks | {name: keep}, stored["options"], scene)
            while given:
                yield {INPUT: given.pop()}

    def get_next(self) -> Any:
        return next(self._feeds, None)


def add_int8(folder: Path, training: Sequence[np.ndarray], validation: Iterable[Scene]) -> None:
    """Ranges come from the `training` scenes."""
    stored, exact = read_json(path := folder / "model.json"), OnnxDetector(folder)
    files = {name: folder / f"{name}{INT8}.onnx" for name in exact.networks}
    steps = {}
    for name, target in files.items():
        _quantise(folder / f"{name}.onnx", target, _Inputs(folder, name, training))
        steps[name] = _take_steps(target)
    write_json(path, stored | {"int8": {"used": True, "input_steps": steps}})
    quick, counts = OnnxDetector(folder), np.zeros(2, int)
    for pixels, signs, *_ in validation:
        counts += [
            are_found(signs, one.propose(pixels), _SURE, GTSDB_IOU).sum() for one in (exact, quick)
        ]
    in_float32, in_int8 = counts.tolist()
    is_used = in_float32 >= _FEWEST_SIGNS and in_int8 >= (1 - _MAX_LOST) * in_float32
    verdict = {"used": is_used, "signs_found": in_int8, "signs_found_in_float32": in_float32}
    write_json(path, stored | {"int8": verdict | {"input_steps": steps}})
    for target in () if is_used else files.values():
        target.unlink()


def rounded_with_sums_kept(kernels: np.ndarray) -> np.ndarray:
    """On the quantiser's steps. Logarithms share a large offset, by which the first layer would
    multiply any error in a kernel's sum."""
    weights = kernels.reshape(len(kernels), -1).astype(np.float64)
    steps = np.maximum(abs(weights).max(axis=1, keepdims=True), 1e-12) / _LARGEST_WEIGHT
    below = np.floor(weights / steps + 1e-9)
    rests = weights / steps - below
    ranks = (-rests).argsort(axis=1).argsort(axis=1)
    rounded = below + (ranks < np.rint(rests.sum(axis=1, keepdims=True)))
    return (rounded * steps).reshape(kernels.shape).astype(np.float32)


def _quantise(source: Path, target: Path, inputs: Any) -> None:
    model = onnx.load(source)
    for number, node in enumerate(model.graph.node):
        node.name = f"node_{number}"
    first, *_, last = (i for i, node in enumerate(model.graph.node) if node.op_type == "Conv")
    stem = next(
        one for one in model.graph.initializer if one.name == model.graph.node[first].input[1]
    )
    stem.CopyFrom(
        numpy_helper.from_array(rounded_with_sums_kept(numpy_helper.to_array(stem)), stem.name)
    )
    with without_warnings():  # its advice to fold the graph, which is folded
        quantize_static(
            model,
            target,
            inputs,
            op_types_to_quantize=["Conv", "Relu", "Add"],
            # On one scale with the logits, a box's sides would move in steps of a tenth.
            nodes_to_exclude=[node.name for node in model.graph.node[last:]],
            activation_type=QuantType.QUInt8,
            per_channel=True,
            reduce_range=True,  # weights of 7 bits, whose sums cannot saturate without VNNI
        )


def _take_steps(path: Path) -> float:
    """Have the graph take its input as uint8, and return the size of one step."""
    graph = (model := onnx.load(path)).graph
    constants = {one.name: numpy_helper.to_array(one) for one in graph.initializer}
    rounding = next(node for node in graph.node if node.op_type == "QuantizeLinear")
    source, step, zero = rounding.input
    assert constants[zero] == 0, "logarithms are positive"
    for node in graph.node:
        node.input[:] = [source if one == rounding.output[0] else one for one in node.input]
    graph.node.remove(rounding)
    graph.input[0].type.tensor_type.elem_type = onnx.TensorProto.UINT8
    del graph.value_info[:]
    onnx.save(model, path)
    return float(constants[step])
