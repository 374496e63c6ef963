"""signs.geojson, with positions from EXIF data and from GPX logs."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from PIL.TiffImagePlugin import IFDRational

from tests.support.signs import drive
from tests.support.videos import photo, write_video
from tsrflow import InputError
from tsrflow.inference.inputs.exif import read_exif
from tsrflow.inference.inputs.gpx import Route

NOON = datetime(2026, 5, 4, 12, tzinfo=UTC)
UNKNOWN = IFDRational(0, 0)


def gpx(path, points, write_time=datetime.isoformat, encoding="utf-8"):
    """Write a GPX file. Each point is given as seconds after noon, longitude and latitude."""
    rows = (
        f'<trkpt lat="{y}" lon="{x}"><time>{write_time(NOON + timedelta(seconds=t))}</time></trkpt>'
        for t, x, y in points
    )
    head = f'<?xml version="1.0" encoding="{encoding}"?><gpx xmlns="http://www.topografix.com/GPX/1/1">'
    track = f"<trk><name>Straße</name><trkseg>{''.join(rows)}</trkseg></trk>"
    path.write_text(f"{head}{track}</gpx>", encoding)
    return path


def eastward(path):
    return gpx(path, [(t, 7 + t / 1000, 51) for t in range(60)])


def points(folder):
    content = json.loads((folder / "signs.geojson").read_text())
    assert content["type"] == "FeatureCollection" and "camera" in content["description"]
    return sorted(
        (f["properties"]["name"], *f["geometry"]["coordinates"]) for f in content["features"]
    )


@pytest.mark.parametrize(
    ("gps", "position"),
    [
        ({1: "S", 2: (33.0, 30.0, 36.0), 3: "w", 4: (70.0, 15.0, 0.0)}, (-70.25, -33.51)),
        ({1: "N", 2: (51.0, 30.6, UNKNOWN), 3: "E", 4: (0.0, 0.0, 0.0)}, (0, 51.51)),
        ({1: "N", 2: (UNKNOWN,) * 3, 3: "E", 4: (UNKNOWN,) * 3}, None),
        ({1: "N", 2: (0.0,) * 3, 3: "E", 4: (0.0,) * 3}, None),
        ({1: "N", 2: (51.0,), 3: "E", 4: (7.0,), 9: "V"}, None),
        ({1: "N", 2: (91.0,), 3: "E", 4: (7.0,)}, None),
        ({2: (51.0,), 4: (7.0,)}, None),
    ],
)
def test_exif_positions(tmp_path, gps, position):
    found = read_exif(photo(tmp_path / "a.jpg", gps).read_bytes()).position
    assert found == (position and pytest.approx(position))


def test_photos_are_placed_by_their_own_position_or_else_by_their_time(tmp_path, run):
    photo(tmp_path / "in/a.avif", {1: "N", 2: (50.0,), 3: "W", 4: (7.5,)})
    photo(tmp_path / "in/b.jpg", exif={0x9003: "2026:05:04 14:00:20", 0x9011: "+02:00"})
    photo(tmp_path / "in/c.png")
    command = "detect", tmp_path / "in", "--out", tmp_path / "out"
    assert "lacks 2 signs" in run(*command).err
    assert points(tmp_path / "out") == [("no entry", -7.5, 50)]
    assert "lacks 1 sign" in run(*command, "--gpx", eastward(tmp_path / "a.gpx")).err
    assert points(tmp_path / "out") == [("no entry", -7.5, 50), ("no entry", 7.02, 51)]


@pytest.mark.parametrize(
    ("created", "flags"),
    [
        ("2026-05-04T12:00:10Z", ""),
        ("2026-05-04T14:00:10Z", "--clock-offset 2:00:00"),
        ("2026-05-04T11:59:40Z", "--clock-offset -30"),
        ("2001-01-01T00:00:00Z", "--recorded-at 2026-05-04T07:00:10-05:00"),
        (None, "--clock-offset -10"),
    ],
)
def test_a_sign_lies_where_the_camera_last_saw_it(tmp_path, run, created, flags):
    tags = {"creation_time": created} if created else {}
    video = write_video(tmp_path / "a.mp4", drive(4), tags=tags)
    log = eastward(tmp_path / "a.gpx")
    run("detect", video, "--out", tmp_path / "out", "--gpx", log, *flags.split())
    assert points(tmp_path / "out") == [("give way", 7.0103, 51), ("no entry", 7.0103, 51)]
    assert ("taken to start with the GPX track" in run.err) == (created is None)


def test_a_clock_in_local_time_is_an_error_that_gives_both_times(tmp_path, run):
    video = write_video(
        tmp_path / "a.mp4", drive(2), tags={"creation_time": "2026-05-04T14:00:10Z"}
    )
    command = "detect", video, "--out", tmp_path / "out", "--gpx", eastward(tmp_path / "a.gpx")
    run(*command, status=2)
    assert all(part in run.err for part in ("T14:00:10", "T12:00:00", "--clock-offset"))
    written = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert written == [".tsrflow.json", "a.csv", "a.mp4"]
    assert "H:MM:SS" in run(*command, "--clock-offset", "+02:00", status=2).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("zone", ["Z", "", "+05:30"])
def test_a_route_over_the_antimeridian_with_a_gap_and_a_halt(tmp_path, encoding, zone):
    def write_time(time):
        return f"{time + timedelta(hours=5.5 * (len(zone) > 1)):%Y-%m-%dT%H:%M:%S.000}{zone}"

    fixes = [
        (10, -179.998, -16),
        (0, 179.998, -16),
        (5, 0, 0),
        (20, -179.99, -16),
        (30, -179.98, -16),
    ]
    fixes += [(630, -179.9, -16), (640, -179.8, -16), (4000, -179.8, -16)]
    warnings = []
    route = Route([gpx(tmp_path / "a.gpx", fixes, write_time, encoding)], warnings.append)
    found = [route.at(NOON.timestamp() + t) for t in (-60, 2.5, 7.5, 300, 2000, 4001, 4060)]
    longitudes = [place and round(place[0], 6) for place in found]
    assert longitudes == [None, 179.999, -179.999, None, -179.8, -179.8, None]
    assert any("count as UTC" in message for message in warnings) == (not zone)


def test_a_log_that_is_cut_off_is_used_and_one_without_times_is_refused(tmp_path):
    path = eastward(tmp_path / "a.gpx")
    text = path.read_text()
    path.write_text(text[: len(text) // 2])
    warnings = []
    route = Route([path], warnings.append)
    assert 20 < route.last - route.first < 30 and "is cut off" in warnings[0]
    for content, message in (
        (text.replace("time>", "name>"), "no track point"),
        ("a,b", "not GPX"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            Route([path], print)
