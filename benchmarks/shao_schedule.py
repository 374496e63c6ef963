"""Train the three networks of Shao et al. 2018 under the paper's own schedule, on GTSRB.

    python -m benchmarks.shao_schedule WORKSPACE

WORKSPACE has `profile: full`, and has run `dvc repro preprocess@sgw_cnn`. As in the paper, nothing
is held out and nothing is augmented, so the weights of the last epoch are scored. It takes over
an hour on one core. An interrupted run resumes after its last epoch.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import typer

from benchmarks.record import record
from tsrflow.core.io.storage import read_json
from tsrflow.core.labels import labels_from_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import AugmentParams, ClassifierParams, TrainParams
from tsrflow.core.workspace import Workspace
from tsrflow.inference.recognition.protocols import best_classes
from tsrflow.models.classification.task import ClassificationTask, Examples
from tsrflow.models.classifier import Classifier, ClassifierConfig
from tsrflow.prepare.balance import plan_balance
from tsrflow.prepare.samples import load_split
from tsrflow.training.checkpoint import Checkpoint, hash_inputs
from tsrflow.training.loop import fit
from tsrflow.training.process import keep_freed_memory

MODEL = "sgw_cnn"
# The paper gives the epochs and the batch size, but no optimiser.
SCHEDULE = TrainParams(
    epochs=500,
    batch_size=100,
    optimizer="adam",
    learning_rate=0.001,
    schedule="cosine",
    keep="last",
)
# The shapes of each network's signs, and its accuracy by the error counts of the paper's Table 7.
NETWORKS = {
    "all": ((), 0.9871),
    "circles": (("circle",), 0.9918),
    "triangles": (("triangle",), 0.9910),
}


def examples_for(classifier: Classifier, workspace: Workspace, *splits: str) -> Examples:
    """Return the signs of these splits whose classes the classifier covers."""
    pixels, samples = load_split(workspace, MODEL, *splits)
    class_ids = samples["class_id"].to_numpy()
    (head,) = classifier.heads
    is_covered = np.isin(class_ids, head.class_ids)
    return Examples(pixels[is_covered], class_ids[is_covered])


def accuracy(classifier: Classifier, examples: Examples) -> float:
    predicted = best_classes(classifier.probabilities(examples.pixels))
    return float(np.mean(predicted == examples.class_ids))


def train_and_score(
    name: str, classifier: Classifier, workspace: Workspace, model: ClassifierParams
) -> dict[str, float]:
    training = examples_for(classifier, workspace, "train", "validation")
    task = ClassificationTask(
        classifier,
        training=training,
        validation=None,
        plan=plan_balance(training.class_ids, model.balance),
        augmentation=AugmentParams(),
        params=SCHEDULE,
    )
    fingerprint = workspace.fingerprint(f"train@{MODEL}").read_bytes()
    inputs = hash_inputs([fingerprint, SCHEDULE.model_dump_json().encode(), *training])
    checkpoint = Checkpoint(workspace.data("checkpoints", f"shao_{name}.safetensors"), inputs)
    result = fit(name, classifier.network, task, SCHEDULE, checkpoint)
    test = examples_for(classifier, workspace, "test")
    return {
        "training_images": len(training.class_ids),
        "test_images": len(test.class_ids),
        "loss": result.history[-1]["loss"],
        "training": accuracy(classifier, training),
        "test": accuracy(classifier, test),
        "seconds": round(result.seconds),
    }


def main(root: Path) -> None:
    keep_freed_memory()
    workspace = Workspace(root)
    model = load_params(root / "params.yaml").classifiers[MODEL]
    summary = read_json(workspace.data("balance", MODEL) / "summary.json")
    config = ClassifierConfig.of(model, labels_from_json(summary["labels"]))
    rows = {}
    for name, (shapes, published) in NETWORKS.items():
        classifier = Classifier(replace(config, shapes=shapes))
        rows[name] = train_and_score(name, classifier, workspace, model) | {"published": published}
    record("shao_schedule", {"epochs": SCHEDULE.epochs, "networks": rows})


if __name__ == "__main__":
    typer.run(main)
