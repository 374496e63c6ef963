import json
import subprocess
import sys
from importlib.metadata import version

import cv2
import numpy as np
import pytest

from tsrflow.core.imaging.images import decode
from tsrflow.datasets.raw.tree import Tree
from tsrflow.splits.tracks import Agreement


def tsrflow(*arguments):
    command = [sys.executable, "-m", "tsrflow", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_version_is_the_installed_one():
    assert tsrflow("--version").stdout == f"tsrflow {version('tsrflow')}\n"


def test_inspect_prints_one_json_object(drawn):
    summary = json.loads(tsrflow("inspect", drawn("gtsdb") / "FullIJCNN2013.zip", "--json").stdout)
    assert (summary["layout"], summary["splits"]) == ("gtsdb", {"train": 6, "test": 3})
    assert set(summary["findings"][0]) == {"code", "count", "message"}


@pytest.mark.parametrize("command", ["inspect", "tracks"])
@pytest.mark.parametrize("name", ["absent", ""])
def test_bad_input_exits_with_2_and_one_message(tmp_path, command, name):
    (tmp_path / "cut.png").write_bytes(b"\x89PNG")
    result = tsrflow(command, tmp_path / name, "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert str(tmp_path) in result.stderr and len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(("size", "f1"), [(None, 0.99), ((32, 32), 0.9)])
def test_tracks_of_real_images_with_telling_names_removed(real_data, tmp_path, size, f1):
    with Tree(real_data / "gtsrb-sample/GTSRB_Final_Training_Images.zip") as tree:
        for number, name in enumerate(tree.images):
            pixels = decode(tree.read(name))[..., ::-1]
            resized = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA) if size else pixels
            cv2.imwrite(tmp_path / f"{number}.ppm", resized)
        named = np.array([name.rpartition("_")[0] for name in tree.images])
    lines = tsrflow("tracks", tmp_path, "--json").stdout.splitlines()
    found = np.array([json.loads(line)["track"] for line in lines])
    assert Agreement.of(found[1:] != found[:-1], named[1:] != named[:-1]).f1 >= f1
