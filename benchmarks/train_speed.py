"""Compare the training speed of our layers, stock Flax layers and PyTorch, in images per second.

    python -m benchmarks.train_speed PYTHON_WITH_TORCH

The three take turns within one run, and all use Adam. The same step can be a third slower in one
process than in the next, so each network is timed in several fresh processes.
"""

import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, cast

import numpy as np
import typer

from benchmarks.record import record
from benchmarks.stock_layers import stock_layers
from harness.models import PARAMS, build_classifier
from tsrflow.core.params.schema import AugmentParams, BalanceParams
from tsrflow.inference.detectors.signfinder.cells import logarithms
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.signfinder.crops import SIDE
from tsrflow.models.detectors.signfinder.task import DetectionTask
from tsrflow.prepare.balance import plan_balance
from tsrflow.training.loop import Batch, Trainer
from tsrflow.training.process import keep_freed_memory
from tsrflow.training.weights import count_weights

STEPS = 6  # of training, in each turn
ROUNDS = 5  # of turns, in each process
PROCESSES = 5
DETECTOR = "signfinder"
WITH_STOCK_LAYERS = ("tsc_m", "enet_v2")  # the networks whose layers `stock_layers` can swap
NETWORKS = ("signnet", DETECTOR, *WITH_STOCK_LAYERS)

# A runner trains for `STEPS` steps, and returns its speed in images per second.
Runner = Callable[[], float]


def _compiled_runner(
    trainer: Trainer, batches: Callable[[], Iterator[Batch]], images: int
) -> Runner:
    def run() -> float:
        started = time.perf_counter()
        losses = [trainer.step(batch, number) for number, batch in enumerate(batches())]
        losses[-1].block_until_ready()
        return images / (time.perf_counter() - started)

    trainer.step(next(batches()), 0).block_until_ready()  # this compiles the step
    return run


def classifier_runner(name: str, augment: AugmentParams) -> Runner:
    """Return a runner that times a classifier's real training step, batches included."""
    classifier = build_classifier(name)
    train = PARAMS.classifiers[name].train.model_copy(update={"optimizer": "adam"})
    rng = np.random.default_rng(0)
    images = STEPS * train.batch_size
    pixels = rng.integers(0, 256, (images, *classifier.input_shape), np.uint8)
    class_ids = rng.integers(0, 43, images)
    examples = Examples(pixels, class_ids)
    plan = plan_balance(class_ids, BalanceParams())
    task = ClassificationTask(classifier, examples, examples, plan, augment, train)
    trainer = Trainer(classifier.network, task, train)
    return _compiled_runner(trainer, lambda: task.batches(rng), images)


def _build_detector() -> Any:
    return DetectorModel(DETECTOR, PARAMS.detectors[DETECTOR].options).algorithm


def detector_runner() -> Runner:
    """Return a runner that times the detector's real step, loss included, on ready-made crops."""
    detector = _build_detector()
    train = detector.options.train.model_copy(update={"optimizer": "adam"})
    rng = np.random.default_rng(0)
    corners = rng.uniform(0, 60, (train.batch_size, 6, 2))
    batch = {
        "pixels": logarithms(rng.integers(0, 256, (train.batch_size, SIDE, SIDE, 3), np.uint8)),
        "boxes": np.concatenate([corners, corners + 30], axis=2, dtype=np.float32),
        "trusted": np.ones(train.batch_size, np.float32),
    }
    task = DetectionTask(detector, cast(TrainingData, None))  # the step itself reads no data
    trainer = Trainer(detector.net, task, train)
    return _compiled_runner(trainer, lambda: iter([batch] * STEPS), STEPS * train.batch_size)


@contextmanager
def peer_runner(name: str, *command: object) -> Iterator[Runner]:
    """Yield a runner for `stock_peer.py` or `torch_peer.py`, run as another process."""
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        assert peer.stdin and peer.stdout
        requests, answers = peer.stdin, peer.stdout
        network = _build_detector().net if name == DETECTOR else build_classifier(name).network
        if int(answers.readline()) != count_weights(network):
            raise SystemExit(f"The peer's {name} has a different number of weights from ours.")

        def run() -> float:
            print(file=requests, flush=True)
            return float(answers.readline())

        yield run


def measure(name: str, python: Path) -> dict[str, float]:
    """Return the median speed of each implementation of a network."""
    keep_freed_memory()
    with ExitStack() as stack:
        runners = {}
        if name == DETECTOR:
            batch_size = _build_detector().options.train.batch_size
            runners["ours"] = detector_runner()
        else:
            batch_size = PARAMS.classifiers[name].train.batch_size
            runners["ours"] = classifier_runner(name, AugmentParams())
            runners["ours_augmented"] = classifier_runner(name, PARAMS.classifiers[name].augment)
        if name in WITH_STOCK_LAYERS:
            with stock_layers(default_compiler=False):
                runners["stock_tuned"] = classifier_runner(name, AugmentParams())
            stock = peer_runner(name, sys.executable, "-m", "benchmarks.stock_peer", name)
            runners["stock"] = stack.enter_context(stock)
        script = Path(__file__).with_name("torch_peer.py")
        pytorch = peer_runner(name, python, script, name, batch_size, STEPS)
        runners["pytorch"] = stack.enter_context(pytorch)
        runners["pytorch"]()  # its first steps allocate memory, so they are not counted
        rounds = [{key: run() for key, run in runners.items()} for _ in range(ROUNDS)]
    return {key: statistics.median(speeds[key] for speeds in rounds) for key in runners}


def compare(name: str, python: Path) -> dict[str, Any]:
    """Return each implementation's median speed over the processes, and our speed-up over it."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        runs = [pool.submit(measure, name, python).result() for _ in range(PROCESSES)]

    figures: dict[str, Any] = {}
    for key in runs[0]:
        figures[key] = round(statistics.median(speeds[key] for speeds in runs))
        if not key.startswith("ours"):
            ratios = [round(speeds["ours"] / speeds[key], 2) for speeds in runs]
            figures[f"over_{key}"] = statistics.median(ratios)
            figures[f"over_{key}_range"] = min(ratios), max(ratios)
    return figures


def main(python_with_torch: Path) -> None:
    models = {name: compare(name, python_with_torch) for name in NETWORKS}
    settings = {"processes": PROCESSES, "rounds": ROUNDS, "steps": STEPS}
    record("train_speed", settings | {"models": models})


if __name__ == "__main__":
    typer.run(main)
