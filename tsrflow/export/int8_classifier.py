"""Add an int8 copy of an exported classifier's network, if it is as accurate as float32.

This is for architectures with the trait `has_int8`: convolutions, and then one dense layer.
"""

from pathlib import Path

import numpy as np
import onnx

from tsrflow.core.io.storage import read_json, write_json
from tsrflow.export.quantization import MAX_LOST_SHARE, positions_of, quantize
from tsrflow.inference.loading.runtime import INT8, NETWORK, OnnxClassifier
from tsrflow.inference.recognition.protocols import MAIN, best_classes

MIN_CROPS = 500  # with fewer, the comparison says too little, and int8 is not tried
_CALIBRATION_BATCH = 32


def add_classifier_int8(
    folder: Path, training: np.ndarray, validation: np.ndarray, class_ids: np.ndarray
) -> None:
    """Quantize a classifier's graph, and record in model.json whether the copy is to be used.

    Args:
        folder: The exported classifier. A copy that is not to be used is deleted again.
        training: Preprocessed crops (M, H, W, C) that set the ranges of the activations.
        validation: Preprocessed crops (N, H, W, C) on which int8 is compared with float32.
        class_ids: The true class of each of those N.
    """
    path = folder / "model.json"
    stored = read_json(path)
    file = folder / f"{MAIN}{INT8}.onnx"

    def count_correct(in_int8: bool) -> int:
        write_json(path, stored | {"int8": {"used": in_int8}})  # which `OnnxClassifier` follows
        probabilities = OnnxClassifier(folder).probabilities(validation)
        return int((best_classes(probabilities) == class_ids).sum())

    _quantize_classifier(folder / NETWORK, file, training)
    correct_in_float32 = count_correct(in_int8=False)
    correct_in_int8 = count_correct(in_int8=True)
    loses_few = correct_in_int8 >= (1 - MAX_LOST_SHARE) * correct_in_float32
    is_used = correct_in_float32 >= MIN_CROPS and loses_few
    verdict = {
        "used": is_used,
        "correct": correct_in_int8,
        "correct_in_float32": correct_in_float32,
    }
    write_json(path, stored | {"int8": verdict})
    if not is_used:
        file.unlink()


def _quantize_classifier(source: Path, target: Path, training: np.ndarray) -> None:
    model = onnx.load(source)
    nodes = model.graph.node
    last = positions_of(model, "Gemm")[-1]
    _drop_unused_bias(nodes[last])
    # The first convolution stays in float32. On its few channels, int8 would be no faster.
    second_convolution = positions_of(model, "Conv")[1]
    starts = range(0, len(training), _CALIBRATION_BATCH)
    batches = (training[start : start + _CALIBRATION_BATCH] for start in starts)
    quantize(model, nodes[second_convolution : last + 1], batches, target)


def _drop_unused_bias(dense: onnx.NodeProto) -> None:
    """The converter gives a Gemm a scalar bias times 0, on which the quantizer fails."""
    for attribute in dense.attribute:
        if attribute.name == "beta" and attribute.f == 0:
            attribute.f = 1
            del dense.input[2:]
