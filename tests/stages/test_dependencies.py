"""A stage reads only what it depends on, and reruns only for what it reads."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest
from dvc.repo import Repo

from harness.project import REPOSITORY, stages_run
from tests.support.calls import record_calls
from tests.support.drawings import write_drawings
from tests.support.opened import opened_files
from tsrflow.core.code import package_index
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.params.load import load_params
from tsrflow.datasets.raw.digest import digest_source
from tsrflow.operations.declarations import declared_stages, restricted_params
from tsrflow.operations.experiments.graph import read_graph, with_upstream
from tsrflow.operations.stage_code import stage_code

# The runner reads these, to see that the fingerprints are current. Code is checked apart.
FOR_FINGERPRINTS = ("params.yaml", "corrections", "tsrflow", "data/fingerprint/fingerprint.json")
SETUP = {"link", "fingerprint"}
# This code starts a stage and hands it its parameters, whose values the fingerprint holds.
RUNNER = (
    "tsrflow.cli.",
    "tsrflow.core.code",
    "tsrflow.core.params.",
    "tsrflow.operations.",
    "tsrflow.training.process:",
)
NO_INPUTS = (
    "__pycache__",
    "recorded_calls.py",
    "data/quality",
    "data/checkpoints",
    ".tsrflow",
)  # reports, caches and history
DVC_FILES = (".dvc", ".dvcignore", ".git", ".gitignore", "dvc.yaml")


def as_ingested(path):
    return Path(str(path).replace("data/image_files/", "data/ingest/"))


def declared_paths(root):
    with Repo(str(root)) as repo:
        return {
            stage.name: [[Path(one.def_path) for one in part] for part in (stage.deps, stage.outs)]
            for stage in repo.index.stages
        }


def digested_by(root, deps):
    """The folders whose true digest a dependency holds."""
    for path in (one for dep in deps for one in (root / dep, *(root / dep).glob("*.json"))):
        stored = json.loads(path.read_text()) if path.suffix == ".json" else {}
        for folder, digest in stored.get("pins", {}).items():
            assert digest_folder(root / folder) == digest
            yield Path(folder)
        if "digest" in stored:
            assert digest_source(root / stored["path"]) == stored["digest"]
            yield Path(stored["path"])


def outside(paths, folders):
    def is_scratch(path):
        return any(part.endswith((".partial", ".replaced")) for part in path.parts)

    inside = {path for path in paths for folder in folders if path.is_relative_to(folder)}
    return {path for path in paths - inside if not is_scratch(path)}


def unfollowed_calls(calls_file, code):
    """The functions that a stage called, but that are neither in its fingerprint nor plumbing."""
    followed = {f"{one.module.name}:{one.name}" for part in code for one in part.definitions()}
    called = set(calls_file.read_text().split())
    assert any(name.startswith("tsrflow.core.io.storage:") for name in called)
    return {
        name
        for name in called - followed
        if not name.startswith(RUNNER)
        and package_index().module(name.partition(":")[0]).version is None
    }


@pytest.mark.skipif(sys.platform != "linux", reason="needs inotify")
def test_every_stage_opens_only_what_it_depends_on(project, tmp_path):
    own = load_params(project.root / "params.yaml").classifiers["lenet_gabor"].model_dump()
    own["train"]["epochs"] = 1
    miner = {"architecture": "mct_cnn", "options": {}, "mine_with": "detector"}
    detector = {"architecture": "signfinder", "dataset": "gtsdb", "start_from": "scratch"}
    brief = {"width": 4, "crops": 8, "mined_scenes": 1, "train": {"epochs": 1, "batch_size": 8}}
    write_drawings(project.root / "data/raw/drawings")
    drawings = {"path": "data/raw/drawings", "backgrounds": "data/source/gtsdb", "per_class": 20}
    project.set(
        {
            "classifiers.child": own | {"start_from": "lenet_gabor"},
            "classifiers.miner": own
            | miner
            | {"select": {"borrow": ["gtsdb"], "mix": {"drawn": "learn"}}},
            "drawings": {"drawn": drawings},
            "datasets.drawn": {"layout": "drawn", "path": "data/draw/drawn"},
            "detectors.detector": detector | {"mix": ["drawn"], "options": brief},
            "detectors.hsv_shape.borrow": ["gtsrb"],
            "systems.cao2019.adapt.epochs": 1,
        }
    )
    record_calls(project.root)
    graph, declared = read_graph(project.root), declared_paths(project.root)
    params = load_params(project.root / "params.yaml")
    by_digest = set()
    for address in with_upstream(graph, graph):
        calls_file = tmp_path / f"{address}.txt"
        with opened_files(project.root) as opened:
            helper = {"DVC_STAGE": address}
            project.run("tsrflow", "stage", address, CALLS_FILE=str(calls_file), **helper)
        deps, outs = declared[address]
        # These link their large files with DVC's cache, and DVC looks at git's files.
        for_dvc = DVC_FILES if address.startswith(("ingest@", "preprocess@")) else ()
        # A data set's tables hold the digest of each of its image files.
        opened = {as_ingested(path) for path in opened}
        if address == "link":  # it links those that are copies, and changes no content
            for_dvc = (*DVC_FILES, "data/ingest", "data/preprocess")
        others = outside(opened, [*deps, *outs, *FOR_FINGERPRINTS, *NO_INPUTS, *for_dvc])
        assert outside(others, list(digested_by(project.root, deps))) == set(), address
        by_digest |= {address} if others else set()
        if address not in SETUP:
            assert Path(f"data/fingerprint/{address}.json") in deps
            code = stage_code(project.root, params, address)
            assert unfollowed_calls(calls_file, code) == set(), address
    assert {address.partition("@")[0] for address in graph} == {*SETUP, *declared_stages()}
    assert by_digest == {
        "ingest@gtsrb",
        "ingest@gtsdb",
        "ingest@drawn",
        "draw@drawn",
        "balance@miner",
        "train_detector@detector",
        "preprocess@miner",
        "train@miner",
        "train@child",
        "train_detector@hsv_shape",
    }


def test_prose_other_profiles_and_other_models_code_retrain_nothing(project):
    for path in (project.root / "tsrflow").rglob("*.py"):
        text = re.sub(r'\A"""', '"""Reworded. ', path.read_text())
        path.write_text(f"# A new comment.\n{text}")
    for unused in ("training/boosting.py", "training/blocks.py", "models/classifiers/tsc_m.py"):
        with (project.root / "tsrflow" / unused).open("a") as file:
            file.write("CHANGED = True\n")
    (project.root / "tsrflow/models/classifiers/new.py").write_text("Net = Options = None\n")
    project.set({"classifiers.lenet_gabor.train.learning_rate.paper": 0.5, "retrain.retries": 7})
    assert set(project.stale()) == SETUP
    assert stages_run(project.run("dvc", "repro")) == SETUP
    assert project.stale() == []


def test_a_new_reader_and_new_wording_rerun_data_stages_and_retrain_nothing(project):
    package = project.root / "tsrflow"
    shutil.copy(package / "datasets/readers/tt100k.py", package / "datasets/readers/new.py")
    for name, old, new in [
        ("quality/wording.py", '"every ', '"each '),
        ("datasets/finding_messages.py", " that ", " which "),
        ("training/loop.py", "the loss became", "the loss has become"),
    ]:
        text = (package / name).read_text()
        assert old in text
        (package / name).write_text(text.replace(old, new))
    # The gates run again too, as they would for a change of their code, and use the new words.
    for name in ("split", "preprocess"):
        with (package / f"stages/{name}.py").open("a") as file:
            file.write("id(0)\n")
    ran = stages_run(project.run("dvc", "repro"))
    assert {"ingest@gtsrb", "split@gtsrb", "preprocess@lenet_gabor"} <= ran
    assert not [stage for stage in ran if stage.startswith(("train", "evaluate"))]


def test_a_stage_that_runs_alone_is_recorded_with_what_it_read(project):
    before = (project.root / "params.yaml").read_bytes()
    project.set({"classifiers.lenet_gabor.balance.method": "class_weights"})
    project.run("dvc", "repro", "--force", "--single-item", "balance@lenet_gabor")
    (project.root / "params.yaml").write_bytes(before)
    again = stages_run(project.run("dvc", "repro", "balance@lenet_gabor"))
    assert again == {"fingerprint", "balance@lenet_gabor"}
    assert project.stale() == []


def test_a_stage_cannot_read_a_parameter_that_its_fingerprint_lacks():
    params = load_params(REPOSITORY / "params.yaml")
    view = restricted_params(declared_stages()["preprocess"], params, "lenet_gabor")
    assert view.classifiers["lenet_gabor"].preprocess.size == 32
    for unlisted in (lambda: view.split.seed, lambda: view.classifiers["lenet_gabor"].train):
        with pytest.raises(AttributeError):
            unlisted()
