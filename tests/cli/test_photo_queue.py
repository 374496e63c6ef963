"""`detect` decodes and searches several photos at once."""

import threading
import time
from contextlib import closing

import pytest

from tests.support.signs import drive
from tests.support.videos import photo, write_video
from tsrflow.cli.detect_threads import plan_threads
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs import photo_queue
from tsrflow.inference.inputs.arguments import find_inputs
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.opening import Photo
from tsrflow.inference.loading import runtime
from tsrflow.inference.loading.shipped import default_system


def test_a_folder_gives_what_its_files_give_one_by_one(tmp_path, run):
    photo(tmp_path / "1.jpg")
    (tmp_path / "2.jpg").write_bytes(b"broken")
    write_video(tmp_path / "3.mp4", drive(2))
    photo(tmp_path / "4.png")
    lines, errors = [], ""
    for path in sorted(tmp_path.iterdir()):
        lines += run("detect", path, "--json", status=2 * (path.stem == "2")).lines
        errors += run.err if path.stem == "2" else ""
    assert run("detect", tmp_path, "--json", status=2).lines == lines
    assert run.err.startswith(errors) and "1 of 4 files failed" in run.err


@pytest.mark.parametrize("searches", [1, 3])
def test_so_many_searches_overlap_and_one_more_photo_is_held(tmp_path, monkeypatch, searches):
    decoded = []
    running = []
    most_running = 0
    all_have_begun = threading.Event()

    def open_source(path, _):
        decoded.append(path.name)
        return Photo(b"", None)

    def search(source, _):
        nonlocal most_running
        running.append(source)
        most_running = max(most_running, len(running))
        if len(running) == searches:
            all_have_begun.set()
        assert all_have_begun.wait(60)
        time.sleep(0.01)  # in which one more would begin, if nothing held it back
        running.remove(source)
        return source.name.stem

    monkeypatch.setattr(photo_queue, "open_source", open_source)
    for number in range(10):
        (tmp_path / f"{number}.jpg").touch()
    inputs = find_inputs([tmp_path], IMAGE_SUFFIXES)
    with closing(photo_queue.PhotoQueue(inputs, Control(), search, searches)) as photos:
        assert photos.take().signs == "0"
        time.sleep(0.1)
        assert len(decoded) <= 1 + searches + 1
        assert [photos.take().signs for _ in range(9)] == list("123456789")
    assert most_running == searches


@pytest.mark.parametrize(
    ("names", "threads", "has_out", "expected"),
    [
        ("a.jpg", None, False, (None, 1)),
        ("a.jpg b.jpg c.jpg d.jpg", None, True, (1, 4)),
        ("a.jpg b.jpg c.jpg d.jpg", 2, False, (1, 2)),
        ("a.jpg b.jpg c.jpg d.mp4", None, False, (None, 1)),
        ("a.jpg b.jpg c.jpg d.mp4", None, True, (4, 1)),
        ("d.mp4", 3, True, (3, 1)),
    ],
)
def test_eight_cores_are_shared_out(tmp_path, monkeypatch, names, threads, has_out, expected):
    monkeypatch.setattr(runtime, "usable_cores", lambda: 8)
    for name in names.split():
        (tmp_path / name).touch()
    inputs = find_inputs([tmp_path], (".jpg", ".mp4"))
    assert plan_threads(inputs, default_system(), threads, has_out) == expected
    assert plan_threads(inputs, tmp_path / "not exported", threads, has_out).searches == 1
