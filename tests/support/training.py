"""A tiny real training run. As a script, it saves its weights to the given file."""

import sys
from pathlib import Path

import jax
import numpy as np

from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import AugmentParams, BalanceParams, PreprocessParams, TrainParams
from tsrflow.models.classification.task import ClassificationTask
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.prepare.balance import plan_balance
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.loop import fit
from tsrflow.training.weights import weights_of


def train(folder, judge=None, inputs="same", **settings):
    """`judge(scores)` may replace each epoch's validation scores, or raise."""
    rng, class_ids = np.random.default_rng(0), np.arange(48) % 3
    pixels = rng.integers(0, 200, (3, 16, 16, 1))[class_ids] + rng.integers(0, 50, (48, 16, 16, 1))
    examples = pixels.astype(np.uint8), class_ids
    params = TrainParams(**{"epochs": 3, "batch_size": 16, "optimizer": "sgd"} | settings)
    classifier = Classifier(ClassifierConfig("lenet_gabor", {}, PreprocessParams(size=16), GERMAN))
    plan = plan_balance(class_ids, BalanceParams(method="feature_sample", per_class=18))
    task = ClassificationTask(
        classifier, examples, examples, plan, AugmentParams(shift=0.05), params
    )
    if judge:
        validate = task.validate
        task.validate = lambda model: judge(validate(model))
    outcome = fit("tiny", classifier.network, task, params, Checkpoint(folder / "state", inputs))
    return weights_of(classifier.network), outcome, task


if __name__ == "__main__":
    path = Path(sys.argv[1])
    np.savez(path, devices=jax.device_count(), **train(path.parent / "other")[0])
