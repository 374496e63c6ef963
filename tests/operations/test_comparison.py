"""Which signs a comparison leaves out, and what it says has changed, as a data set lives on."""

import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.support.photos import Work, params_with, photos, write_photos
from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import write_json
from tsrflow.core.labels import labels_to_json
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.evaluation.label_digest import digest_scene_labels
from tsrflow.evaluation.ranking import Truth
from tsrflow.evaluation.stored_detections import read_detections, write_detections
from tsrflow.inference.recognition.system import Detections
from tsrflow.operations.comparison.changes import changed_signs
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.scoring import NothingInCommon, score_fairly
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.quality.seen import write_seen
from tsrflow.stages import audit, ingest, source, split, tracks

pytestmark = pytest.mark.slow

FIRST = photos(range(30))
# As a labelling tool exports them: under other names, resized, and as JPEG.
EXPORTED = [one.changed(name=f"IMG_{99 - one.seed}.jpg", size=(120, 90)) for one in FIRST]


@pytest.fixture
def build(tmp_path, monkeypatch):
    """`build(files, **split settings)` runs the data stages, and opens the data set."""
    monkeypatch.setattr(split, "run_gate", lambda *_: {})
    workspace = Workspace(Work.create(tmp_path / "work").root)

    def run(files, stages=(source, ingest, tracks, split, audit), **settings):
        write_photos(tmp_path / "photos", files)
        datasets = {"own": DatasetParams(path="../photos")}
        params = params_with(datasets=datasets, split={"validation": 0.3, **settings})
        for stage in stages:
            stage.run(workspace, params, "own")
        return SplitDataset.open(workspace, "own")

    return run


def model_of(today, folder):
    write_seen(folder, today.signs.filter(pl.col("side") != "test"))
    return folder


def kept_tables(today, folder):
    return Dataset(shutil.copytree(today.dataset.folder, folder))


def seeds(files, images):
    return {one.seed for one in files if f"images/{one.name}" in set(images["source"])}


def trained_seeds(history, files, model):
    groups = history.trained_groups(model).implode()
    return seeds(files, history.today.images.filter(pl.col("group").is_in(groups)))


def test_training_images_are_known_after_a_new_export_and_a_new_split(build, tmp_path, capsys):
    first = build(FIRST)
    old_model = model_of(first, tmp_path / "old")
    old_training = seeds(FIRST, first.images.filter(side="train"))
    assert trained_seeds(History(build(EXPORTED)), EXPORTED, old_model) == old_training

    today = build(EXPORTED, seed=1)
    assert old_training & seeds(EXPORTED, today.images.filter(side="validation"))
    assert old_training <= trained_seeds(History(today), EXPORTED, old_model)
    # The earlier split does not count against a model that was trained on today's.
    new_model = model_of(today, tmp_path / "new")
    new_training = seeds(EXPORTED, today.images.filter(side="train"))
    assert trained_seeds(History(today), EXPORTED, new_model) == new_training
    assert "Warning" not in capsys.readouterr().err


def test_a_revisions_tables_stand_in_for_a_ledger_that_never_met_it(build, tmp_path, capsys):
    first = build(FIRST)
    model = model_of(first, tmp_path / "model")
    training = seeds(FIRST, first.images.filter(side="train"))
    tables = kept_tables(first, tmp_path / "tables")
    for folder in ("ledger", ".tsrflow", "data"):
        shutil.rmtree(first.workspace.root / folder)
    today = build(EXPORTED, seed=1)
    assert trained_seeds(History(today, [tables]), EXPORTED, model) == training
    assert "Warning" not in capsys.readouterr().err
    History(today).trained_groups(model)
    assert "its score may be too high" in capsys.readouterr().err


def test_changed_signs_are_counted_through_a_new_export(build, tmp_path):
    before = kept_tables(build(FIRST), tmp_path / "before")
    relabelled = [one.changed(class_id=5) for one in EXPORTED[:3]]
    today = build(relabelled + EXPORTED[3:28] + photos([40]))
    history = History(today, [before])
    counts = {"added": 1, "removed": 2, "relabelled": 3}
    assert changed_signs(history, before, today.dataset) == counts
    assert changed_signs(history, today.dataset, before) == counts | {"added": 2, "removed": 1}

    loose = kept_tables(today, tmp_path / "loose")
    wider = loose.boxes.with_columns(x2=pl.col("x2") + 10 * (pl.int_range(pl.len()) == 0))
    loose.tables = loose.tables._replace(boxes=wider)
    assert changed_signs(history, loose, today.dataset) == {
        "added": 0,
        "removed": 0,
        "relabelled": 1,
    }

    with pytest.raises(InputError, match=r"changed since it was split.*dvc repro audit"):
        build(EXPORTED, stages=(source, ingest))


def test_stored_detections_are_scored_with_todays_labels_and_classes(build, tmp_path):
    first = build(FIRST)
    scenes = SceneSet(first.dataset, first.images)
    labels = first.dataset.labels
    truths = [Truth(one.boxes, one.class_ids, np.zeros(1, bool)) for one in scenes]
    results = [(Detections(one.boxes, one.class_ids, np.ones(1)), one) for one in truths]

    def system(name, known):
        """A folder with no networks, whose stored detections are exactly the first labels."""
        folder = tmp_path / name
        write_json(folder / "model.json", {"min_score": 0.5})
        write_json(folder / "classifier/model.json", {"labels": labels_to_json(known)})
        model_of(first, folder / "detector")
        details = tmp_path / f"details of {name}"
        write_detections(details, folder, [one.name for one in labels], [(scenes, results)])
        assert read_detections(details, "another model") is None
        return {folder: read_detections(details, digest_folder(folder))}

    full = system("full", labels)
    lacking = system("lacking", labels[:0:-1])
    foreign = system("foreign", [replace(labels[0], name="other")])
    digest = digest_scene_labels(scenes, results)
    with_region = [(found, one._replace(regions=one.boxes + 20)) for found, one in results]
    assert digest_scene_labels(scenes, with_region) != digest

    validation = seeds(FIRST, first.images.filter(side="validation"))
    changed = min(seed for seed in validation if seed % 3 == 1)
    files = [one.changed(name=f"new_{one.name}") for one in FIRST]
    files[changed] = files[changed].changed(class_id=2)
    history = History(build(files))

    def score(stored):
        return score_fairly(history, list(stored), "validation", detections=stored)

    (model,) = score(full).models
    assert len(model.signs) == len(validation) and model.score < 1 and model.false_boxes == 1
    assert model.signs.filter(~pl.col("correct"))["label", "answer"].rows() == [
        ("sign 2", "sign 1")
    ]
    both = score(full | lacking)
    assert both.unknown_classes == ["sign 0"]
    assert both.models[0].by_class == both.models[1].by_class and "sign 0" in model.by_class
    with pytest.raises(NothingInCommon, match=r"no class .* is known to both"):
        score(full | foreign)
