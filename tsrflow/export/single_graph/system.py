"""Join a system's detector, classifier and calibration in one graph, as `System` does in Python."""

import functools
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import FORMAT, read_json
from tsrflow.export.single_graph import detectors
from tsrflow.export.single_graph.boxes import Scored, suppress_overlaps
from tsrflow.export.single_graph.crops import preprocess
from tsrflow.export.single_graph.pixels import Picture
from tsrflow.export.single_graph.tensors import (
    Tensor,
    best_first,
    build_graph,
    concat,
    inline,
    loop,
    nonzero,
    op,
)
from tsrflow.inference.classes.mapping import sign_codes
from tsrflow.inference.loading.folders import kind_of, load_system, weight_files
from tsrflow.inference.loading.runtime import graph_files, input_steps
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.inference.recognition.classifier import CropClassifier
from tsrflow.inference.recognition.protocols import QuantizedInput
from tsrflow.inference.recognition.system import MAX_INSIDE, MAX_OVERLAP, MAX_PROBABILITY, System

IMAGE = "image"
_OUTPUTS = {"boxes": ("N", 4), "scores": ("N",), "class_ids": ("N",)}
_NO_LIMIT = 2**31


def require_expressible(name: str, folder: Path) -> None:
    """Raise an InputError with the reason if a model, exported or not, cannot be one graph."""
    kind = kind_of(folder)
    if kind != "system":
        raise InputError(
            f"'{name}' is a {kind}, and a single graph needs a detector and a classifier. "
            "Give a system that uses it."
        )
    architecture = read_json(part_folder(folder, "detector") / "model.json")["architecture"]
    if architecture not in detectors.architectures():
        raise InputError(
            f"'{name}' cannot be a single graph: the search of its detector, {architecture}, is "
            "Python and OpenCV code with no form in ONNX's operators. Give a system whose detector "
            f"is {' or '.join(detectors.architectures())}, or run this one with `tsrflow serve`."
        )


def system_model(folder: Path, size: tuple[int, int]) -> onnx.ModelProto:
    """Return the single graph of the exported system in a folder, for a width and a height."""
    system = load_system(folder)
    (classifier_file,) = weight_files(part_folder(folder, "classifier"))
    classifier_network = onnx.load(classifier_file)

    def recognise(image: Tensor) -> list[Tensor]:
        picture = Picture(image, *size)
        proposals = _propose(part_folder(folder, "detector"), picture)
        return _classify(system, classifier_network, picture, proposals)

    width, height = size
    graph = build_graph(recognise, Tensor(IMAGE, np.dtype(np.uint8)), (height, width, 3), _OUTPUTS)
    model = onnx.helper.make_model(
        graph,
        # All exported networks have one version of the format and one of the operators.
        ir_version=classifier_network.ir_version,
        opset_imports=classifier_network.opset_import,
        producer_name="tsrflow",
        producer_version=version("tsrflow"),
        doc_string="Traffic signs in an RGB image. Boxes are x1, y1, x2, y2 in pixels, best first.",
    )
    names = [label.name for label in system.classifier.labels]
    metadata = {
        "format": FORMAT,
        "class_names": names,
        "class_codes": sign_codes(names),
        "threshold": system.min_score,
    }
    for key, value in metadata.items():
        add_metadata(model, key, value)
    return model


def add_metadata(model: onnx.ModelProto, key: str, value: object) -> None:
    """Store a value in the model's metadata, as JSON."""
    model.metadata_props.add(key=key, value=json.dumps(value, ensure_ascii=False))


def _propose(folder: Path, picture: Picture) -> Scored:
    stored = read_json(folder / "model.json")
    networks: dict[str, Any] = {
        name: functools.partial(_run_detector, onnx.load(folder / file))
        for name, file in graph_files(stored).items()
    }
    for name, step in input_steps(stored).items():
        networks[name] = QuantizedInput(networks[name], step)
    return detectors.find_search(stored["architecture"])(networks, stored["options"], picture)


def _run_detector(network: onnx.ModelProto, batch: Tensor) -> Tensor:
    return inline(network, batch)[0]


def _classify(
    system: System, network: onnx.ModelProto, picture: Picture, proposals: Scored
) -> list[Tensor]:
    """Return the boxes, scores and class ids of the signs that reach the threshold, best first."""
    classifier = system.classifier
    if system.calibration.slope > 0:  # then a sure classifier gives the highest score
        highest = _combined_scores(system, proposals.scores, 0 * proposals.scores + 1)
        proposals = proposals.where(highest >= system.min_score)

    # Each crop has its own size, so they are cut and classified one at a time.
    def add_crop(index: Tensor, earlier: Tensor) -> list[Tensor]:
        crop = preprocess(picture, proposals.boxes[index], classifier.preprocessing)
        return [concat([earlier, _probabilities(classifier, inline(network, crop[None]))])]

    no_crops = np.empty((0, len(classifier.labels)))
    (probabilities,) = loop(proposals.scores.length(), add_crop, no_crops)
    best = probabilities.max(axis=1)
    class_ids = op("ArgMax", probabilities, axis=1, keepdims=0)
    scores = _combined_scores(system, proposals.scores, best)
    is_known = 1 - probabilities.sum(axis=1) <= best
    chosen = nonzero(is_known & (scores >= system.min_score))
    chosen = chosen[best_first(scores[chosen], _NO_LIMIT)]
    chosen = chosen[suppress_overlaps(proposals.boxes[chosen], MAX_OVERLAP, MAX_INSIDE)]
    return [proposals.boxes[chosen], scores[chosen], class_ids[chosen]]


def _probabilities(classifier: CropClassifier, outputs: list[Tensor]) -> Tensor:
    """Join the outputs of a classifier's heads to probabilities (1, classes)."""
    # Each class takes its column of the joined outputs, or else a last column of zeros.
    columns = np.full(len(classifier.labels), sum(head.width for head in classifier.heads))
    start = 0
    for head in classifier.heads:
        columns[list(head.class_ids)] = start + np.arange(len(head.class_ids))
        start += head.width
    probabilities = concat([*outputs, 0 * outputs[0][:, :1]], axis=1)[:, columns]
    return probabilities / probabilities.sum(axis=1)[:, None].at_least(1)


def _combined_scores(system: System, of_detector: Tensor, of_classifier: Tensor) -> Tensor:
    if system.multiply == "scores":
        logits = _logit(of_detector * of_classifier)
    else:
        logits = _logit(of_detector) + _logit(of_classifier.at_most(MAX_PROBABILITY))
    return op("Sigmoid", system.calibration.slope * logits + system.calibration.offset)


def _logit(scores: Tensor) -> Tensor:
    scores = scores.clip(1e-9, 1 - np.finfo(np.float32).eps)
    return op("Log", scores / (1 - scores))
