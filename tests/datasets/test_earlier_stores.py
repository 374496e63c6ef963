"""Scenes that the releases' own code has ingested open as they are, and migrate on the next run."""

import sys

import numpy as np
import pytest

from harness.project import FIRST_RELEASE, Project, check_out
from tests.support import labelled
from tsrflow.cli.stage import run_stage
from tsrflow.core.errors import RunError

INGEST = """
from pathlib import Path
try:
    from tsrflow.cli.stage import run_stage
    from tsrflow.core.workspace import Workspace
except ImportError:
    from tsrflow.stages.runner import run_stage
    from tsrflow.workspace import Workspace
for stage in ("source@own", "ingest@own"):
    run_stage(Workspace(Path()), stage)
"""


def everything_in(dataset):
    return {
        "scenes": list(dataset.scenes(dataset.images)),
        "crops": list(dataset.crops(np.arange(len(dataset.boxes)))),
        "hashes": [*dataset.images["content_hash"], *dataset.boxes["crop_hash"]],
        "likenesses": dataset.likenesses().to_list(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("commit", [FIRST_RELEASE, "a6c25b0"])
def test_stored_scenes_open_and_migrate(commit, tmp_path, capsys):
    try:
        release = check_out(tmp_path / "release", commit)
    except RunError:
        pytest.skip(f"this clone lacks the release {commit}")
    own = labelled.Labelled(tmp_path / "work", labelled.scenes(range(12)))
    own._write(tmp_path / "photos")
    release.run(sys.executable, "-m", "tsrflow", "init", "../work", "--data", "../photos")
    Project(own.root).run(sys.executable, "-c", INGEST, PYTHONPATH=str(release.root))

    before = everything_in(own.dataset)
    names = [source.removeprefix("images/") for source in own.dataset.images["source"]]
    np.testing.assert_equal(before["scenes"], [own.scenes[name].pixels for name in names])
    assert len(before["crops"]) == sum(len(scene.signs) for scene in own.scenes.values())

    for stage in ("source@own", "ingest@own"):
        run_stage(own.workspace, stage)
    np.testing.assert_equal(everything_in(own.dataset), before)
    packs = b"".join(path.read_bytes() for path in own.dataset.folder.rglob("*.bin"))
    assert packs and not any(path.read_bytes() in packs for path in tmp_path.glob("photos/*/*.png"))
    notes = capsys.readouterr().err
    assert "tsrflow init ." in notes and "dvc config cache.type" in notes
