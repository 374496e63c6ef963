"""Reading video files as cameras and editors write them, and writing one."""

import base64
import os
import threading
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from tests.support.browser import browser_page
from tests.support.signs import drive
from tests.support.videos import packets, write_video, zero
from tsrflow import InputError, Recognizer
from tsrflow.inference.inputs.base import Control
from tsrflow.inference.video import Video, decoding, video_writer

IMAGES = [cv2.resize(image, (320, 200), interpolation=cv2.INTER_AREA) for image in drive(20)]
TIMES = [index / 10 for index in range(20)]


@pytest.fixture(
    autouse=True,
    params=[
        pytest.param(1, id="one thread"),
        pytest.param(3, id="three threads", marks=pytest.mark.slow),
    ],
)
def decoding_threads(request, monkeypatch):
    monkeypatch.setattr(decoding, "ONE_THREAD_PIXELS", 0)
    monkeypatch.setattr(decoding, "usable_cores", lambda: request.param)


def read(path, *span):
    """Return the frames' numbers, their times, their pixels, and the warnings."""
    warnings = []
    video = Video(path, Control(warnings.append))
    frames = list(video.frames(*span))
    video.require_whole()
    return *map(list, zip(*frames, strict=True)), warnings


def are_close(found, images, error=5):
    pairs = zip(found, images, strict=True)
    return all(np.abs(one.astype(int) - other).mean() < error for one, other in pairs)


@pytest.mark.parametrize(
    ("name", "more"),
    [
        *((f"a.{suffix}", {}) for suffix in ("mp4", "m2ts", "flv", "h264", "avi", "mkv")),
        ("a.hevc", {"codec": "libx265"}),
        ("a.avi", {"codec": "mjpeg"}),
        ("sound.mkv", {"sound": 5}),
        ("sound.mp4", {"sound": 5}),
        ("concat:a %d.bin", {"format": "mpegts"}),
    ],
)
def test_containers_and_codecs_whole_or_from_a_start(tmp_path, name, more):
    path = write_video(tmp_path / name, IMAGES, **more)
    numbers, times, images, warnings = read(path)
    assert (numbers, warnings) == (list(range(20)), []) and are_close(images, IMAGES)
    assert times == pytest.approx(TIMES, abs=2e-3)
    numbers, later_times, later, _ = read(path, 1.15, 1.65)
    assert (numbers, later_times) == (list(range(12, 17)), times[12:17])
    assert np.array_equal(later, images[12:17])


def test_interlaced_frames_lose_their_combs(tmp_path):
    fields = np.zeros((20, 64, 320, 3), np.uint8)
    for index, field in enumerate(fields):
        field[:, 12 * index : 12 * index + 40] = 255
    woven = fields[::2].copy()
    woven[:, ::2] = fields[1::2, ::2]  # the bottom field comes first
    options = {"flags": "+ildct+ilme"}
    _, _, images, _ = read(write_video(tmp_path / "a.mts", woven, options=options))
    assert not are_close(woven, fields[::2], 3) and are_close(images, fields[::2], 3)


@pytest.mark.parametrize("is_mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_a_phones_rotation_is_undone(tmp_path, turns, is_mirrored):
    stored = np.rot90(IMAGES[0][:, :: -1 if is_mirrored else 1], -turns)

    def prepare(stream):
        stream.set_display_rotation(90 * turns, hflip=is_mirrored)

    assert are_close(
        read(write_video(tmp_path / "a.mov", [stored], prepare=prepare))[2], IMAGES[:1]
    )


def test_narrow_pixels_are_made_square(tmp_path):
    def prepare(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    path = write_video(tmp_path / "a.mts", [cv2.resize(IMAGES[0], (240, 200))], prepare=prepare)
    assert are_close(read(path)[2], IMAGES[:1])


@pytest.mark.parametrize(("curve", "grey", "white"), [(16, 0.38, 0.58), (18, 0.38, 0.75)])
def test_hdr_in_ten_bits_gets_ordinary_greys(tmp_path, curve, grey, white):
    """The levels are those of a grey card and of white paper in ITU-R BT.2408."""

    def prepare(stream):
        stream.pix_fmt, stream.codec_context.color_trc = "yuv420p10le", curve

    images = [np.full((64, 64, 3), round(255 * level), np.uint8) for level in (grey, white)]
    _, _, found, _ = read(write_video(tmp_path / "a.mp4", images, prepare=prepare))
    assert 100 < found[0].mean() < 120 and 230 < found[1].mean() < 255


def test_a_file_that_was_trimmed_without_encoding_is_whole(tmp_path):
    path = write_video(tmp_path / "a.mp4", IMAGES, times=[time - 0.8 for time in TIMES])
    _, times, images, warnings = read(path)
    assert (times, warnings) == (pytest.approx(TIMES[:12]), []) and are_close(images, IMAGES[8:])


def test_joined_recordings_run_on_one_clock(tmp_path):
    path = write_video(tmp_path / "a.ts", IMAGES)
    path.write_bytes(2 * path.read_bytes())
    assert read(path)[1] == pytest.approx([index / 10 for index in range(40)])


@pytest.mark.parametrize("index", [7, 19])
def test_a_bad_frame_is_named_by_its_time_and_the_rest_are_read(tmp_path, index):
    path = write_video(tmp_path / "a.mp4", IMAGES, options={"bf": "0"})
    zero(path, *packets(path)[index][:2])
    _, times, _, (warning,) = read(path)
    assert times == pytest.approx(TIMES[:index] + TIMES[index + 1 :])
    assert f"a.mp4 is damaged at {index / 10:.2f} s" in warning


def test_damage_just_before_the_end_is_not_lost_with_the_last_frames(tmp_path):
    path = write_video(tmp_path / "a.mp4", IMAGES, options={"bf": "0"})
    zero(path, *packets(path)[18][:2])
    _, times, _, (warning,) = read(path)
    assert times[:18] == pytest.approx(TIMES[:18])
    assert ("at 1.80 s" if len(times) == 19 else "from 1.80 to 1.90 s") in warning


@pytest.mark.parametrize("suffix", ["mkv", "avi"])
def test_frames_that_the_container_loses_are_reported(tmp_path, suffix):
    path = write_video(tmp_path / f"a.{suffix}", IMAGES, codec="mjpeg")
    zero(path, packets(path)[9][0] - (8 if suffix == "avi" else 4), 40)
    _, times, _, (warning,) = read(path)
    assert len(times) < 20 and "is damaged at 0." in warning


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "flv"])
def test_a_cut_off_file_gives_its_frames_and_then_an_error(tmp_path, suffix):
    muxer = {"movflags": "+faststart"} if suffix == "mp4" else {}
    path = write_video(tmp_path / f"a.{suffix}", 5 * IMAGES, options={"bf": "0"}, muxer=muxer)
    os.truncate(path, packets(path)[93][0])
    video = Video(path, Control(print))
    assert len(list(video)) == 93
    with pytest.raises(InputError, match=rf"a\.{suffix} is cut off.* of its 10.0 s"):
        video.require_whole()


def test_a_file_that_is_no_video_is_refused_by_name(tmp_path):
    whole = write_video(tmp_path / "whole.mp4", IMAGES)
    playlist = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{whole}\n#EXT-X-ENDLIST\n"
    for content in (b"", b"text", whole.read_bytes()[:5000], playlist.encode()):
        (tmp_path / "a.mp4").write_bytes(content)
        with pytest.raises(InputError, match=r"a\.mp4 is empty, cut off or not a video"):
            read(tmp_path / "a.mp4")
    with pytest.raises(InputError, match="has no frame after 5 s"):
        list(Recognizer().track(whole, start=5))


@pytest.mark.parametrize("suffix", ["ts", "mp4"])
def test_a_named_pipe(tmp_path, suffix):
    content = write_video(tmp_path / f"a.{suffix}", 4 * IMAGES).read_bytes()
    pipe = tmp_path / "pipe.mp4"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[content], daemon=True).start()
    assert are_close(read(pipe)[2], 4 * IMAGES)


@pytest.mark.slow
def test_the_written_video_keeps_times_and_colours_and_plays_in_a_browser(tmp_path):
    times = [3, 3.04, 3.08, 3.5, 3.7, 4.4]
    image = np.full((101, 151, 3), (200, 40, 30), np.uint8)
    path = tmp_path / "a:b %d.mp4"
    with video_writer(path, 25) as write:
        for index, time in enumerate(times):
            write(image if index < 5 else image[:50], time)
    _, read_times, images, _ = read(path)
    assert read_times == pytest.approx([time - 3 for time in times])
    assert are_close([one[:101, :151] for one in images], [image] * 6, 3)
    with av.open(f"file:{path}") as container:
        assert container.streams.video[0].codec_context.name == "h264"
    play = """async () => {
        const video = document.querySelector("video");
        video.muted = true;
        await video.play();
        await new Promise(done => video.onended = done);
        const pen = document.createElement("canvas").getContext("2d");
        pen.drawImage(video, 0, 0);
        return [video.videoWidth, video.duration, ...pen.getImageData(9, 9, 1, 1).data];
    }"""
    source = f"data:video/mp4;base64,{base64.b64encode(path.read_bytes()).decode()}"
    with browser_page() as page:
        page.set_content(f'<video src="{source}"></video>')
        width, seconds, *colour = page.evaluate(play)
    assert (width, seconds) == (152, pytest.approx(1.44, abs=0.01))
    assert colour == pytest.approx([200, 40, 30, 255], abs=5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is damaged at 0.72 s")
@pytest.mark.parametrize(
    ("name", "count", "class_ids"),
    [
        ("interlaced.mts", 50, [9, 26]),
        ("clean.h264", 50, [9, 26]),
        ("one-bad-frame.mp4", 49, [9, 26]),
        ("trimmed.mp4", 42, [9, 26]),
        ("scene-cut.mp4", 50, [1, 11]),
        ("time-lapse.mp4", 6, [10, 14, 17, 18, 25, 35, 38]),
    ],
)
def test_real_scenes_in_files_that_went_wrong(real_data, name, count, class_ids):
    frames = list(Recognizer().track(real_data / "cases/media" / name))
    assert len(frames) == count
    assert sorted(sign.class_id for frame in frames for sign in frame.passed) == class_ids
