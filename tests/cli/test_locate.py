"""`detect --locate`, on pictures of signs at known positions, and the page that it writes."""

import csv
import functools
import http.server
import math
import threading
from datetime import timedelta

import numpy as np
import pytest
from PIL import Image

from tests.support.browser import browser_page
from tests.support.gps import NOON, camm, degrees, features, gps5, gpx, project
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, road
from tests.support.videos import photo, write_video
from tsrflow.inference.inputs.route import Route
from tsrflow.inference.outputs.map_page import encoded_crop, render_map
from tsrflow.inference.outputs.marks import MAP_COLUMNS

SPEED = 8  # metres per second, northward
PAIR = [(NO_ENTRY, (-3, 15)), (NO_ENTRY, (3, 15))]


def view(north, signs):
    image = road()
    for class_id, position in signs:
        column, side = project(position, (0, north), heading=0, height=0.75)
        draw_sign(image, class_id, column, 130, side)
    return image


def drive_past(path, signs, steps=range(10), second=0, **options):
    start = NOON + timedelta(seconds=second)
    frames = [view(SPEED * step / 10, signs) for step in steps]
    return write_video(path, frames, tags={"creation_time": start.isoformat()}, **options)


def northward(second, count=10):
    return [(second + t, *degrees((0, SPEED * t))) for t in range(-count, count)]


def locate(run, folder, *arguments):
    run("detect", *arguments, "--out", folder / "out", "--locate")
    return sorted(features(folder / "out"), key=lambda sign: sign["offset"][0])


def test_two_passes_of_a_pair_of_signs_give_two_points(tmp_path, run):
    videos = [drive_past(tmp_path / f"{t}.mp4", PAIR, second=t) for t in (0, 600)]
    log = gpx(tmp_path / "a.gpx", northward(0) + northward(600))
    signs = locate(run, tmp_path, *videos, "--gpx", log, "--fov", 70)
    for sign, (_, position) in zip(signs, PAIR, strict=True):
        assert math.dist(sign["offset"], position) < 0.7 and 2 < sign["error_m"] < 5
        stated = [sign[key] for key in ("position", "method", "facing", "passes")]
        assert stated == ["sign", "bearings", 180, 2]
    rows = csv.DictReader((tmp_path / "out/signs.csv").read_text().splitlines())
    assert sorted(float(row["error_m"]) for row in rows) == sorted(s["error_m"] for s in signs)


@pytest.mark.parametrize("stamp", [0.5, 1, 1.5])  # the second file truly starts at 1
def test_a_pass_that_spans_two_files_counts_once(tmp_path, run, stamp):
    signs = [(GIVE_WAY, (3, 18))]
    first = drive_past(tmp_path / "a.mp4", signs, range(10))
    second = drive_past(tmp_path / "b.mp4", signs, range(10, 14), second=stamp)
    log = gpx(tmp_path / "a.gpx", northward(0))
    (sign,) = locate(run, tmp_path, first, second, "--gpx", log)
    assert sign["passes"] == 1 and run.err.count("give --fov") == 1


def test_opposite_passes_over_the_antimeridian_with_odd_names_and_a_rerun(tmp_path, run):
    names = ['=1+1, "ü".mp4', "<b>$x.mp4"]
    videos = [
        drive_past(tmp_path / name, [(NO_ENTRY, (3, 15))], second=second)
        for name, second in zip(names, (0, 600), strict=True)
    ]
    # Eastward and back, so that the two signs stand across the road from each other.
    eastings = [(t, SPEED * t - 15) for t in range(-9, 9)]
    eastings += [(600 + t, 15 - SPEED * t) for t in range(-9, 9)]
    log = gpx(tmp_path / "a.gpx", [(t, east / 111_319 % 360 - 180, 0) for t, east in eastings])
    for _ in range(2):
        signs = locate(run, tmp_path, *videos, "--gpx", log, "--fov", 70)
        assert sorted(sign["facing"] for sign in signs) == [90, 270] and "Kept" not in run.err
    rows = list(csv.DictReader((tmp_path / "out/signs.csv").read_text("utf-8").splitlines()))
    assert [row["image"] for row in rows] == list(map(str, videos))
    assert all(0 <= 180 - abs(float(row["longitude"])) < 1e-5 for row in rows)
    assert [round(111_000 * float(row["latitude"])) for row in rows] == [-3, 3]


def test_a_sign_that_stays_in_view_is_held_in_bounded_memory(tmp_path, run, monkeypatch):
    lengths = []

    def useful_views(boxes, _):
        lengths.append(len(boxes))
        return [0, len(boxes) - 1]

    monkeypatch.setattr("tsrflow.inference.outputs.sign_map._MAX_OPEN_VIEWS", 4)
    monkeypatch.setattr("tsrflow.inference.outputs.sign_map.useful_views", useful_views)
    video = drive_past(tmp_path / "a.mp4", PAIR[1:])
    log = gpx(tmp_path / "a.gpx", northward(0))
    (sign,) = locate(run, tmp_path, video, "--gpx", log, "--fov", 70)
    assert max(lengths) == 5 and math.dist(sign["offset"], (3, 15)) < 1


def test_a_gopro_needs_no_log_and_its_receivers_time_aligns_one(tmp_path, run):
    positions = degrees([(0, SPEED * step / 10) for step in range(10)])
    # The camera's own clock keeps local time.
    video = drive_past(
        tmp_path / "a.mp4", PAIR[1:], second=7200, telemetry=[(0, 1, gps5(0, positions))]
    )
    run("detect", video, "--out", tmp_path / "out")
    (sign,) = features(tmp_path / "out")
    assert math.dist(sign["offset"], (0, 7.2)) < 0.1 and sign["time"].endswith("12:00:00.900Z")
    log = gpx(tmp_path / "a.gpx", [(t, *degrees((100, SPEED * t))) for t in range(-9, 9)])
    (sign,) = locate(run, tmp_path, video, "--gpx", log, "--fov", 70)
    assert math.dist(sign["offset"], (103, 15)) < 0.7


def test_a_camm_video_needs_no_log(tmp_path, run):
    packets = [(step / 5, 0.2, camm(degrees((0, SPEED * step / 5)))) for step in range(10)]
    video = drive_past(tmp_path / "a.mp4", PAIR[1:], telemetry=packets)
    (sign,) = locate(run, tmp_path, video, "--fov", 70)
    assert math.dist(sign["offset"], (3, 15)) < 0.7 and sign["time"] is None


def geotagged(path, north, gps=None, exif=None):
    longitude, latitude = degrees((0, north)).tolist()
    tags = Image.Exif()
    minutes = (49.0, 60 * (latitude - 49))
    tags[0x8825] = {1: "N", 2: minutes, 3: "E", 4: (longitude,)} | (gps or {})
    tags[0x8769] = {0xA405: 26} | (exif or {})  # a focal length that gives 70 degrees
    Image.fromarray(view(north, PAIR[1:])).save(path, exif=tags)
    return path


def test_photos_point_by_their_compass_or_along_their_sequence_or_nowhere(tmp_path, run):
    (sign,) = locate(run, tmp_path, geotagged(tmp_path / "a.jpg", 0))
    assert (sign["position"], sign["method"], sign["facing"]) == ("camera", "camera", None)
    assert math.hypot(*sign["offset"]) < 0.1 and 12 < sign["error_m"] < 20
    (sign,) = locate(run, tmp_path, geotagged(tmp_path / "a.jpg", 0, gps={17: 90.0}))
    assert (sign["method"], sign["facing"]) == ("size", 270) and "--fov" not in run.err
    assert math.dist(sign["offset"], (15, -3)) < sign["error_m"] < 8
    sequence = [
        geotagged(tmp_path / f"{t}.jpg", 4 * t - 4, exif={0x9003: f"2026:05:04 12:00:0{t}"})
        for t in range(4)
    ]
    (sign,) = locate(run, tmp_path, *sequence)
    assert math.dist(sign["offset"], (3, 15)) < 4
    assert (sign["facing"], sign["passes"]) == (180, 4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--locate", "Give --out too"),
        ("--out out --fov 70", "Give --locate too"),
        ("--out out --locate --fov 0", "from 5 to 170"),
        ("--out out --locate --fov 180", "from 5 to 170"),
        ("--out out --locate --fov nan", "from 5 to 170"),
        ("--time-lapse --interval 0", "more than 0 seconds"),
        ("--out out --locate", "no GPS position was found"),
    ],
)
def test_refusals(tmp_path, run, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    assert message in run("detect", photo(tmp_path / "a.jpg"), *flags.split(), status=2).err


@pytest.fixture
def tile_server(tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.slow
def test_the_page_works_offline_keeps_names_as_text_and_loads_tiles_on_request(
    tmp_path, tile_server
):
    names = ["</script><b>$x", "stop"]
    rows = [
        dict.fromkeys(MAP_COLUMNS) | {"longitude": x, "latitude": y, "name": name, "image": "a.jpg"}
        for name, (x, y) in zip(names, degrees([(5, -90), (5, 90)]).tolist(), strict=True)
    ]
    route = Route(np.arange(2.0), degrees([(0, -100), (0, 100)]))
    crops = [encoded_crop(road(), (0, 0, 40, 60))] * 2
    (tmp_path / "map.html").write_text("".join(render_map(rows, crops, [route], "Two signs.")))
    Image.new("RGB", (256, 256), (0, 200, 0)).save(tmp_path / "tile.png")
    with browser_page() as page:

        def colour(x, y):
            """Return the colour on the screen at these pixels from the map's centre."""
            area = page.locator("#map").bounding_box()
            page.screenshot(path=tmp_path / "screen.png")
            centre = area["x"] + area["width"] / 2, area["y"] + area["height"] / 2
            return (
                Image.open(tmp_path / "screen.png")
                .convert("RGB")
                .getpixel((centre[0] + x, centre[1] + y))
            )

        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "map.html").as_uri())
        assert page.locator("#signs b").all_text_contents() == names
        assert colour(-14, 0) != colour(-100, 0)  # the route runs 5 m west of the signs
        assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [96, 96]
        page.fill("#filter", "STOP")
        assert page.locator("#signs b").all_text_contents() == ["stop"]
        page.click("#zoom-in")
        assert "0 of 2" in page.inner_text("#count")
        page.fill("#tile-address", f"{tile_server}/tile.png?{{z}}/{{x}}/{{y}}")
        assert not [url for url in requests if url.startswith("http")]
        page.check("#use-tiles")
        page.wait_for_timeout(100)
        assert any(colour(-100, 0) == (0, 200, 0) for _ in range(50))
        assert f"{tile_server}/tile.png?19/273794/177809" in requests  # the tile of ORIGIN
        assert not errors
