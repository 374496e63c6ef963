"""`final_fit` trains on the validation split too, and never reports that as validation."""

import numpy as np
import polars as pl
import pytest

from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import FIRST_FIT, Workspace
from tsrflow.export.exporter import Exporter
from tsrflow.operations.production.promotion import consider
from tsrflow.operations.production.store import Production
from tsrflow.prepare.samples import load_split
from tsrflow.quality.seen import read_seen
from tsrflow.stages import evaluate, train
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.weights import WEIGHTS_FILE, load_arrays

NAME = "lenet_gabor"


def test_a_final_fit_learns_both_splits_and_is_validated_by_the_first_fit(
    project, tmp_path, monkeypatch, capsys
):
    project.set({f"classifiers.{NAME}.final_fit": True, f"classifiers.{NAME}.train.epochs": 2})
    workspace = Workspace(project.root)
    params = load_params(project.root / "params.yaml")
    model = workspace.model(NAME)
    learned = []
    task_class = train.ClassificationTask

    def recording_task(classifier, **arguments):
        learned.append(len(set(arguments["plan"]["sample"])))
        return task_class(classifier, **arguments)

    save = Checkpoint.save

    def save_and_interrupt(checkpoint, snapshot):
        save(checkpoint, snapshot)
        if ".final" in checkpoint.path.name:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(train, "ClassificationTask", recording_task)
        patch.setattr(Checkpoint, "save", save_and_interrupt)
        train.run(workspace, params, NAME)
    training, validation = (load_split(workspace, NAME, one)[1] for one in ("train", "validation"))
    assert learned == [len(training), len(training) + len(validation)]

    capsys.readouterr()
    train.run(workspace, params, NAME)
    (last_epoch,) = (line for line in capsys.readouterr().err.splitlines() if ", loss " in line)
    assert "final fit: epoch 2/2" in last_epoch and "validation" not in last_epoch
    assert not list(workspace.data("checkpoints").glob(f"{NAME}*.safetensors"))

    folders = model, model / FIRST_FIT
    final, first = (load_arrays(folder / WEIGHTS_FILE) for folder in folders)
    assert not all(np.array_equal(final[key], first[key]) for key in final)
    assert len({read_json(folder / "model.json")["temperature"] for folder in folders}) == 1
    assert set(read_seen(model)["side"]) == {"train"}
    assert set(validation["crop_hash"]) <= set(read_seen(model)["crop_hash"])

    evaluate.run(workspace, params, NAME)
    held_out = pl.read_csv(workspace.plot(NAME, "training"))["validation_score"][-1]
    scores = read_json(workspace.details(NAME) / "scores.json")
    assert scores["validation"]["accuracy"] == pytest.approx(held_out, abs=1e-6)

    verdict = consider(workspace, params, NAME, Production(tmp_path / "production"), {})
    assert not verdict.promoted and "final_fit" in verdict.reason
    Exporter(workspace).export(model, tmp_path / "export")
    assert not (tmp_path / "export" / FIRST_FIT).exists()
