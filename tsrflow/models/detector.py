"""A detector with its options, and the folder that stores it."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from tsrflow.core.io.storage import read_json, reading, write_json
from tsrflow.core.params.base import validate
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import BaseDetector
from tsrflow.models.registry import import_architecture
from tsrflow.training.weights import WEIGHTS_FILE, load_weights, save_arrays, weights_of


class DetectorModel:
    """A detector that runs in Python and Flax, and so can be trained. It starts untrained.

    Args:
        architecture: The name of a built-in detector.
        options: Its `options` in params.yaml.
        where: Its key in params.yaml, for messages.

    Attributes:
        algorithm: The architecture's `Detector`, which holds all that is learned.
    """

    def __init__(self, architecture: str, options: dict[str, Any], where: str = "detector") -> None:
        module = import_architecture("detectors", architecture, where)
        self.architecture = architecture
        self.options = validate(module.Options, options, f"{where}.options")
        self.algorithm: BaseDetector = module.Detector(self.options)

    def propose(self, image: np.ndarray) -> Proposals:
        """Return the boxes that may hold a sign in an RGB image (H, W, 3)."""
        return self.algorithm.propose(image)

    def save(self, folder: Path, **metadata: Any) -> None:
        """Write the weights and model.json, to which `metadata` is added."""
        save_arrays(folder / WEIGHTS_FILE, weights_of(self.algorithm))
        self.algorithm.save_extras(folder)
        description = {"architecture": self.architecture, "options": self.options.model_dump()}
        write_json(folder / "model.json", {"kind": "detector", **description, **metadata})

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Open a folder that `save` wrote."""
        path = folder / "model.json"
        stored = read_json(path)
        with reading(path, KeyError):
            detector = cls(stored["architecture"], stored["options"])
        load_weights(detector.algorithm, folder / WEIGHTS_FILE)
        return detector
