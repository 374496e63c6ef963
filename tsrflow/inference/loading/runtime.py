"""Run exported networks in ONNX Runtime."""

import ctypes
import functools
import os
import sys
import weakref
from collections.abc import Callable, Mapping
from contextlib import nullcontext, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import read_json, reading
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.schema import PreprocessParams
from tsrflow.core.process.hardware import usable_cores
from tsrflow.inference.detectors import find_search
from tsrflow.inference.recognition.classifier import CropClassifier, Head
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals, QuantizedInput

NETWORK = f"{MAIN}.onnx"
INT8 = ".int8"  # comes before the suffix of a graph's quantized copy
INPUT = "pixels"  # the name of every graph's input
BATCH = "N"  # the name of that input's first axis
_CPU = "cpu"
_DEFAULT_THREADS = 4  # these networks are too small to gain from more
_MAX_THREADS = 256
_BATCH_SIZE = 16  # crops per call of a classifier's graph
_FATAL_ONLY = 4  # a log level of ONNX Runtime
_CACHED_GRAPHS = 6  # those of two systems


@dataclass(frozen=True)
class Runtime:
    """How ONNX Runtime runs the networks.

    Attributes:
        threads: Threads per network. The default is one per core, up to four.
        provider: An execution provider, by its full name or a short one such as `cuda` or
            `openvino`. The default is the CPU.
        int8: Whether a model may run its int8 graphs. Without them, an export gives the same
            results as the trained model.
    """

    threads: int | None = None
    provider: str | None = None
    int8: bool = True

    def __post_init__(self) -> None:
        if self.threads and not 1 <= self.threads <= _MAX_THREADS:
            raise InputError(f"{self.threads} threads were asked for. Give 1 to {_MAX_THREADS}.")

    @property
    def is_cpu(self) -> bool:
        return _short_name(self.provider or _CPU) == _CPU

    @property
    def thread_count(self) -> int:
        return self.threads or min(usable_cores(), _DEFAULT_THREADS)

    def open(self, path: Path) -> "Graph":
        """Load an ONNX file, and return a function from a batch of images to its outputs."""
        with reading(path):
            model = path.read_bytes()
        return Graph(path, model, self)

    def start_session(self, path: Path, model: bytes) -> Any:
        """Return an `onnxruntime.InferenceSession` for `model`, the content of the file `path`."""
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        provider = _full_name(self.provider or _CPU, onnxruntime.get_available_providers())
        options = onnxruntime.SessionOptions()
        options.log_severity_level = _FATAL_ONLY
        options.intra_op_num_threads = self.thread_count
        # Workers that kept spinning would take the core from OpenCV and from the other networks.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        # ONNX Runtime prints to standard output when it falls back to the CPU, which would corrupt
        # the output of --json. A redirection affects all threads, so it is used only in that case.
        redirection = nullcontext() if self.is_cpu else redirect_stdout(sys.stderr)
        with reading(path, Exception), redirection:  # its errors share no other base class
            session = onnxruntime.InferenceSession(model, options, [provider])
        if provider not in session.get_providers():
            raise InputError(f"{provider} did not start. Check its drivers, or choose another.")
        session.disable_fallback()
        return session


class Graph:
    """A network in ONNX Runtime. Unlike a bare session, it survives pickling and forking."""

    def __init__(self, path: Path, model: bytes, runtime: Runtime) -> None:
        self._path = path
        self._model = model
        self._runtime = runtime
        self._session = runtime.start_session(path, model)
        _GRAPHS.add(self)

    def __call__(self, pixels: np.ndarray) -> list[np.ndarray]:
        """Return all of the outputs for a batch of images."""
        if self._session is None:
            self._session = self._runtime.start_session(self._path, self._model)
        return self._session.run(None, {INPUT: pixels})

    def first_output(self, pixels: np.ndarray) -> np.ndarray:
        return self(pixels)[0]

    def __reduce__(self) -> tuple[Callable, tuple]:
        return _unpickle_graph, (self._path, self._model, self._runtime)

    def abandon_session(self) -> None:
        """In a forked child, let go of the parent's session without ever destroying it.

        Its worker threads exist only in the parent, so its destructor would wait for them forever.
        A reference from Python would not do, as the interpreter drops those when it exits.
        """
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._session))
        self._session = None


# A process pool unpickles the recognizer for every task, and a session takes long to start.
@functools.lru_cache(maxsize=_CACHED_GRAPHS)
def _unpickle_graph(path: Path, model: bytes, runtime: Runtime) -> Graph:
    return Graph(path, model, runtime)


def _abandon_sessions() -> None:
    for graph in _GRAPHS:
        graph.abandon_session()


_GRAPHS: weakref.WeakSet[Graph] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_abandon_sessions)

ON_CPU = Runtime()


def half_the_cores() -> int:
    """Return how many threads the detector and the video encoder each get when both run.

    Threads that have to share a core spend their time spinning.
    """
    return min(max(usable_cores() // 2, 1), _DEFAULT_THREADS)


def _short_name(provider: str) -> str:
    return provider.lower().removesuffix("executionprovider")


def _full_name(provider: str, installed: list[str]) -> str:
    full_names = {_short_name(name): name for name in installed}
    full_names.pop("azure", None)  # it only calls remote models, and runs no network itself
    wanted = _short_name(provider)
    if wanted not in full_names:
        raise InputError(
            f"This ONNX Runtime has no provider '{provider}'. {suggest(wanted, full_names)} "
            "Other providers come with its other packages, such as onnxruntime-gpu."
        )
    return full_names[wanted]


class OnnxClassifier(CropClassifier):
    """A classifier that runs the `network.onnx` in its folder, or on a CPU its int8 copy."""

    def __init__(self, folder: Path, runtime: Runtime = ON_CPU) -> None:
        path = folder / "model.json"
        stored = read_json(path)
        with reading(path, KeyError, TypeError):
            self.labels = labels_from_json(stored["labels"])
            self.preprocessing = PreprocessParams(**stored["preprocess"])
            self.heads = [
                Head(tuple(head["class_ids"]), head["shape"], head["has_other"])
                for head in stored["heads"]
            ]
        self._graph = runtime.open(folder / graph_files(stored, runtime)[MAIN])

    def head_outputs(self, pixels: np.ndarray) -> list[np.ndarray]:
        starts = range(0, len(pixels), _BATCH_SIZE)
        batches = [self._graph(pixels[start : start + _BATCH_SIZE]) for start in starts]
        return [np.concatenate(outputs) for outputs in zip(*batches, strict=True)]


class OnnxDetector:
    """A detector that runs the ONNX graphs in its folder.

    On a CPU it uses their int8 copies, if the export found those accurate enough.

    Attributes:
        architecture: The detector's architecture, as in params.yaml.
        networks: The forward pass of each graph, by the name of its file.
    """

    def __init__(self, folder: Path, runtime: Runtime = ON_CPU) -> None:
        path = folder / "model.json"
        stored = read_json(path)
        with reading(path, KeyError, TypeError):
            self.architecture: str = stored["architecture"]
            self._search = find_search(self.architecture)
            # `min_score` is read here so that a file without it is reported as damaged.
            self._options = {"min_score": stored["options"]["min_score"], **stored["options"]}
        self.networks: dict[str, ForwardPass] = {
            name: runtime.open(folder / file).first_output
            for name, file in graph_files(stored, runtime).items()
        }
        for name, step in input_steps(stored, runtime).items():
            self.networks[name] = QuantizedInput(self.networks[name], step)

    def propose(self, image: np.ndarray) -> Proposals:
        """Return the boxes that may hold a sign in an RGB image (H, W, 3)."""
        return self._search(self.networks, self._options, image)


def graph_files(stored: Mapping[str, Any], runtime: Runtime = ON_CPU) -> dict[str, str]:
    """Return the file that runs each network of an export, given the content of its model.json."""
    suffix = f"{INT8}.onnx" if _uses_int8(stored, runtime) else ".onnx"
    return {name: f"{name}{suffix}" for name in stored.get("networks", [MAIN])}


def input_steps(stored: Mapping[str, Any], runtime: Runtime = ON_CPU) -> dict[str, float]:
    """Return the quantization step of each of those networks whose input is uint8 for int8."""
    return stored["int8"].get("input_steps", {}) if _uses_int8(stored, runtime) else {}


def _uses_int8(stored: Mapping[str, Any], runtime: Runtime) -> bool:
    return bool(stored.get("int8", {}).get("used")) and runtime.int8 and runtime.is_cpu
