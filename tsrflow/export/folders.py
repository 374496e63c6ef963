"""An export: a copy of a model's folder with a network.onnx that was checked against Flax."""

import functools
import shutil
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from pathlib import Path

import jax
import numpy as np

from tsrflow.core.errors import RunError
from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.datasets.store import Crop
from tsrflow.export.graphs import to_graph
from tsrflow.inference.loading.runtime import BATCH, NETWORK, SEARCHES, OnnxClassifier, OnnxDetector
from tsrflow.models.classifier import Classifier
from tsrflow.models.detection.base import NetworkDetector
from tsrflow.models.detector import DetectorModel

_TOLERANCE = 2e-3  # on probabilities, and on a detector's logits and offsets


def export_classifier(source: Path, folder: Path, crops: Sequence[Crop]) -> None:
    classifier, description = Classifier.load(source), read_json(source / "model.json")
    description["heads"] = list(map(asdict, classifier.heads))

    def probabilities(pixels: jax.Array) -> list[jax.Array]:
        logits = classifier.network(pixels)
        return [jax.nn.softmax(values / classifier.temperature) for values in logits]

    names = [
        "probabilities" + (f"_{head.shape}" if head.shape else "") for head in classifier.heads
    ]
    shape = ", ".join(map(str, (BATCH, *classifier.input_shape)))
    shutil.copytree(source, folder, dirs_exist_ok=True)
    (folder / NETWORK).write_bytes(
        to_graph(probabilities, shape, "uint8", names, description).SerializeToString()
    )
    write_json(folder / "model.json", description)
    pixels = np.array([preprocess(*crop, classifier.preprocessing) for crop in crops])
    with _full_precision():
        expected = classifier.probabilities(pixels)
    gap = np.abs(OnnxClassifier(folder).probabilities(pixels) - expected)
    _record_check(source, folder, len(crops), float(gap.max()))


def export_detector(
    source: Path, folder: Path, scenes: Sequence[np.ndarray]
) -> NetworkDetector | None:
    """A detector that is no network is only copied; it runs with the training libraries."""
    shutil.copytree(source, folder, dirs_exist_ok=True)
    finder = DetectorModel.load(source).algorithm
    if not isinstance(finder, NetworkDetector):
        return None
    description = read_json(source / "model.json")
    description["networks"] = list(finder.nets())
    for name, net in finder.nets().items():
        form = finder.input_shape, finder.input_type, ["cells"]
        graph = to_graph(functools.partial(net.__call__), *form, description)
        (folder / f"{name}.onnx").write_bytes(graph.SerializeToString())
    write_json(folder / "model.json", description)
    exported, trained, gaps = OnnxDetector(folder).networks, finder.networks(), []
    last_inputs: dict[str, np.ndarray] = {}

    def both(name: str, pixels: np.ndarray) -> np.ndarray:
        with _full_precision():
            outputs = trained[name](pixels)
        gaps.append(np.abs(exported[name](pixels) - outputs).max())
        last_inputs[name] = pixels
        return outputs

    networks = {name: functools.partial(both, name) for name in trained}
    for scene in scenes:
        SEARCHES[description["architecture"]](networks, description["options"], scene)
    for name in trained.keys() - last_inputs.keys():  # as a scout, which small scenes do without
        both(name, next(iter(last_inputs.values())))
    _record_check(source, folder, len(scenes), float(np.max(gaps)))
    return finder


def _full_precision() -> AbstractContextManager:
    """Accelerators multiply with fewer bits unless told not to. A CPU would only compile anew."""
    is_cpu = jax.default_backend() == "cpu"
    return nullcontext() if is_cpu else jax.default_matmul_precision("highest")


def _record_check(source: Path, folder: Path, images: int, gap: float) -> None:
    if not gap <= _TOLERANCE:
        raise RunError(
            f"{source}: its ONNX graph differs from Flax by {gap:.2g}, so it was not exported."
        )
    checked = {"images": images, "largest_difference": float(f"{gap:.1e}")}
    write_json(folder / "model.json", read_json(folder / "model.json") | {"checked": checked})
