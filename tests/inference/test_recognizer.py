"""The Python API, with the shipped weights."""

import csv
import json
import os
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image

import tsrflow
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, drive, road
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.images import decode, write_image
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.synthetic.scenes import draw_road
from tsrflow.inference.classes.mapping import sign_codes
from tsrflow.inference.loading.shipped import default_system


@pytest.fixture(scope="module")
def recognizer():
    return tsrflow.Recognizer()


def labelled(path, split):
    """Return the pixels and the signs of each image in one of a data set's official splits."""
    with Tree(path) as tree:
        entries = read_listing(tree).entries.values()
        return [
            (decode(tree.read(e.source)), e.signs) for e in entries if e.official_split == split
        ]


def test_europe_keeps_the_german_ids_and_gives_every_sign_a_code(recognizer):
    europe = tsrflow.Recognizer("europe")
    assert europe.names[:43] == recognizer.names
    codes = sign_codes(europe.names)
    assert all(codes) and len(set(codes)) >= 150
    image = road()
    draw_sign(image, NO_ENTRY, 400, 150, 50)
    (found,) = europe.detect(image)
    assert (found.class_id, found.code) == (NO_ENTRY, "regulatory--no-entry")


@pytest.mark.parametrize(
    ("size", "x", "y", "side"),
    [
        ((640, 480), 400, 100, 18),
        ((641, 479), 400, 150, 60),
        ((640, 480), 400, 200, 200),
        ((480, 480), 240, 240, 470),
        ((3840, 2160), 1280, 1088, 24),  # where four tiles meet
        ((3840, 2160), 2000, 1000, 1500),
    ],
)
def test_signs_of_any_size_in_frames_of_any_size(recognizer, size, x, y, side):
    image = road(*size)
    box = draw_sign(image, NO_ENTRY, x, y, side)
    (found,) = recognizer.detect(image)
    assert (found.name, found.track) == ("no entry", None)
    assert iou(np.array([found.box]), box[None]) > 0.7


@pytest.mark.parametrize("size", [(1, 1), (3, 500), (500, 3), (640, 400)])
def test_no_sign_is_no_detection_and_a_low_score(recognizer, size):
    assert recognizer.detect(road(*size)) == []
    assert recognizer.classify(road(*size)).score < 0.3


@pytest.mark.parametrize(("x", "side"), [(60, 120), (60, 100), (60, 70), (50, 48)])
def test_tight_and_loose_crops_from_a_path_or_an_array(recognizer, tmp_path, x, side):
    crop = road()[100:220, 500:620].copy()
    draw_sign(crop, GIVE_WAY, x, 60, side)
    path = tmp_path / "Straße 止.png"
    write_image(path, crop)
    found = recognizer.classify(crop)
    assert found == recognizer.classify(path) == recognizer.classify(str(path))
    assert (found.name, found.top[0].name, len(found.top)) == ("give way", "give way", 5)
    assert found.score > 0.8


@pytest.mark.parametrize("rate", [10, 30, 60])
def test_given_frames_are_tracked_between_full_searches_too(recognizer, rate):
    frames = list(recognizer.track((i / rate, image) for i, image in enumerate(drive(12))))
    passed = sorted((p.name, p.frames) for frame in frames for p in frame.passed)
    assert passed == [("give way", 12), ("no entry", 12)]
    last = next(sign for sign in frames[-1].detections if sign.class_id == NO_ENTRY)
    assert iou(np.array([last.box]), draw_sign(road(), NO_ENTRY, 475, 119, 41)[None]) > 0.7


def places(*class_ids):
    """Yield a different road for each class id, with that sign on it, or with none for None."""
    for seed, class_id in enumerate(class_ids, 10):
        image = draw_road(np.random.default_rng(seed), 640, 400)
        if class_id:
            draw_sign(image, class_id, 400, 150, 50)
        yield image


def passed(frames):
    return [(p.name, p.first_frame, p.last_frame) for frame in frames for p in frame.passed]


@pytest.mark.parametrize("rate", [1, 30])
def test_a_time_lapse_keeps_each_places_sign_however_fast_it_plays(recognizer, rate):
    frames = recognizer.track(places(NO_ENTRY, GIVE_WAY, None, NO_ENTRY), rate=rate)
    assert passed(frames) == [("no entry", 0, 0), ("give way", 1, 1), ("no entry", 3, 3)]


def test_a_time_lapse_of_one_view_needs_the_flag(recognizer):
    images = [road() for _ in range(4)]
    draw_sign(images[1], GIVE_WAY, 400, 150, 30)
    assert passed(recognizer.track(images, rate=10)) == []
    assert passed(recognizer.track(images, time_lapse=True)) == [("give way", 1, 1)]


def test_a_cut_ends_a_track_but_a_flash_or_a_turn_does_not(recognizer):
    first, second = places(NO_ENTRY, NO_ENTRY)
    images = [first, first, 0 * first + 255, first // 2, *[np.roll(first, 30, 1)] * 3]
    frames = recognizer.track([*images, second, second])
    assert passed(frames) == [("no entry", 0, 6), ("no entry", 7, 8)]


def test_classes_a_span_and_opencvs_order_in_a_list_of_frames(recognizer):
    images = [image[..., ::-1] for image in drive(8)]
    frames = recognizer.track(images, color="bgr", rate=10, start=0.2, end=0.6, classes=[NO_ENTRY])
    assert passed(frames) == [("no entry", 2, 5)]


def test_pictures_of_every_kind_give_the_same_sign(recognizer, tmp_path):
    (image,) = places(NO_ENTRY)
    picture = Image.fromarray(image)
    turn = Image.Exif()
    turn[274] = 6
    picture.rotate(90, expand=True).save(tmp_path / "turned.jpg", exif=turn, quality=95)
    kinds = [picture.quantize(), *map(picture.convert, ("CMYK", "YCbCr", "RGBA", "HSV"))]
    kinds += [Image.open(tmp_path / "turned.jpg"), image / 230 - 0.01, image * 1.1]
    (expected,) = recognizer.detect(image)
    for (found,) in recognizer.detect(kinds):
        assert (found.name, found.box) == ("no entry", pytest.approx(expected.box, abs=2))
    assert recognizer.detect([image[..., ::-1], picture], color="bgr") == [[expected]] * 2
    assert recognizer.classify(np.stack([image, image])) == [recognizer.classify(image)] * 2


def test_results_as_plain_values_and_as_a_drawing(recognizer):
    *_, frame = recognizer.track(drive(3), classes="No_Entry")
    plain = frame.to_dict()
    assert json.loads(json.dumps(plain)) == plain and "pixels" not in plain
    assert plain["passed"][0]["code"] == plain["detections"][0]["code"] == "regulatory--no-entry"
    classified = recognizer.classify(frame.pixels[105:150, 408:453]).to_dict()
    assert classified["code"] == classified["top"][0]["code"] == "regulatory--no-entry"
    before = frame.pixels.copy()
    drawn = tsrflow.draw(frame.pixels, frame.detections)
    assert np.array_equal(frame.pixels, before) and (drawn != before).any()
    assert np.array_equal(
        tsrflow.draw(before[..., ::-1], frame.detections, color="bgr"), drawn[..., ::-1]
    )


def test_each_german_class_has_its_code(recognizer, real_data):
    rows = csv.DictReader((real_data / "sign-codes.csv").read_text().splitlines())
    expected = {int(row["gtsrb_id"]): row["code"] for row in rows if row["gtsrb_id"]}
    assert dict(enumerate(sign_codes(recognizer.names))) == expected


@pytest.mark.slow
def test_a_photo_leaves_no_telemetry_file_and_loads_no_video_library(tmp_path):
    photo = tmp_path / "a.jpg"
    write_image(photo, road())
    home = tmp_path / "home"
    home.mkdir()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("ORT_", "XDG_")) and k != "CI"}
    command = [sys.executable, "-X", "importtime", "-m", "tsrflow", "detect", photo]
    ended = subprocess.run(command, env=kept | {"HOME": str(home)}, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "no sign" in ended.stdout and not list(home.iterdir())
    assert "onnxruntime" in loaded and not loaded & {
        "av",
        "pillow_heif",
        "PIL.AvifImagePlugin",
        "urllib.request",
        "polars",
    }


def test_bad_input_raises_one_kind_of_error(recognizer, tmp_path):
    for call, message in [
        (lambda: recognizer.detect(tmp_path / "absent.jpg"), "absent.jpg: No such file"),
        (lambda: recognizer.classify(np.zeros((3, 32, 32))), "shape"),
        (lambda: recognizer.detect(road(), min_score=50), "from 0 to 1"),
        (lambda: recognizer.detect(road(), color="BRG"), "Give 'rgb', or 'bgr'"),
        (lambda: recognizer.detect(road(), classes=["stopp"]), "Did you mean 'stop'"),
        (lambda: recognizer.detect(road() / 128 - 1), "not from 0 to 1"),
        (lambda: list(recognizer.track(road())), "no video"),
        (lambda: recognizer.detect("http://me:word@127.0.0.1/a"), r"//\*\*\*@127.0.0.1/a is a URL"),
        (lambda: list(recognizer.track([road()], start=2, end=1)), "a later end"),
        (lambda: tsrflow.Recognizer("realtim"), "Did you mean 'realtime'"),
        (lambda: tsrflow.Recognizer(tmp_path), "has no model.json"),
        (
            lambda: tsrflow.Recognizer(default_system() / "classifier").detect(road()),
            "is a classifier",
        ),
    ]:
        with pytest.raises(tsrflow.InputError, match=message):
            call()


@pytest.mark.slow
def test_real_crops_as_they_are(recognizer, real_data):
    crops = labelled(real_data / "gtsrb-sample", "test")[:400]
    is_correct = [recognizer.classify(pixels).class_id == signs[0][1] for pixels, signs in crops]
    assert np.mean(is_correct) >= 0.985


@pytest.mark.slow
@pytest.mark.parametrize("change", ["none", "grey", "jpeg", "twice"])
def test_real_scenes(recognizer, real_data, change):
    hits = false = signs = 0
    for pixels, truth in labelled(real_data / "gtsdb-sample", "test"):
        zoom = 2 if change == "twice" else 1
        pixels = cv2.resize(pixels, None, fx=zoom, fy=zoom)
        if change == "grey":
            pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
        if change == "jpeg":
            _, encoded = cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, 30])
            pixels = cv2.imdecode(encoded, cv2.IMREAD_COLOR)
        for found in recognizer.detect(pixels):
            same_class = [box for box, class_id in truth if class_id == found.class_id]
            if (iou(np.array([found.box]), zoom * np.reshape(same_class, (-1, 4))) > 0.5).any():
                hits += 1
            else:
                false += 1
        signs += len(truth)
    assert hits >= 0.85 * signs and false <= 3
