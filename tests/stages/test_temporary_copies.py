"""`dvc exp run --temp` and `--queue`, which run in a copy that holds only what git tracks."""

import json
import shutil

import pytest

from harness.project import Project, stages_run
from tests.support import own_data
from tests.support.labelled import Labelled
from tsrflow.cli.init import init_workspace
from tsrflow.core.errors import InputError
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.loading.shipped import part_folder, shipped_systems
from tsrflow.operations.linking import link_inputs

MODEL = "classifiers.own_classifier"
TARGET = "train@own_classifier"

pytestmark = pytest.mark.slow


def ref_of(project, experiment):
    pattern = f"refs/exps/*/*/{experiment}"
    return project.run("git", "for-each-ref", "--format=%(refname)", pattern).strip()


def test_a_workspace_made_by_init_fine_tunes_any_parent_and_runs_experiments_aside(tmp_path):
    own_data.write_numbered_folders(tmp_path / "signs", 45)
    init_workspace(tmp_path / "work", tmp_path / "signs")
    work = Project(tmp_path / "work")
    parent = tmp_path / "my parent"
    shutil.copytree(part_folder(shipped_systems()["europe"], "classifier"), parent)
    brief = {f"{MODEL}.train.epochs": 1, f"{MODEL}.balance.per_class": 10, "tracks.detect": False}
    work.set(brief | {"datasets.own.path": "../signs", f"{MODEL}.start_from": "../my parent"})
    work.run("dvc", "repro", TARGET)
    assert work.stale() == ["evaluate@own_classifier", "export", "report", "review@own"]
    work.commit()

    change = "-S", f"{MODEL}.start_from=europe"
    output = work.run("dvc", "exp", "run", "--temp", "--name", "aside", *change, TARGET)
    assert stages_run(output) == {"link", "fingerprint", "balance@own_classifier", TARGET}
    assert "start_from: europe" in work.run("git", "show", f"{ref_of(work, 'aside')}:params.yaml")
    assert work.run("git", "status", "--porcelain") == ""

    # An experiment has the corrections, even if git does not know their file yet.
    own = Labelled(work.root, {})
    sign = own.dataset.tables.signs().row(0, named=True)
    issue = {"image": sign["source"], "kind": "no_sign", "box": [sign[one] for one in CORNERS]}
    own.decide(issue | {"class": own.dataset.labels[sign["class_id"]].name})
    assert "applied 1 correction" in work.run("dvc", "exp", "run", "--temp", "ingest@own")

    # DVC sees a change of the parent's files, though dvc.yaml does not name them.
    before = work.json(f"data/fingerprint/{TARGET}.json")
    description = json.loads((parent / "model.json").read_text())
    (parent / "model.json").write_text(json.dumps(description | {"temperature": 2.0}))
    assert stages_run(work.run("dvc", "repro", "fingerprint")) == {"fingerprint"}
    assert work.json(f"data/fingerprint/{TARGET}.json")["parent"] != before["parent"]

    # A link to a file that has gone would stop DVC, were it not removed first.
    shutil.rmtree(parent)
    work.set({f"{MODEL}.start_from": "realtime"})
    work.run("dvc", "repro", "fingerprint")

    work.run("git", "clone", "--quiet", ".", str(tmp_path / "clone"))
    clone = Project(tmp_path / "clone")
    clone.set({f"{MODEL}.start_from": "realtime"})
    assert "source@own" in stages_run(clone.run("dvc", "repro", "source@own"))


def test_a_queued_experiment_in_a_clone_runs_its_own_code_on_the_data_that_is_there(project):
    stage = project.root / "tsrflow/stages/robustness.py"
    original = stage.read_text()
    stage.write_text(original.replace('"synthetic":', '"queued": True, "synthetic":', 1))
    project.run("dvc", "exp", "run", "--queue", "--name", "queued", "robustness@cao2019")
    stage.write_text(original)
    output = project.run("dvc", "exp", "run", "--run-all")
    assert stages_run(output) == {"link", "fingerprint", "robustness@cao2019"}
    changed = project.run("git", "diff", "--name-only", "HEAD", ref_of(project, "queued")).split()
    assert changed == ["dvc.lock", "tsrflow/stages/robustness.py"]
    project.run("dvc", "exp", "apply", "queued")
    assert project.json("metrics/robustness/cao2019.json")["queued"] is True


def test_a_path_that_no_copy_can_reach_is_refused_with_its_absolute_form(tmp_path):
    init_workspace(tmp_path / "a/b/c/work", None)
    origin = Project(tmp_path / "a/b/c/work")
    origin.set({"datasets.lisa.path": "../../../../lisa"})
    copy = Workspace(origin.root / ".dvc/tmp/exps/copy")
    with pytest.raises(InputError, match=f"Write it as {tmp_path}/lisa"):
        link_inputs(copy, Workspace(origin.root), load_params(origin.root / "params.yaml"))
