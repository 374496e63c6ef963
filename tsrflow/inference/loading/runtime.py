"""Exported networks in ONNX Runtime."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.detectors import emdnet, signfinder
from tsrflow.inference.detectors.signfinder.cells import InSteps
from tsrflow.inference.recognition.classifier import CropClassifier, Head
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals

NETWORK = f"{MAIN}.onnx"
INT8 = ".int8"  # before the suffix of a network's quantised copy
INPUT, BATCH = "pixels", "N"
_USUAL_THREADS = 4  # these networks are too small to gain from more
_CROPS_AT_ONCE = 8
_MOST_THREADS, _CPU = 256, "cpu"
SEARCHES = {"signfinder": signfinder.search, "emdnet": emdnet.search}


@dataclass(frozen=True)
class Runtime:
    """Where networks run. The provider's name may be short, as `cuda` or `openvino`."""

    threads: int | None = None
    provider: str | None = None

    def __post_init__(self) -> None:
        if self.threads and not 1 <= self.threads <= _MOST_THREADS:
            raise InputError(f"{self.threads} threads were asked for. Give 1 to {_MOST_THREADS}.")

    @property
    def is_cpu(self) -> bool:
        return _short(self.provider or _CPU) == _CPU

    def open(self, path: Path) -> Callable[[np.ndarray], list[np.ndarray]]:
        """A function from a batch of images to the network's outputs."""
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        provider = _full_name(self.provider or _CPU, onnxruntime.get_available_providers())
        options = onnxruntime.SessionOptions()
        options.log_severity_level = 4
        options.intra_op_num_threads = self.threads or min(usable_cores(), _USUAL_THREADS)
        # Workers that went on spinning would take the core from OpenCV and from the other networks.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        # It prints to standard output when it falls back to the CPU, which would spoil --json.
        with reading(path, Exception), redirect_stdout(sys.stderr):  # its errors share no base
            session = onnxruntime.InferenceSession(path.read_bytes(), options, [provider])
        if provider not in session.get_providers():
            raise InputError(f"{provider} did not start. Check its drivers, or choose another.")
        session.disable_fallback()
        return lambda pixels: session.run(None, {INPUT: pixels})


ON_CPU = Runtime()


def half_the_cores() -> int:
    """For the search and the encoder of a video each. Threads that share a core only spin."""
    return min(max(usable_cores() // 2, 1), _USUAL_THREADS)


def _short(provider: str) -> str:
    return provider.lower().removesuffix("executionprovider")


def _full_name(provider: str, installed: list[str]) -> str:
    # Azure's runs no network itself: it only calls remote models.
    known = {_short(name): name for name in installed if _short(name) != "azure"}
    if _short(provider) not in known:
        raise InputError(
            f"This ONNX Runtime has no provider '{provider}'. {suggest(_short(provider), known)} "
            "Others come with its other packages, such as onnxruntime-gpu."
        )
    return known[_short(provider)]


class OnnxClassifier(CropClassifier):
    def __init__(self, folder: Path, runtime: Runtime = ON_CPU) -> None:
        stored = read_json(path := folder / "model.json")
        with reading(path, KeyError, TypeError):
            self.labels = labels_from_json(stored["labels"])
            self.preprocessing = PreprocessParams(**stored["preprocess"])
            self.heads = [
                Head(tuple(head["class_ids"]), head["shape"], head["has_other"])
                for head in stored["heads"]
            ]
        self._network = runtime.open(folder / NETWORK)

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        starts = range(0, len(pixels), _CROPS_AT_ONCE)
        outputs = [self._network(pixels[start : start + _CROPS_AT_ONCE]) for start in starts]
        return [np.concatenate(parts) for parts in zip(*outputs, strict=True)]


class OnnxDetector:
    def __init__(self, folder: Path, runtime: Runtime = ON_CPU) -> None:
        stored = read_json(path := folder / "model.json")
        with reading(path, KeyError, TypeError):
            self.architecture: str = stored["architecture"]
            self._search = SEARCHES[self.architecture]
            self._options = {"min_score": stored["options"]["min_score"], **stored["options"]}
            names = stored.get("networks", [MAIN])
            int8 = stored.get("int8", {})
        kind = INT8 if int8.get("used") and runtime.is_cpu else ""
        self.networks = {
            name: _first(runtime.open(folder / f"{name}{kind}.onnx")) for name in names
        }
        for name, step in int8.get("input_steps", {}).items() if kind else ():
            self.networks[name] = InSteps(_rounding(self.networks[name], step), step)

    def propose(self, image: np.ndarray) -> Proposals:
        return self._search(self.networks, self._options, image)


def _first(network: Callable[[np.ndarray], list[np.ndarray]]) -> ForwardPass:
    return lambda pixels: network(pixels)[0]


def _rounding(network: ForwardPass, step: float) -> ForwardPass:
    """So that a graph which takes steps is, like any other, a function of logarithms too."""

    def run(values: np.ndarray) -> np.ndarray:
        if values.dtype != np.uint8:
            values = np.rint(values / np.float32(step)).clip(0, 255).astype(np.uint8)
        return network(values)

    return run
