"""After any edit, `dvc repro` leaves just what a build from nothing gives."""

import random
import re
import shutil

import pytest

from harness.project import Project, check_out, stages_run
from tests.support import own_data
from tsrflow.core.imaging.images import write_image

pytestmark = pytest.mark.slow

SEED = 0
MODEL = "classifiers.lenet_gabor"
RESULTS = ("data/ingest", "data/split", "data/balance", "data/preprocess", "models", "exports")
# Every stage in turn, whatever DVC would think of it.
BUILD = """
from pathlib import Path
from tsrflow.cli.stage import run_stage
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.operations.declarations import addresses
from ruamel.yaml import YAML
known = addresses(load_params(Path("params.yaml")))
for kind in YAML(typ="safe").load(Path("dvc.yaml"))["stages"]:
    for address in known:
        if known[address][0] == kind != "report":
            run_stage(Workspace(Path()), address)
"""


def replace(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text())
    assert count
    path.write_text(text)


def rename_a_class(project, rng):
    replace(project.root / "../own/labels.csv", rng.choice(["Straße", "train"]), "corrected")


def add_images_behind_a_link(project, rng):
    for _, name, pixels, class_id in list(own_data.crops(100))[-rng.randint(4, 12) :]:
        write_image(project.root / f"../linked/{class_id:03}/{name}.png", pixels)


def move_the_auxiliary_boxes(project, rng):
    step = rng.randint(1, 3)
    corner = r",(\d+)(,\d+,\d+,\d+,train)"
    replace(project.root / "../auxiliary/boxes.csv", corner, lambda m: f",{int(m[1]) + step}{m[2]}")


def change_a_parameter(project, rng):
    key, value = rng.choice(
        [("preprocess.margin", 0.1), ("train.learning_rate.full", 0.01), ("augment.zoom", 0.3)]
    )
    project.set({f"{MODEL}.{key}": value})


def change_a_default(project, rng):
    default = "label_smoothing: Share = 0"
    replace(
        project.root / "tsrflow/core/params/schema.py", default, f"{default}.{rng.randint(1, 3)}"
    )


def change_a_module_far_down(project, rng):
    module, constant = rng.choice(
        [
            ("core/imaging/preprocess", "STRETCH_TAIL"),
            ("training/initializers", "_TRUNCATED_STD"),
        ]
    )
    replace(project.root / f"tsrflow/{module}.py", f"{constant} = ", f"{constant} = 0.05 + ")


EDITS = [
    rename_a_class,
    add_images_behind_a_link,
    move_the_auxiliary_boxes,
    change_a_parameter,
    change_a_default,
    change_a_module_far_down,
]


def results(root):
    paths = [path for folder in RESULTS for path in (root / folder).rglob("*")]
    paths = [path for path in paths if path.parent.name != "packs"]  # the tables hold their hashes
    paths += (root / "metrics").glob("[!.]*.json")  # not the manifest of the records
    return {str(path.relative_to(root)): path.read_bytes() for path in paths if path.is_file()}


def test_a_rerun_equals_a_build_from_nothing(tmp_path):
    own_data.write_numbered_folders(tmp_path / "own", 60)
    (tmp_path / "own/Train").rename(tmp_path / "linked")
    (tmp_path / "own/Train").symlink_to(tmp_path / "linked")
    own_data.write_box_table(tmp_path / "auxiliary", 30)
    project = check_out(tmp_path / "project")
    project.narrow({}, ["lenet_gabor"])
    brief = {"dataset": "own", "select.borrow": ["auxiliary"], "train.epochs": 1, "balance": {}}
    project.set({f"{MODEL}.{key}": value for key, value in brief.items()})
    sources = {name: {"path": f"../{name}"} for name in ("own", "auxiliary")}
    project.set({"datasets": sources, "audit.max_distance": 0, "tracks.detect": False})
    project.run("dvc", "repro", "export", "evaluate@lenet_gabor")

    # DVC cannot vouch for a linked folder, so the set is listed anew, and no more.
    assert "fingerprint" in project.stale()
    assert stages_run(project.run("dvc", "repro", "export")) == {"fingerprint", "source@own"}

    rng = random.Random(SEED)
    for edit in rng.sample(EDITS, len(EDITS)):
        before = results(project.root)
        edit(project, rng)
        fresh = Project(tmp_path / edit.__name__)
        shutil.copytree(project.root / "tsrflow", fresh.root / "tsrflow")
        for name in ("params.yaml", "dvc.yaml"):
            shutil.copy(project.root / name, fresh.root)
        shutil.copytree(project.root / "ledger", fresh.root / "ledger")  # history, not a result
        project.run("dvc", "repro", "export", "evaluate@lenet_gabor")
        fresh.run("python", "-c", BUILD)
        after, expected = results(project.root), results(fresh.root)
        assert [name for name in after | expected if after.get(name) != expected.get(name)] == []
        exported = "exports/lenet_gabor/model.json"
        assert after[exported] != before[exported], edit.__name__
