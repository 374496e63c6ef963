"""A recognizer within other programs: bytes, file objects, pickles and forks."""

import io
import pickle
import shutil
import subprocess
import sys

import pytest

from tests.support.signs import drive
from tsrflow import InputError, Recognizer
from tsrflow.core.imaging.images import encode
from tsrflow.inference.loading.shipped import default_system

IMAGE = next(drive(9))
ENCODED = encode(IMAGE, ".png")

PROGRAM = """
import multiprocessing, os, signal, sys
from concurrent.futures import ProcessPoolExecutor
from tsrflow import Recognizer

if __name__ == "__main__":
    photo = sys.argv[1]
    recognizer = Recognizer(threads=3)
    expected = recognizer.detect(photo)
    for use in (False, True):
        if os.fork() == 0:
            signal.alarm(60)
            sys.exit(use and recognizer.detect(photo) != expected)  # runs all destructors
        print(os.wait()[1], flush=True)
    for method in ("fork", "spawn"):
        with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
            print(list(pool.map(recognizer.detect, [photo] * 2)) == [expected] * 2, flush=True)
    print(len(expected), recognizer.detect(photo) == expected)
"""


def test_bytes_and_file_objects_give_what_the_pixels_give(tmp_path):
    recognizer = Recognizer()
    path = tmp_path / "a.png"
    path.write_bytes(ENCODED)
    expected = recognizer.detect(IMAGE)
    with path.open("rb") as file:
        kinds = [ENCODED, bytearray(ENCODED), memoryview(ENCODED), io.BytesIO(ENCODED), file]
        assert recognizer.detect(kinds, color="bgr") == [expected] * 5 and len(expected) == 2
        with pytest.raises(InputError, match=r"a\.png, read from byte .* is empty"):
            recognizer.detect(file)
    assert recognizer.classify(ENCODED) == recognizer.classify(IMAGE)
    for image, message in [
        (file, "is a closed file"),
        (ENCODED[:900], "cut off"),
        (str(path).encode(), "not JPEG"),
        (io.StringIO("a"), "mode 'rb'"),
    ]:
        with pytest.raises(InputError, match=message):
            recognizer.detect(image)


def test_a_pickle_holds_the_whole_model(tmp_path):
    recognizer = Recognizer(shutil.copytree(default_system(), tmp_path / "model"))
    pickled = pickle.dumps(recognizer)
    shutil.rmtree(tmp_path / "model")
    restored = pickle.loads(pickled)
    assert restored.detect(IMAGE) == recognizer.detect(IMAGE) != [] and not restored.synthetic


@pytest.mark.slow
def test_forked_children_and_process_pools_work_and_exit(tmp_path):
    (tmp_path / "a.png").write_bytes(ENCODED)
    (tmp_path / "program.py").write_text(PROGRAM)
    command = [sys.executable, tmp_path / "program.py", tmp_path / "a.png"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ended.stdout.split() == ["0", "0", "True", "True", "2", "True"], ended.stderr
