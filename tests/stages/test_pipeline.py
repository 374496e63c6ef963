"""The graph, run by real DVC."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from harness.project import scratch_project, stages_run
from tsrflow.core.imaging.images import write_image
from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.params.load import parse_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.evaluation.outcomes import mean_average_precision
from tsrflow.inference.loading.folders import load_system
from tsrflow.models.detection.mining import mine_boxes
from tsrflow.operations.dvc_adapter.lockfile import is_one_run, read_lock, write_lock
from tsrflow.quality.seen import read_seen, sets_like_test_split
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_raw_data_becomes_a_scored_model_and_system(built):
    assert built.json("metrics/lenet_gabor.json")["accuracy"] > 0.6
    system = built.json("metrics/details/cao2019/scores.json")
    assert system["test"]["mean_auc"] > 0.3
    shared = pl.read_parquet(built.root / "data/audit/gtsdb/matches.parquet").filter(
        pl.col("other_side") != "test", side="test"
    )
    assert len(shared) > 0
    assert system["test_unmatched"]["signs"] == system["test"]["signs"] - shared["row"].n_unique()


def test_the_other_stages_leave_exports_robustness_and_a_report(built):
    assert built.json("exports/cao2019/classifier/model.json")["checked"]["images"] == 128
    scores = built.json("metrics/robustness/cao2019.json")
    assert scores["fog"]["mean_auc"] < built.json("metrics/cao2019.json")["mean_auc"]
    page = (built.root / "report/index.html").read_text()
    assert "lenet_gabor_lisa: data/raw/lisa holds no" in page
    losses = built.json("metrics/details/cao2019/scores.json")["validation"]["shortfall"]
    assert "".join(f"<td>{100 * loss:.2f}" for loss in losses["map50"].values()) in page

    # The stored outcomes are those that the scores were computed from.
    system = built.json("metrics/details/cao2019/scores.json")
    predictions = pl.read_parquet(built.root / "metrics/details/cao2019/predictions.parquet")
    for split in ("validation", "test"):
        stored = mean_average_precision(predictions.filter(side=split))
        assert stored == pytest.approx(system[split]["map50"], abs=1e-6)
    crops = pl.read_parquet(built.root / "metrics/details/lenet_gabor/predictions.parquet")
    accuracy = built.json("metrics/lenet_gabor.json")["accuracy"]
    assert crops.filter(side="test")["correct"].mean() == pytest.approx(accuracy, abs=1e-4)


@pytest.mark.parametrize("model", ["cao2019", "models/cao2019"])
def test_any_trained_system_runs_on_a_photo(built, tmp_path, model):
    scene = next(iter(load_scenes(Workspace(built.root), "gtsdb", "test")[0]))
    write_image(tmp_path / "road.png", scene.pixels)
    output = built.run(
        "tsrflow", "detect", str(tmp_path), "--model", model, "--json", "--min-score=0"
    )
    scored = pl.read_parquet(built.root / "metrics/details/cao2019/detections.parquet")
    expected = scored.filter(image_id="test/00600")["score"].to_list()
    assert expected and [d["score"] for d in json.loads(output)["detections"]] == pytest.approx(
        expected, abs=1e-4
    )


def test_results_are_a_short_table_beside_the_papers(built):
    accuracy = built.json("metrics/lenet_gabor.json")["accuracy"]
    lines = built.run("tsrflow", "results").splitlines()
    assert len(lines) < 10 and max(map(len, lines)) < 100
    (line,) = (line for line in lines if line.startswith("lenet_gabor "))
    assert f"{100 * accuracy:.2f}  group mean 99.75" in line
    assert line.endswith(
        f"ours {100 * built.json('metrics/lenet_gabor.json')['group_accuracy']:.2f}"
    )
    output = built.run("tsrflow", "results", "--json")
    system, classifier = (json.loads(line) for line in output.splitlines() if line[0] == "{")
    assert (system["model"], system["kind"], system["paper"]) == ("cao2019", "system", None)
    assert (classifier["accuracy"], classifier["paper"]["score"]) == (accuracy, 0.9975)
    assert "not yet built by `dvc repro`: lenet_gabor_lisa." in output


def test_an_absent_set_is_skipped_with_a_plain_line(built):
    assert "Skipped train@lenet_gabor_lisa: data/raw/lisa holds no lisa data." in built.log
    assert built.json("metrics/lenet_gabor_lisa.json")["skipped"]


def test_a_second_run_runs_nothing_and_the_same_seed_gives_the_same_bytes(project):
    assert stages_run(project.run("dvc", "repro")) == set()
    before = contents(project.root / "models"), project.json("metrics/lenet_gabor.json")
    again = ["split@gtsdb", "audit", "train@lenet_gabor", "evaluate@lenet_gabor"]
    assert stages_run(project.run("dvc", "repro", "--force", "--single-item", *again)) == set(again)
    assert (contents(project.root / "models"), project.json("metrics/lenet_gabor.json")) == before
    assert set(json.loads(project.run("dvc", "status", "--json"))) <= {"report"}  # it shows times


def test_an_experiment_reruns_one_model_and_shows_in_diffs(project):
    output = project.run("dvc", "exp", "run", "-S", "classifiers.lenet_gabor.train.epochs=1")
    assert stages_run(output) == {
        "link",
        "fingerprint",
        "train@lenet_gabor",
        "evaluate@lenet_gabor",
        "evaluate_system@cao2019",
        "robustness@cao2019",
        "export",
        "report",
    }
    changes = json.loads(project.run("dvc", "metrics", "diff", "--json"))
    assert changes["metrics/lenet_gabor.json"]["accuracy"]["diff"] < 0
    assert len(project.run("dvc", "metrics", "diff").splitlines()) < 20  # fits a screen
    assert "classifiers.lenet_gabor.train.epochs" in project.run("dvc", "params", "diff")
    assert "WARNING" not in project.run("dvc", "plots", "diff")
    page = (project.root / "dvc_plots/index.html").read_text()
    assert "lenet_gabor: validation accuracy" in page and "14 stop" in page


def test_a_decision_shows_in_the_metrics_and_only_a_changed_label_retrains(project):
    workspace = Workspace(project.root)
    dataset = open_dataset(workspace, "gtsdb")
    sign = dataset.tables.signs().filter(official_split="train").row(0, named=True)
    issue = {"kind": "no_sign", "box": [sign[corner] for corner in CORNERS]}
    issue["class"] = dataset.labels[sign["class_id"]].name
    corrections = CorrectionsFile(workspace.corrections("gtsdb"))

    corrections.record(decide(issue, sign, "reject"))
    ran = stages_run(project.run("dvc", "repro"))
    assert ran == {"fingerprint", "ingest@gtsdb", "review@gtsdb", "report"}
    assert "A  corrections/gtsdb.jsonl" in project.run("git", "status", "--porcelain")
    changes = json.loads(project.run("dvc", "metrics", "diff", "--json"))
    assert changes["metrics/review/gtsdb.json"]["rejected"] == {"old": 0, "new": 1, "diff": 1}

    corrections.record(decide(issue, sign, "accept"))
    ran = stages_run(project.run("dvc", "repro", "train_detector@hsv_shape"))
    assert {"ingest@gtsdb", "train_detector@hsv_shape"} <= ran and "ingest@gtsrb" not in ran
    assert len(open_dataset(workspace, "gtsdb").boxes) == len(dataset.boxes) - 1


def test_a_cut_off_zip_is_named_and_earlier_outputs_stay_whole(project):
    archive = project.root / "data/raw/gtsrb/GTSRB_Final_Training_Images.zip"
    archive.write_bytes(archive.read_bytes()[:100_000])
    before = contents(project.root / "data/ingest"), contents(project.root / "models")
    output = project.run("dvc", "repro", status=255)
    assert f"data/raw/gtsrb/{archive.name} is empty, cut off or not a zip" in output
    assert "exited with 2" in output and "Traceback" not in output
    assert (contents(project.root / "data/ingest"), contents(project.root / "models")) == before


def test_a_cut_off_image_stops_the_graph_at_its_gate(project):
    scene = "FullIJCNN2013/00001.ppm"
    with zipfile.ZipFile(project.root / "data/raw/gtsdb/FullIJCNN2013.zip") as archive:
        archive.extract(scene, project.root / "data/raw/gtsdb")
    (project.root / "data/raw/gtsdb" / scene).write_bytes(b"P6 680 400 255\n\0\0")
    output = project.run("dvc", "repro", status=255)
    assert f"every image decodes. This fails for {scene}" in output
    assert stages_run(output) == {"source@gtsdb", "ingest@gtsdb", "check@gtsdb"}


def test_the_demo_needs_no_data_and_says_that_it_is_synthetic(project):
    project.set({"profile": "demo", "demo.tracks": 2})
    project.run("tsrflow", "stage", "source@lisa")
    project.run("tsrflow", "stage", "ingest@lisa")
    assert project.json("data/ingest/lisa/dataset.json")["synthetic"] is True
    assert len(pl.read_parquet(project.root / "data/ingest/lisa/boxes.parquet")) > 40


@pytest.mark.slow
def test_the_demo_as_shipped_finds_only_its_planted_leak_and_fine_tunes():
    with scratch_project() as demo:
        params = parse_params((demo.root / "params.yaml").read_bytes())
        fine_tuned = {
            name: model
            for name, model in params.classifiers.items()
            if model.start_from != "scratch" and not model.skip
        }
        assert fine_tuned
        demo.run("dvc", "repro", *(f"train@{name}" for name in fine_tuned))

        for name, model in fine_tuned.items():
            parent = params.classifiers[model.start_from]
            assert parent.dataset in read_seen(demo.root / "models" / name)["dataset"]
        sets = ("gtsrb", "gtsdb", "lisa", "btsc")
        leaks = {name: sets_like_test_split(demo.root / "data/audit" / name) for name in sets}
        assert leaks == {"gtsrb": ["gtsdb"], "gtsdb": ["gtsrb"], "lisa": [], "btsc": []}


def test_a_model_starts_from_another_unless_that_one_saw_its_test_signs(project):
    child = "classifiers.lenet_gabor_lisa"
    same = {"dataset": "gtsrb", "start_from": "lenet_gabor", "balance": {"method": "none"}}
    brief = {"train.epochs": 1, "train.learning_rate": 1e-6, "train.batch_size": 32}
    project.set({f"{child}.{key}": value for key, value in (same | brief).items()})
    project.run("dvc", "repro", "train@lenet_gabor_lisa")
    curve = pl.read_csv(project.root / "metrics/plots/lenet_gabor_lisa/training.csv")
    assert curve["validation_score"][0] > 0.5

    project.set({f"{child}.dataset": "gtsdb"})
    output = project.run("dvc", "repro", "train@lenet_gabor_lisa", status=255)
    assert "trained on signs that 'gtsdb' is scored on" in output


def test_adapting_teaches_a_systems_own_classifier_to_doubt_false_boxes(project):
    def confidence_in_false_boxes():
        system = load_system(project.root / "models/cao2019")
        (scenes,) = load_scenes(Workspace(project.root), "gtsdb", "test")
        mined = mine_boxes(system.detector.algorithm, scenes, 0)
        false = [preprocess(*crop, system.classifier.preprocessing) for crop, c in mined if c < 0]
        return system.classifier.probabilities(np.array(false)).max(axis=1).mean()

    before = confidence_in_false_boxes()
    alone = contents(project.root / "models/lenet_gabor")
    project.set({"systems.cao2019.adapt": {"epochs": 3, "learning_rate": 0.004}})
    ran = stages_run(project.run("dvc", "repro", "evaluate_system@cao2019"))
    assert ran == {"link", "fingerprint", "evaluate_system@cao2019"}
    assert confidence_in_false_boxes() < 0.8 * before  # training on signs alone would raise it
    assert project.json("metrics/cao2019.json")["mean_auc"] > 0.3
    assert contents(project.root / "models/lenet_gabor") == alone
    seen = read_seen(project.root / "models/cao2019/classifier").filter(dataset="gtsdb")
    assert set(seen["side"]) == {"train"}


def test_a_record_names_its_commit_and_refuses_stale_scores(project, tmp_path):
    # The environment is not activated, so neither `dvc` nor `tsrflow` is on the PATH.
    project.run(
        sys.executable, "-m", "tsrflow", "record", PATH=str(Path(shutil.which("git")).parent)
    )
    reference = project.root / "metrics/reference"
    assert {path.name for path in reference.iterdir()} == {
        "lenet_gabor.json",
        "cao2019.json",
        "dvc.lock",
    }
    assert (reference / "dvc.lock").read_text() == (project.root / "dvc.lock").read_text()
    record = project.json("metrics/reference/lenet_gabor.json")
    assert record["commit"] == project.run("git", "rev-parse", "HEAD").strip()
    assert (record["dataset"], record["params"], record["seed"]) == ("gtsrb", 51943, 0)
    assert f"{100 * record['accuracy']:.2f}" in (project.root / "docs/results.md").read_text()
    assert set(project.json("metrics/reference/cao2019.json")["auc"]) == {
        "prohibitory",
        "danger",
        "mandatory",
    }
    (tmp_path / "more").mkdir()
    (project.root / "data/raw/gtsrb/more").symlink_to(tmp_path / "more")  # which DVC cannot see
    (tmp_path / "more/notes.md").write_text("New.")
    assert "out of date" in project.run("tsrflow", "record", "lenet_gabor", status=2)
    project.run("dvc", "repro", "--force", "--single-item", "source@gtsrb")
    project.run("dvc", "repro", "evaluate@lenet_gabor")
    before = read_lock(reference / "dvc.lock")
    here = read_lock(project.root / "dvc.lock")
    del here["evaluate_system@cao2019"]
    write_lock(project.root / "dvc.lock", here)
    project.run("tsrflow", "record", "lenet_gabor")
    kept = read_lock(reference / "dvc.lock")
    assert kept["evaluate_system@cao2019"] == before["evaluate_system@cao2019"]
    assert kept["source@gtsrb"] == here["source@gtsrb"] != before["source@gtsrb"]
    assert is_one_run(kept, [*kept]) and not is_one_run(here, [*kept])
    before["source@gtsrb"] = here["source@gtsrb"]
    assert not is_one_run(before, [*before])
    (reference / "cao2019.json").write_text(json.dumps(record | {"note": "Mine."}))
    assert "cao2019.json would be overwritten" in project.run("tsrflow", "record", status=2)
    (reference / "cao2019.json").unlink()
    project.set({"classifiers.lenet_gabor.train.seed": 1})
    assert "Commit the changes to params.yaml" in project.run("tsrflow", "record", status=2)
    project.commit()
    assert "out of date" in project.run("tsrflow", "record", "lenet_gabor", status=2)


def test_the_check_names_the_records_that_an_edit_outdates_and_needs_no_data(project):
    def outdated():
        lines = project.run("tsrflow", "record", "--check", status=1).splitlines()
        return {line.split("\t")[0]: line.split("\t")[2] for line in lines if "\t" in line}

    project.set({"profile": "demo"})
    project.commit()
    project.set({"profile": "full"})  # the one parameter that need not be committed
    project.run("dvc", "repro", "fingerprint")
    project.run("tsrflow", "record")
    project.run("git", "checkout", "params.yaml")
    for folder in ("data", "models", "metrics/details"):
        shutil.rmtree(project.root / folder)
    detector = project.root / "tsrflow/models/detectors/hsv_shape/__init__.py"
    detector.write_text(detector.read_text() + "# A comment.\n")
    assert "0 of 2 records" in project.run("tsrflow", "record", "--check")

    detector.write_text(detector.read_text().replace("_MAX_ASPECT = ", "_MAX_ASPECT = 0.1 + "))
    stages = "evaluate_system@cao2019, robustness@cao2019, train_detector@hsv_shape"
    assert outdated() == {"cao2019": f"changed: {stages}"}
    project.set({"classifiers.lenet_gabor.train.epochs": 4})
    assert outdated()["lenet_gabor"] == "changed: train@lenet_gabor"
