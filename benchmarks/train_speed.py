"""Training images a second: our layers, stock Flax layers and PyTorch, taking turns in one run.

python -m benchmarks.train_speed PYTHON_WITH_TORCH
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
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
from tsrflow.models.classification.task import ClassificationTask
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.signfinder.crops import SIDE
from tsrflow.models.detectors.signfinder.task import DetectionTask
from tsrflow.prepare.balance import plan_balance
from tsrflow.training.loop import Batch, Trainer
from tsrflow.training.process import keep_freed_memory
from tsrflow.training.weights import count_weights

STEPS, ROUNDS = 6, 7
WITH_STOCK_LAYERS = "tsc_m", "enet_v2"


Runner = Callable[[], float]
_FINDER = "signfinder"


def _timed(trainer: Trainer, batches: Callable[[], Iterator[Batch]], count: int) -> Runner:
    def run() -> float:
        started = time.perf_counter()
        losses = [trainer.step(batch, number) for number, batch in enumerate(batches())]
        losses[-1].block_until_ready()
        return count / (time.perf_counter() - started)

    trainer.step(next(batches()), 0).block_until_ready()
    return run


def flax_runner(name: str, augment: AugmentParams) -> Runner:
    """Times the real batches and the real step, after compiling it. All use Adam."""
    train, classifier = PARAMS.classifiers[name].train, build_classifier(name)
    train = train.model_copy(update={"optimizer": "adam"})
    rng, count = np.random.default_rng(0), STEPS * train.batch_size
    pixels = rng.integers(0, 256, (count, *classifier.input_shape), np.uint8)
    examples = pixels, rng.integers(0, 43, count)
    plan = plan_balance(examples[1], BalanceParams())
    task = ClassificationTask(classifier, examples, examples, plan, augment, train)
    return _timed(Trainer(classifier.network, task, train), lambda: task.batches(rng), count)


def _finder() -> Any:
    return DetectorModel(_FINDER, PARAMS.detectors[_FINDER].options).algorithm


def finder_runner() -> Runner:
    """Times the real step, with its targets and loss, on crops that are ready."""
    finder, rng = _finder(), np.random.default_rng(0)
    train = finder.options.train.model_copy(update={"optimizer": "adam"})
    corners = rng.uniform(0, 60, (train.batch_size, 6, 2))
    batch = {
        "pixels": logarithms(rng.integers(0, 256, (train.batch_size, SIDE, SIDE, 3), np.uint8)),
        "boxes": np.concatenate([corners, corners + 30], axis=2, dtype=np.float32),
        "trusted": np.ones(train.batch_size, np.float32),
    }
    trainer = Trainer(finder.net, DetectionTask(finder, cast(TrainingData, None)), train)
    return _timed(trainer, lambda: iter([batch] * STEPS), STEPS * train.batch_size)


@contextmanager
def peer_runner(name: str, *command: object) -> Iterator[Runner]:
    """A process that prints its weight count, and then its speed for each line that it reads."""
    pipes: dict = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes) as peer:
        assert peer.stdin and peer.stdout
        requests, answers = peer.stdin, peer.stdout
        network = _finder().net if name == _FINDER else build_classifier(name).network
        if int(answers.readline()) != count_weights(network):
            raise SystemExit(f"The peer's {name} is not the same network.")

        def run() -> float:
            print(file=requests, flush=True)
            return float(answers.readline())

        yield run


def compare(name: str, python: Path) -> dict[str, float]:
    with ExitStack() as stack:
        if name == _FINDER:
            runners, batch_size = {"ours": finder_runner()}, _finder().options.train.batch_size
        else:
            model = PARAMS.classifiers[name]
            runners, batch_size = (
                {"ours": flax_runner(name, AugmentParams())},
                model.train.batch_size,
            )
            runners["ours_augmented"] = flax_runner(name, model.augment)
        if name in WITH_STOCK_LAYERS:
            with stock_layers(default_compiler=False):
                runners["stock_tuned"] = flax_runner(name, AugmentParams())
            stock = peer_runner(name, sys.executable, "-m", "benchmarks.stock_peer", name)
            runners["stock"] = stack.enter_context(stock)
        script = Path(__file__).with_name("torch_peer.py")
        runners["pytorch"] = stack.enter_context(
            peer_runner(name, python, script, name, batch_size, STEPS)
        )
        runners["pytorch"]()  # its first steps allocate
        rounds = [{key: run() for key, run in runners.items()} for _ in range(ROUNDS)]
    speeds = {key: round(statistics.median(one[key] for one in rounds)) for key in runners}
    ratios = {
        f"over_{key}": round(statistics.median(one["ours"] / one[key] for one in rounds), 2)
        for key in runners
        if not key.startswith("ours")
    }
    return {**speeds, **ratios}


def main(python_with_torch: Path) -> None:
    keep_freed_memory()
    models = {
        name: compare(name, python_with_torch) for name in ("signnet", _FINDER, *WITH_STOCK_LAYERS)
    }
    record("train_speed", {"rounds": ROUNDS, "steps": STEPS, "models": models})


if __name__ == "__main__":
    typer.run(main)
