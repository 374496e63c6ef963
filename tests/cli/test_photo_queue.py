"""`detect` decodes the next photos while it searches one."""

import threading
import time
from contextlib import closing

from tests.support.signs import drive
from tests.support.videos import photo, write_video
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.inference.inputs import photo_queue
from tsrflow.inference.inputs.arguments import find_inputs
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.inputs.opening import Photo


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


def test_two_photos_are_decoded_ahead_and_no_more(tmp_path, monkeypatch):
    decoded = []
    third_is_decoded = threading.Event()

    def open_source(path, _):
        decoded.append(path.name)
        if len(decoded) == 3:
            third_is_decoded.set()
        return Photo(path.name.encode(), None)

    monkeypatch.setattr(photo_queue, "open_source", open_source)
    for number in range(10):
        (tmp_path / f"{number}.jpg").touch()
    control = Control()
    inputs = find_inputs([tmp_path], IMAGE_SUFFIXES)
    with closing(photo_queue.PhotoQueue(inputs, control)) as photos:
        assert photos.take().encoded == b"0.jpg"
        assert third_is_decoded.wait(60)
        time.sleep(0.1)  # in which it would run on, if nothing held it back
        assert decoded == ["0.jpg", "1.jpg", "2.jpg"]
        control.is_stopped = True
        assert photos.take() is None
