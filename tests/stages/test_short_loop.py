"""A correction of classes keeps the detector and its mined backgrounds, and nothing else does."""

import shutil

import numpy as np
import polars as pl

from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_table, write_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.datasets.store import open_dataset
from tsrflow.models.classification import backgrounds
from tsrflow.operations.fingerprints import current_params
from tsrflow.stages import train_detector

OPTIONS = {"width": 4, "crops": 16, "mined_scenes": 1, "train": {"epochs": 1, "batch_size": 8}}
DETECTOR = {"architecture": "signfinder", "dataset": "gtsdb", "start_from": "scratch"}
CLASSIFIER = "lenet_gabor"


def change_training_signs(workspace, **columns):
    (training,) = load_scenes(workspace, "gtsdb", "train")
    is_training = pl.col("image_id").is_in(training.images["image_id"].implode())
    path = workspace.data("ingest", "gtsdb") / "boxes.parquet"
    changes = {
        name: pl.when(is_training).then(new).otherwise(name) for name, new in columns.items()
    }
    write_table(path, read_table(path).with_columns(**changes))


def test_only_a_change_of_classes_keeps_the_detector_and_the_backgrounds(project, capsys):
    project.set(
        {
            "detectors.finder": DETECTOR | {"options": OPTIONS},
            f"classifiers.{CLASSIFIER}.mine_with": "finder",
            f"classifiers.{CLASSIFIER}.mined_scenes": 2,
        }
    )
    workspace = Workspace(project.root)
    params = current_params(workspace)
    model = workspace.model("finder")
    labels = open_dataset(workspace, "gtsrb").labels

    def run():
        """Return the results, and whether the detector and the backgrounds were kept."""
        train_detector.run(workspace, params, "finder")
        settings = params.classifiers[CLASSIFIER]
        mined = backgrounds.mine(workspace, CLASSIFIER, settings, model, labels)
        notes = capsys.readouterr().err
        results = digest_folder(model), np.concatenate(mined[:2]).tobytes()
        return results, ("finder: kept" in notes, f"{CLASSIFIER}: kept" in notes)

    first, kept = run()
    assert kept == (False, False)
    change_training_signs(workspace, class_id=(pl.col("class_id") + 1) % len(labels))
    assert run() == (first, (True, True))

    # Without the earlier work, the corrected classes give the very same results.
    shutil.rmtree(model)
    shutil.rmtree(workspace.private("mined"))
    assert run() == (first, (False, False))

    for path in (model / "weights.safetensors", *workspace.private("mined").iterdir()):
        path.write_bytes(path.read_bytes()[:-1])
    assert run() == (first, (False, False))

    change_training_signs(workspace, x2=pl.col("x2") - 3)
    moved, kept = run()
    assert kept == (False, False) and moved[0] != first[0]


def test_a_detector_that_may_use_classes_is_retrained_when_they_change(project, capsys):
    workspace = Workspace(project.root)
    params = current_params(workspace)
    for _ in range(2):
        train_detector.run(workspace, params, "hsv_shape")
    assert "hsv_shape: kept" in capsys.readouterr().err
    change_training_signs(workspace, class_id=pl.lit(0))
    train_detector.run(workspace, params, "hsv_shape")
    assert "kept" not in capsys.readouterr().err
