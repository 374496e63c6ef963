"""`tsrflow classify` and `tsrflow detect`, with the shipped weights."""

import csv
import functools
import io
import json
import os
import resource
import signal
import subprocess
import sys
import threading

import cv2
import numpy as np
import pytest

from tests.cli.test_main import tsrflow
from tests.support.cameras import http_server
from tests.support.signs import NO_ENTRY, draw_sign, drive, road
from tests.support.videos import packets, photo, write_video
from tsrflow import Recognizer, draw
from tsrflow.cli.detect import DetectOptions, run_detect
from tsrflow.core.imaging.images import read_image, write_image
from tsrflow.inference.detectors import signfinder
from tsrflow.inference.inputs.arguments import camera_input
from tsrflow.inference.video import Video, video_writer


@pytest.fixture
def photos(tmp_path):
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 60)
    for name in ("a.jpg", "a.ppm", "für/止 %d.webp"):
        write_image(tmp_path / "photos" / name, image)
    return tmp_path / "photos"


def write_drive(path, count=20):
    with video_writer(path, 10) as write:
        for image in drive(count):
            write(image)
    return path


def lines(result):
    return list(map(json.loads, result.stdout.splitlines()))


@pytest.mark.slow
def test_one_bad_file_is_reported_and_the_rest_are_drawn(photos):
    (photos / "b.png").write_bytes(b"\x89PNG")
    out = photos / "out"
    for _ in range(2):  # the second run does not take the first one's results for photos
        result = tsrflow("detect", photos, "--json", "--out", out)
        assert result.returncode == 2 and "b.png: the file is cut off" in result.stderr
        assert "Traceback" not in result.stderr
        names = [[sign["name"] for sign in line["detections"]] for line in lines(result)]
        assert names == [["no entry"]] * 3
    first = lines(result)[0]
    assert set(first) == {"image", "frame", "detections"}
    assert " ".join(first["detections"][0]) == "box class_id name category score track code"
    drawn = sorted(str(path.relative_to(out)) for path in out.rglob("*.*"))
    assert drawn == ["a-2.png", "a.jpg", "für/止 %d.png"]
    assert (read_image(out / "a-2.png") != read_image(photos / "a.ppm")).any()


@pytest.mark.slow
def test_classify_prints_text_or_json_whatever_a_file_is_called(tmp_path):
    crop = road()[:64, :64].copy()
    draw_sign(crop, NO_ENTRY, 32, 32, 54)
    write_image(tmp_path / os.fsdecode(b"\xff\x1b[2J.png"), crop)
    assert "\\x1b[2J.png\tno entry\t" in tsrflow("classify", tmp_path).stdout
    (line,) = lines(tsrflow("classify", tmp_path, "--json", "--model", "signnet"))
    assert set(line) == {"image", "class_id", "name", "score", "code", "top"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "or else --camera"),
        ("{} --out {}", "would be overwritten"),
        ("{}/für --out {}/a.jpg", "cannot be written"),
        ("{}/a.mp4", "No such file"),
        ("{} --min-score 2", "from 0 to 1"),
        ("{} --out {} --overwrite", "is an input"),
        ("{}/*.mp4", "No file matches the pattern"),
        ("{} --classes stop,43", "no class '43'"),
        ("{} --save yolo", "Give --out too"),
        ("{} --start 1:00 --end 30", "a later end"),
        ("{} --start soon", "Give seconds"),
    ],
)
def test_bad_arguments_are_refused_with_a_message(photos, run, arguments, message):
    assert message in run("detect", *arguments.replace("{}", str(photos)).split(), status=2).err


@pytest.mark.slow
def test_a_video_gives_a_video_and_a_list_of_the_signs_passed(tmp_path):
    source = write_drive(tmp_path / "Fahrt über 100%d.mp4")
    result = tsrflow("detect", source, "--out", tmp_path / "result", "--json")
    assert result.returncode == 0, result.stderr
    assert [line["frame"] for line in lines(result)] == list(range(20))
    seen = {(d["track"], d["name"]) for line in lines(result) for d in line["detections"]}
    with (tmp_path / "result" / source.name).with_suffix(".csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(int(row["track"]), row["name"]) for row in rows} == seen and len(rows) == 2
    assert {(row["first_time"], row["last_time"]) for row in rows} == {("0.0", "1.9")}
    drawn = Video(tmp_path / "result" / source.name)
    assert (drawn.rate, [pixels.shape for _, pixels in drawn]) == (10, [(400, 640, 3)] * 20)


def test_several_videos_keep_their_own_signs_and_a_cut_off_one_its_results(tmp_path, run):
    cut = write_video(tmp_path / "a.mkv", drive(20), options={"bf": "0"})
    os.truncate(cut, packets(cut)[10][0])
    write_video(tmp_path / "a.mts", [road()] * 3, options={"flags": "+ildct"})
    os.mkfifo(tmp_path / "idle.mp4")
    assert "a.mkv is cut off" in run("detect", tmp_path, "--out", tmp_path / "out", status=2).err
    rows = [len((tmp_path / "out" / n).read_text().splitlines()) for n in ("a.csv", "a-2.csv")]
    assert rows == [3, 1] and len(list(Video(tmp_path / "out/a.mp4"))) == 10


def test_classes_and_a_span_of_a_video_of_uneven_rate(tmp_path, run):
    times = [0, 0.04, 0.08, 0.12, 0.3, 0.5, 0.7, 0.9]
    source = write_video(tmp_path / "a.mp4", drive(8), 25, times=times)
    choices = "--classes", "stop, regulatory--no-entry,1", "--start", "0.08", "--end", "0:00.8"
    found = run("detect", source, "--json", "--out", tmp_path / "out", *choices).lines
    assert [(line["frame"], line["time"]) for line in found] == list(enumerate(times))[2:7]
    assert {sign["name"] for line in found for sign in line["detections"]} == {"no entry"}
    drawn = [time + 0.08 for time, _ in Video(tmp_path / "out/a.mp4")]
    assert drawn == pytest.approx(times[2:7])


def test_a_pattern_and_a_photo_through_a_pipe(photos, run):
    assert len(run("detect", photos / "**/*", "--json").lines) == 3
    pipe = photos / "pipe"
    os.mkfifo(pipe)
    content = (photos / "a.jpg").read_bytes()
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    assert run("detect", pipe, "--json").lines[0]["frame"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["a.csv", "a.mp4", "b.jpg", "signs.geojson", "review.csv", "yolo/a"]
)
def test_a_users_file_is_replaced_only_with_overwrite(tmp_path, run, name):
    write_drive(tmp_path / "in/a.mp4", 2)
    photo(tmp_path / "in/b.jpg", {1: "N", 2: (50.0,), 3: "E", 4: (7.0,)})
    command = "detect", tmp_path / "in", "--out", tmp_path / "out", "--save", "yolo"
    run(*command)
    run(*command, "--classes", "stop")
    is_picture = name in ("a.mp4", "b.jpg")
    users_content = (tmp_path / "in" / name).read_bytes() if is_picture else b"time,lat\n"
    path = tmp_path / "out" / name
    path.write_bytes(users_content)
    assert "give --overwrite" in run(*command, status=2).err
    assert path.read_bytes() == users_content
    run(*command, "--overwrite")
    assert not path.exists() or path.read_bytes() != users_content


def test_the_first_releases_unmarked_results_may_be_replaced(tmp_path, run):
    source = write_drive(tmp_path / "a.mp4", 2)
    picture = photo(tmp_path / "b.jpg")
    write_image(tmp_path / "out/b.jpg", draw(picture, Recognizer().detect(picture)))
    write_video(tmp_path / "out/a.mp4", [road()], codec="mpeg4")
    (tmp_path / "out/a.csv").write_text(
        "track,class_id,name,category,score,first_time,last_time,first_frame,last_frame,frames,"
        "format\n"
    )
    run("detect", source, picture, "--out", tmp_path / "out")
    assert "no entry" in (tmp_path / "out/a.csv").read_text()


def start(*arguments, **options):
    command = [sys.executable, "-m", "tsrflow", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **pipes, **options)


@pytest.mark.slow
def test_a_failed_write_is_reported_and_leaves_no_file(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    source = write_drive(tmp_path / "a.mp4", 5)
    process = start("detect", source, "--out", tmp_path / "out", preexec_fn=limit)
    _, errors = process.communicate()
    assert process.returncode == 1 and "out/a.mp4 could not be written" in errors
    assert "Wrote" not in errors and "Traceback" not in errors
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM, None])
def test_a_signal_or_a_closed_output_keeps_the_results(tmp_path, number):
    source = write_video(tmp_path / "a.ts", drive(10), 30)
    source.write_bytes(200 * source.read_bytes())
    unignore_sighup = functools.partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    process = start(
        "detect",
        source,
        "--out",
        tmp_path / "out",
        "--json",
        "--save",
        "coco",
        preexec_fn=unignore_sighup,
    )
    process.stdout.readline()
    if number:
        process.send_signal(number)
    process.stdout.close()
    assert process.wait(60) == (128 + number if number else 1)
    assert 3 < len(list(Video(tmp_path / "out/a.mp4"))) < 2000
    for name in ("a.csv", "coco/annotations/instances_default.json"):
        assert "no entry" in (tmp_path / "out" / name).read_text()


def test_a_password_is_in_no_output_and_no_message(tmp_path, run):
    content = write_drive(tmp_path / "a.mp4", 2).read_bytes()

    def answer(request):
        request.begin(Content_Length=len(content))
        request.wfile.write(content)

    with http_server(answer, "me:SECRET") as host:
        urls = [f"http://me:{word}@{host}/a.mp4?token=SECRET" for word in ("SECRET", "SECRET2")]
        run("detect", *urls, "--json", "--out", tmp_path / "out", "--save", "voc", status=2)
    assert len(run.lines) == 2 and "401 Unauthorized" in run.err
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert "SECRET" not in f"{run.out} {run.err} {files} {[path.read_bytes() for path in files]}"


def test_ctrl_c_ends_a_camera_run_and_keeps_its_results(tmp_path, monkeypatch):
    class Camera:
        def __init__(self, number):
            self.frames = list(drive(5))
            self.count = 0

        def read(self):
            self.count += 1
            if self.count == 8:
                os.kill(os.getpid(), signal.SIGINT)
            return True, np.ascontiguousarray(self.frames[min(self.count, 4)][..., ::-1])

        def get(self, key):
            return 0

        isOpened = release = lambda self: True

    with monkeypatch.context() as patch:
        patch.setattr(cv2, "VideoCapture", Camera)
        run_detect(Recognizer(), [camera_input(0)], DetectOptions(out=tmp_path))
    (video,) = tmp_path.glob("camera0-*.mp4")
    assert len(list(Video(video))) >= 6
    assert "no entry" in video.with_suffix(".csv").read_text()


def test_a_camera_opens_on_the_main_thread_with_the_chosen_resolution(run, monkeypatch):
    settings = {}

    class Camera:
        def __init__(self, number):
            assert threading.current_thread() is threading.main_thread()
            self.frames = [road()]

        def read(self):
            return (True, self.frames.pop()) if self.frames else (False, None)

        def get(self, key):
            return 0

        set = settings.__setitem__
        isOpened = release = lambda self: True

    monkeypatch.setattr(cv2, "VideoCapture", Camera)
    run("detect", "--camera", 0, "--resolution", "1280x720", status=2)
    assert (settings[cv2.CAP_PROP_FRAME_WIDTH], settings[cv2.CAP_PROP_FRAME_HEIGHT]) == (1280, 720)
    assert "does not offer 1280x720, and gives 640x400" in run.err
    assert "--resolution 1280x720" in run("detect", "--camera", 0, status=2).err
    assert "WIDTHxHEIGHT" in run("detect", "--camera", 0, "--resolution", "720p", status=2).err
    assert "--camera" in run("detect", "a.mp4", "--resolution", "1280x720", status=2).err
    monkeypatch.setattr(Camera, "read", lambda self: (False, None))
    assert "rpicam-vid" in run("detect", "--camera", 0, status=2).err


def test_a_crowded_picture_gives_all_signs_or_a_warning(run, tmp_path, monkeypatch):
    image = np.full((480, 800, 3), (110, 140, 120), np.uint8)
    for row, column in np.ndindex(7, 12):
        draw_sign(image, NO_ENTRY, 48 + 64 * column, 48 + 64 * row, 36)
    path = tmp_path / "wall.png"
    write_image(path, image)
    assert len(run("detect", path, "--json").lines[0]["detections"]) == 84 and not run.err
    monkeypatch.setattr(signfinder, "MAX_PROPOSALS", 20)
    assert len(run("detect", path, "--json").lines[0]["detections"]) == 20
    assert run.err.startswith(f"{path}: The detector reached its limit")
    for name in ("a.png", "z.png"):
        write_image(tmp_path / name, road(64, 64))
    run("detect", tmp_path, "--threads", 3)
    assert run.err.startswith(f"{path}: The detector") and run.err.count("its limit") == 1


def test_a_name_outside_the_code_page_is_escaped_and_ends_nothing(run, tmp_path, monkeypatch):
    for name in ("Łódź.jpg", "żory.jpg"):
        write_image(tmp_path / name, road(64, 64))
    output = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", output)
    run("detect", tmp_path)
    first, second = output.buffer.getvalue().decode("cp1252").splitlines()
    assert "\\u0141ód\\u017a.jpg" in first and "ory.jpg" in second
