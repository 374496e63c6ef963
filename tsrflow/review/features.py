"""Describe crops by feature vectors, on which a data set's own classes can be learned."""

import tempfile
from pathlib import Path

import numpy as np
import onnx

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.inference.loading.folders import load_classifier
from tsrflow.inference.loading.runtime import NETWORK, Runtime


class NetworkFeatures:
    """The input of a classifier's last dense layer."""

    def __init__(self, folder: Path) -> None:
        self._preprocessing = load_classifier(folder).preprocessing
        model = onnx.load(folder / NETWORK)
        last = [node for node in model.graph.node if node.op_type in ("Gemm", "MatMul")][-1]
        model.graph.output.append(onnx.ValueInfoProto(name=last.input[0]))
        with tempfile.TemporaryDirectory() as scratch:
            onnx.save(model, Path(scratch) / NETWORK)
            self._graph = Runtime(threads=1).open(Path(scratch) / NETWORK)

    def __call__(self, image: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return the (N, D) features of (N, 4) boxes in an RGB image, with N at least 1."""
        crops = np.array([preprocess(image, box, self._preprocessing) for box in boxes])
        return self._graph(crops)[-1].reshape(len(boxes), -1)
