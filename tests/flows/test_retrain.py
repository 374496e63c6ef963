"""`python -m flows.retrain`, with real DVC, git and Prefect."""

import json
import os
import re
import shutil
import sysconfig
import zipfile

import polars as pl

from harness.project import Project
from tsrflow.core.io.digests import digest_folder
from tsrflow.datasets.synthetic import draw_dataset
from tsrflow.models.classifier import Classifier
from tsrflow.operations.dvc_adapter.lockfile import read_lock, write_lock

RETRAIN = ("python", "-m", "flows.retrain")
ONE_MODEL = (*RETRAIN, "--model", "lenet_gabor")
SANDBOX = ".tsrflow/workspaces/full"
CURRENT = "production/lenet_gabor/current"
LIBRARIES = sysconfig.get_path("purelib")
TRAIN = "classifiers.lenet_gabor.train"


def oldest_python():
    """Debian 12 has 3.11.2, whose standard library lacks parts of later patch releases."""
    system = f"/usr/bin/python{sysconfig.get_python_version()}"
    return system if os.access(system, os.X_OK) else "python"


def stages(output, state):
    """Return the tasks that ended in a state."""
    return set(re.findall(rf"Task run '([^']+)' - Finished in state {state}\(", output))


def version(project):
    """Return the version of the production model, after checking that it loads."""
    Classifier.load(project.root / CURRENT)
    return project.json(f"{CURRENT}/lineage.json")["version"]


def test_a_run_is_an_experiment_that_a_fresh_clone_can_pull(project, tmp_path):
    """No Prefect server is running, and the workspace has no database yet."""
    project.set({f"{TRAIN}.epochs": 4})
    (project.root / "notes.txt").write_text("mine")
    project.run("git", "add", "notes.txt")
    never_run = {"robustness@cao2019", "export", "report"}
    lock = read_lock(project.root / "dvc.lock")  # as if only flows had run here
    write_lock(project.root / "dvc.lock", {stage: lock[stage] for stage in lock.keys() - never_run})

    def users_state():
        commands = ("status", "--porcelain"), ("diff", "HEAD"), ("show-ref", "--head", "--heads")
        weights = (project.root / "models/lenet_gabor/weights.safetensors").read_bytes()
        return [project.run("git", *command) for command in commands], weights

    before = users_state()
    output = project.run(oldest_python(), *RETRAIN[1:], PYTHONPATH=f"{project.root}:{LIBRARIES}")
    assert users_state() == before
    other_tasks = ("promote@", "push", "report", "clean")
    ran = {task for task in stages(output, "Completed") if not task.startswith(other_tasks)}
    assert ran == {
        "fingerprint",
        "train@lenet_gabor",
        "evaluate@lenet_gabor",
        "evaluate_system@cao2019",
    }
    assert "ingest@gtsrb" in stages(output, "Skipped")

    listed = map(json.loads, project.run("tsrflow", "production", "--json").splitlines())
    lineages = {lineage["model"]: lineage for lineage in listed}
    assert set(lineages) == {"lenet_gabor", "cao2019"}
    lineage = lineages["lenet_gabor"]
    assert lineage["params"]["classifier"]["train"]["epochs"] == 4
    assert len(lineage["data_hash"]) == 64
    name = lineage["experiment"]
    assert name in project.run("dvc", "exp", "show", "--csv")
    diff = json.loads(project.run("dvc", "metrics", "diff", "HEAD", name, "--json"))
    assert diff["metrics/lenet_gabor.json"]["accuracy"]["new"] == lineage["scores"]["accuracy"]

    project.run("dvc", "exp", "branch", name, "nightly")
    project.run("git", "clone", "--quiet", "--branch", "nightly", ".", str(tmp_path / "clone"))
    clone = Project(tmp_path / "clone")
    clone.run("dvc", "pull", "--allow-missing")
    assert digest_folder(clone.root / "models/lenet_gabor") == lineage["digest"]
    weights = "models/lenet_gabor/weights.safetensors", f"{CURRENT}/weights.safetensors"
    assert (clone.root / weights[0]).read_bytes() == (project.root / weights[1]).read_bytes()
    assert "report/index.html" in project.run("dvc", "exp", "apply", name, status=255)
    assert digest_folder(project.root / "models/lenet_gabor") == lineage["digest"]
    assert project.json("metrics/lenet_gabor.json")["accuracy"] == lineage["scores"]["accuracy"]
    stale = json.loads(project.run("dvc", "status", "--json"))
    assert set(stale) == never_run


def test_bad_labels_bad_models_and_new_images(served):
    served.run("dvc", "config", "cache.type", "hardlink")
    output = served.run(*ONE_MODEL)
    assert stages(output, "Completed") == {"report", "push", "promote@lenet_gabor", "clean"}
    assert version(served) == "v1"

    # A worse model is refused, and one whose loss overflows does not stop it being judged.
    other = "classifiers.lenet_gabor_lisa"
    changes = [f"{TRAIN}.epochs=1", f"{other}.dataset=gtsdb", f"{other}.train.learning_rate=1e30"]
    both = *ONE_MODEL, "--model", "lenet_gabor_lisa", *(f"--set={change}" for change in changes)
    output = served.run(*both, status=2)
    assert "lenet_gabor is not promoted: it is no better" in output
    assert "train@lenet_gabor_lisa: lenet_gabor_lisa: the loss became" in output
    assert version(served) == "v1"

    source = served.root / "data/raw/gtsrb"
    table = "GTSRB/Final_Training/Images/00002/GT-00002.csv"
    with zipfile.ZipFile(source / "GTSRB_Final_Training_Images.zip") as archive:
        archive.extractall(source)
    (source / table).write_bytes((source / table).read_bytes().replace(b";2\r\n", b";99\r\n", 1))
    output = served.run(*ONE_MODEL, status=2)
    assert (
        "every class id is a known one. This fails for GTSRB/Final_Training/Images/00002/" in output
    )
    assert stages(output, "Stopped") == {"check@gtsrb"}
    assert "Retry" not in output and "Traceback" not in output
    assert version(served) == "v1"

    shutil.rmtree(source / "GTSRB")
    draw_dataset("gtsrb", source, tracks=5)
    split = served.root / SANDBOX / "data/split/gtsrb/split.parquet"
    old = pl.read_parquet(split)
    output = served.run(*ONE_MODEL, "--set", "retrain.max_class_drop=1")
    assert {"ingest@gtsrb", "train@lenet_gabor"} <= stages(output, "Completed")
    assert not any(stage.endswith("@gtsdb") for stage in stages(output, "Completed"))
    new = pl.read_parquet(split)
    assert len(new) > len(old) == len(old.join(new, on=["image_id", "side"]))
    assert version(served) == "v2"

    assert "back at v1" in served.run("tsrflow", "rollback", "lenet_gabor")
    assert version(served) == "v1"
    assert "no earlier version" in served.run("tsrflow", "rollback", "lenet_gabor", status=2)
