"""A tiny but real training run. As a script, it saves its weights to the given file."""

import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import AugmentParams, BalanceParams, PreprocessParams, TrainParams
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.prepare.balance import plan_balance
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.loop import TrainingResult, fit
from tsrflow.training.weights import weights_of


class Run(NamedTuple):
    weights: dict[str, np.ndarray]
    result: TrainingResult
    task: ClassificationTask


def noisy_patterns():
    """Return 48 grey crops of 16 pixels: one random pattern for each of three classes."""
    rng = np.random.default_rng(0)
    class_ids = np.arange(48) % 3
    patterns = rng.integers(0, 200, (3, 16, 16, 1))
    pixels = patterns[class_ids] + rng.integers(0, 50, (48, 16, 16, 1))
    return Examples(pixels.astype(np.uint8), class_ids)


def train(folder, change_scores=None, classifier=None, **settings):
    """Train for three epochs. `change_scores` may replace each epoch's scores, or raise."""
    examples = noisy_patterns()
    params = TrainParams(**{"epochs": 3, "batch_size": 16, "optimizer": "sgd"} | settings)
    if classifier is None:
        config = ClassifierConfig("lenet_gabor", {}, PreprocessParams(size=16), GERMAN)
        classifier = Classifier(config)
    plan = plan_balance(examples.class_ids, BalanceParams(method="feature_sample", per_class=18))
    task = ClassificationTask(
        classifier, examples, examples, plan, AugmentParams(shift=0.05), params
    )
    if change_scores:
        validate = task.validate
        task.validate = lambda model: change_scores(validate(model))
    checkpoint = Checkpoint(folder / "state", "same")
    result = fit("tiny", classifier.network, task, params, checkpoint, classifier.is_output_weight)
    return Run(weights_of(classifier.network), result, task)


def interrupt_second_epoch():
    """Return a `change_scores` that raises in the second epoch, and the list of what it saw."""
    epochs = []

    def interrupt(scores):
        epochs.append(scores)
        if len(epochs) == 2:
            raise KeyboardInterrupt
        return scores

    return interrupt, epochs


if __name__ == "__main__":
    path = Path(sys.argv[1])
    np.savez(path, devices=jax.device_count(), **train(path.parent / "other").weights)
