"""A detector with its options, and the folder that stores it."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from tsrflow.core.io.storage import read_json, reading, write_json
from tsrflow.core.params.base import validate
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import BaseDetector
from tsrflow.models.registry import import_architecture
from tsrflow.training.weights import load_weights, save_arrays, weights_of


class DetectorModel:
    def __init__(self, architecture: str, options: dict[str, Any], where: str = "detector") -> None:
        """An untrained detector. `where` is its key in params.yaml, for messages."""
        module = import_architecture("detectors", architecture, where)
        self.architecture = architecture
        self.options = validate(module.Options, options, f"{where}.options")
        self.algorithm: BaseDetector = module.Detector(self.options)

    def propose(self, image: np.ndarray) -> Proposals:
        return self.algorithm.propose(image)

    def save(self, folder: Path, **facts: Any) -> None:
        save_arrays(folder / "weights.safetensors", weights_of(self.algorithm))
        self.algorithm.save_extras(folder)
        description = {"architecture": self.architecture, "options": self.options.model_dump()}
        write_json(folder / "model.json", {"kind": "detector", **description, **facts})

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_json(path := folder / "model.json")
        with reading(path, KeyError):
            detector = cls(stored["architecture"], stored["options"])
        load_weights(detector.algorithm, folder / "weights.safetensors")
        return detector
