"""An export is a copy of a model's folder, with ONNX graphs that were checked against Flax."""

import functools
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.workspace import FIRST_FIT
from tsrflow.datasets.store import Crop
from tsrflow.export.graphs import full_precision, record_check, to_graph
from tsrflow.inference.loading.runtime import BATCH, NETWORK, OnnxClassifier, OnnxDetector
from tsrflow.models.classifier import Classifier
from tsrflow.models.detection.base import NetworkDetector
from tsrflow.models.detector import DetectorModel


def export_classifier(source: Path, folder: Path, crops: Sequence[Crop]) -> Classifier:
    """Copy a built-in classifier from `source` to `folder`, and add a graph checked on `crops`.

    Returns:
        The classifier, in Flax.
    """
    classifier = Classifier.load(source)
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns(FIRST_FIT), dirs_exist_ok=True)
    pixels = np.array([preprocess(*crop, classifier.preprocessing) for crop in crops])
    add_classifier_graph(source, classifier, folder, pixels)
    return classifier


def add_classifier_graph(
    name: object,
    classifier: Classifier,
    folder: Path,
    pixels: np.ndarray,
    convert: Callable[..., Any] = to_graph,
) -> None:
    """Write a classifier's network.onnx, which maps uint8 crops to each head's probabilities.

    Args:
        name: What to call the model in a message.
        classifier: The classifier.
        folder: A folder that the classifier was saved to.
        pixels: Preprocessed crops (N, H, W, C) on which the graph must agree with Flax.
        convert: `to_graph`, or another converter with its arguments.
    """

    def probabilities(batch: jax.Array) -> list[jax.Array]:
        outputs = classifier.network(batch)
        return [jax.nn.softmax(logits / classifier.temperature) for logits in outputs]

    description = read_json(folder / "model.json")
    for key in ("checked", "int8"):  # the results for a graph that this one replaces
        description.pop(key, None)
    description["heads"] = [asdict(head) for head in classifier.heads]
    graph = convert(
        probabilities,
        input_shape=", ".join(map(str, (BATCH, *classifier.input_shape))),
        input_type="uint8",
        output_names=[
            f"probabilities_{head.shape}" if head.shape else "probabilities"
            for head in classifier.heads
        ],
        description=description,
    )
    (folder / NETWORK).write_bytes(graph.SerializeToString())
    write_json(folder / "model.json", description)

    with full_precision():
        expected = classifier.probabilities(pixels)
    differences = np.abs(OnnxClassifier(folder).probabilities(pixels) - expected)
    record_check(name, folder, len(pixels), float(differences.max()))


def export_detector(
    source: Path, folder: Path, scenes: Sequence[np.ndarray]
) -> NetworkDetector | None:
    """Copy a detector from `source` to `folder`, and add a graph for each of its networks.

    Args:
        source: The trained detector's folder.
        folder: The folder to write.
        scenes: RGB images (H, W, 3) on which the graphs must agree with Flax.

    Returns:
        The detector, or None if it has no network. Such a detector is only copied, and needs the
        training libraries to run.
    """
    shutil.copytree(source, folder, dirs_exist_ok=True)
    detector = DetectorModel.load(source).algorithm
    if not isinstance(detector, NetworkDetector):
        return None
    description = read_json(source / "model.json")
    description["networks"] = list(detector.nets())
    for name, net in detector.nets().items():
        graph = to_graph(
            functools.partial(net.__call__),  # as a plain function, not as a Flax module
            input_shape=detector.input_shape,
            input_type=detector.input_type,
            output_names=["cells"],
            description=description,
        )
        (folder / f"{name}.onnx").write_bytes(graph.SerializeToString())
    write_json(folder / "model.json", description)
    record_check(source, folder, len(scenes), _largest_difference(detector, folder, scenes))
    return detector


def _largest_difference(
    detector: NetworkDetector, folder: Path, scenes: Sequence[np.ndarray]
) -> float:
    """Search the scenes, and compare ONNX with Flax on every input that a network is given."""
    exported = OnnxDetector(folder)
    in_onnx = exported.networks
    in_flax = detector.networks()
    differences = []
    last_inputs: dict[str, np.ndarray] = {}

    def run_both(name: str, pixels: np.ndarray) -> np.ndarray:
        with full_precision():
            outputs = in_flax[name](pixels)
        differences.append(np.abs(in_onnx[name](pixels) - outputs).max())
        last_inputs[name] = pixels
        return outputs

    exported.networks = {name: functools.partial(run_both, name) for name in in_flax}
    for scene in scenes:
        exported.propose(scene)
    # The search may never have called a network. It does without the scout on small scenes.
    for name in in_flax.keys() - last_inputs.keys():
        run_both(name, next(iter(last_inputs.values())))
    return float(np.max(differences))
