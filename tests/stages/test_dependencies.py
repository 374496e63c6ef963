"""A stage reads only what it depends on, and reruns only for what it reads."""

import json
import os
import re
import sys
from pathlib import Path

import pytest
from dvc.repo import Repo

from harness.project import stages_run
from tests.support.drawings import write_drawings
from tests.support.opened import opened_files
from tsrflow.core.code import module_digests
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.params.load import load_params
from tsrflow.datasets.raw.digest import digest_source
from tsrflow.operations.experiments.graph import read_graph, with_upstream
from tsrflow.operations.stage_kinds import KINDS

# The runner reads these, to see that the fingerprints are current. Code is checked apart.
FOR_FINGERPRINTS = ("params.yaml", "tsrflow", "data/fingerprint/fingerprint.json")
NO_INPUTS = ("data/quality", "data/checkpoints", ".tsrflow")  # reports, caches and history


def declared_paths(root):
    with Repo(str(root)) as repo:
        return {
            stage.name: [[Path(one.def_path) for one in part] for part in (stage.deps, stage.outs)]
            for stage in repo.index.stages
        }


def pinned_by(root, deps):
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


def modules_loaded(opened):
    compiled = (path for path in opened if path.parts[0] == "tsrflow" and path.suffix == ".pyc")
    names = (".".join((*path.parts[:-2], path.name.partition(".")[0])) for path in compiled)
    return {name.removesuffix(".__init__") for name in names}


@pytest.mark.skipif(sys.platform != "linux", reason="needs inotify")
def test_every_stage_opens_only_what_it_depends_on(project):
    own = load_params(project.root / "params.yaml").classifiers["lenet_gabor"].model_dump()
    own["train"]["epochs"] = 1
    miner = {"architecture": "mct_cnn", "options": {}, "mine_with": "finder"}
    finder = {"architecture": "signfinder", "dataset": "gtsdb", "start_from": "scratch"}
    brief = {"width": 4, "crops": 8, "mined_scenes": 1, "train": {"epochs": 1, "batch_size": 8}}
    write_drawings(project.root / "data/raw/drawings")
    drawings = {"path": "data/raw/drawings", "backgrounds": "data/source/gtsdb", "per_class": 20}
    project.set(
        {
            "classifiers.heir": own | {"start_from": "lenet_gabor"},
            "classifiers.miner": own
            | miner
            | {"select": {"borrow": ["gtsdb"], "mix": {"drawn": "learn"}}},
            "drawings": {"drawn": drawings},
            "datasets.drawn": {"layout": "drawn", "path": "data/draw/drawn"},
            "detectors.finder": finder | {"mix": ["drawn"], "options": brief},
            "detectors.hsv_shape.borrow": ["gtsrb"],
            "systems.cao2019.adapt.epochs": 1,
        }
    )
    project.run("python", "-m", "compileall", "-q", "tsrflow")
    graph, declared = read_graph(project.root), declared_paths(project.root)
    runner = set(module_digests(["tsrflow.cli.stage", "tsrflow.cli.preload"])) | {
        "tsrflow.cli.main"
    }
    by_pin = set()
    for address in with_upstream(graph, graph):
        with opened_files(project.root) as opened:
            helper = {"DVC_STAGE": address, "TSRFLOW_PRELOAD": str(os.getpid())}
            project.run("tsrflow", "stage", address, **helper)
        deps, outs = declared[address]
        others = outside(opened, [*deps, *outs, *FOR_FINGERPRINTS, *NO_INPUTS])
        assert outside(others, list(pinned_by(project.root, deps))) == set(), address
        by_pin |= {address} if others else set()
        if address != "fingerprint":
            assert Path(f"data/fingerprint/{address}.json") in deps
            code = set(project.json(f"data/fingerprint/{address}.json")["code"])
            assert "tsrflow.core.io.storage" in modules_loaded(opened) <= code | runner, address
    assert {address.partition("@")[0] for address in graph} == {"fingerprint", *KINDS}
    assert by_pin == {
        "ingest@gtsrb",
        "ingest@gtsdb",
        "ingest@drawn",
        "draw@drawn",
        "balance@miner",
        "train_detector@finder",
        "preprocess@miner",
        "train@miner",
        "train@heir",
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
    assert project.stale() == ["fingerprint"]
    assert stages_run(project.run("dvc", "repro")) == {"fingerprint"}
    assert project.stale() == []


def test_a_stage_that_runs_alone_is_recorded_with_what_it_read(project):
    before = (project.root / "params.yaml").read_bytes()
    project.set({"classifiers.lenet_gabor.balance.method": "class_weights"})
    project.run("dvc", "repro", "--force", "--single-item", "balance@lenet_gabor")
    (project.root / "params.yaml").write_bytes(before)
    again = stages_run(project.run("dvc", "repro", "balance@lenet_gabor"))
    assert again == {"fingerprint", "balance@lenet_gabor"}
    assert project.stale() == []


def test_a_stage_cannot_read_a_parameter_that_its_fingerprint_lacks(built):
    view = KINDS["preprocess"].view(load_params(built.root / "params.yaml"), "lenet_gabor")
    assert view.classifiers["lenet_gabor"].preprocess.size == 32
    for unlisted in (lambda: view.split.seed, lambda: view.classifiers["lenet_gabor"].train):
        with pytest.raises(AttributeError):
            unlisted()
