"""The map of where the camera was, with positions from photos and from GPX logs."""

import csv
import json
from datetime import timedelta

import numpy as np
import pytest
from PIL.TiffImagePlugin import IFDRational

from tests.support.gps import NOON, features, gpx
from tests.support.signs import GIVE_WAY, NO_ENTRY, draw_sign, drive
from tests.support.videos import photo, write_video
from tsrflow import InputError
from tsrflow.inference.inputs.exif import read_exif
from tsrflow.inference.inputs.gpx import read_gpx

UNKNOWN = IFDRational(0, 0)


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
    route = read_gpx([gpx(tmp_path / "a.gpx", fixes, write_time, encoding)], warnings.append)
    found = [route.at(NOON.timestamp() + t) for t in (-60, 2.5, 7.5, 300, 2000, 4001, 4060)]
    longitudes = [place and round(place[0], 6) for place in found]
    assert longitudes == [None, 179.999, -179.999, None, -179.8, -179.8, None]
    assert any("count as UTC" in message for message in warnings) == (not zone)


def test_a_log_that_is_cut_off_is_used_and_one_without_times_is_refused(tmp_path):
    path = eastward(tmp_path / "a.gpx")
    text = path.read_text()
    path.write_text(text[: len(text) // 2])
    warnings = []
    route = read_gpx([path], warnings.append)
    assert 20 < route.last - route.first < 30 and "is cut off" in warnings[0]
    for content, message in (
        (text.replace("time>", "name>"), "no track point"),
        ("a,b", "not GPX"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            read_gpx([path], print)


def test_a_bare_ampersand_and_an_undeclared_prefix_do_no_harm(tmp_path):
    path = eastward(tmp_path / "a.gpx")
    clean = read_gpx([path], pytest.fail)
    text = path.read_text().replace("<name>", "<name>B & B, ")
    path.write_text(text.replace("</time>", "</time><extensions><x:hr>80</x:hr></extensions>"))
    assert read_gpx([path], pytest.fail).lines()[0].tolist() == clean.lines()[0].tolist()


def test_a_stray_point_is_skipped_but_a_sharp_turn_in_a_sparse_log_is_not(tmp_path):
    warnings = []
    fixes = [(t, 7 + t / 5000, 51.02 if t == 10 else 51) for t in range(20)]
    route = read_gpx([gpx(tmp_path / "a.gpx", fixes)], warnings.append)
    assert route.at(NOON.timestamp() + 10) == pytest.approx((7.002, 51), abs=1e-6)
    there_and_back = [(0, 7, 51), (30, 7.01, 51), (60, 7, 51)]
    route = read_gpx([gpx(tmp_path / "a.gpx", there_and_back)], warnings.append)
    assert route.at(NOON.timestamp() + 30) == pytest.approx((7.01, 51), abs=1e-6)
    assert len(warnings) == 1 and "where the track jumps" in warnings[0]


def test_logs_of_one_time_must_be_of_one_vehicle(tmp_path):
    phone, logger, other_car = (
        gpx(tmp_path / f"{latitude}.gpx", [(t, 7 + t / 5000, latitude) for t in range(20)])
        for latitude in (51, 51.0001, 51.1)
    )
    assert read_gpx([phone, logger], print).at(NOON.timestamp() + 5)
    with pytest.raises(InputError, match="different places at the same time"):
        read_gpx([phone, other_car], print)


def times(folder):
    """Return the distinct times of day of the map's signs."""
    return sorted({sign["time"][11:-1] for sign in features(folder)})


def test_an_android_video_is_stamped_with_its_end(tmp_path, run):
    tags = {"creation_time": "2026-05-04T12:00:10Z", "com.android.version": "14"}
    muxer = {"movflags": "use_metadata_tags"}
    video = write_video(tmp_path / "a.mp4", drive(4), tags=tags, muxer=muxer)
    command = "detect", video, "--out", tmp_path / "out", "--gpx", eastward(tmp_path / "a.gpx")
    run(*command)
    assert times(tmp_path / "out") == ["12:00:09.900"]
    assert points(tmp_path / "out")[0] == ("give way", 7.0099, 51)
    # As a time-lapse, its four frames took eight seconds.
    write_video(video, drive(4), tags=tags | {"com.android.capture.fps": "0.5"}, muxer=muxer)
    run(*command)
    assert times(tmp_path / "out") == ["12:00:08.000"]


@pytest.mark.parametrize(
    ("starts", "expected"),
    [
        ({"GX010007": 0, "GX020007": 0, "GX030007": 0}, ["00.100", "00.300", "00.500"]),
        ({"GOPR0007": 0, "GP010007": 0, "GP020007": 0}, ["00.100", "00.300", "00.500"]),
        ({"GH010007": 0, "GH020007": 9}, ["00.100", "09.100"]),  # each has its own stamp
        ({"GX010007": 0, "GX030007": 0}, ["00.100"]),
    ],
)
def test_gopro_chapters_follow_each_other(tmp_path, run, starts, expected):
    (tmp_path / "in").mkdir()
    for name, second in starts.items():
        tags = {"creation_time": f"2026-05-04T12:00:0{second}Z"}
        write_video(tmp_path / f"in/{name}.MP4", list(drive(4))[:2], tags=tags)
    run("detect", tmp_path / "in", "--out", tmp_path / "out", "--gpx", eastward(tmp_path / "a.gpx"))
    assert times(tmp_path / "out") == [f"12:00:{seconds}" for seconds in expected]
    assert ("depends on GX020007.MP4" in run.err) == (len(expected) < len(starts))


def test_points_with_no_fix_give_no_position(tmp_path):
    lost = {0, 1, 2, 6, 10, 11, 12}
    fixes = [(t, 11, 48) if t in lost else (t, 8, 50 + t / 5000) for t in range(15)]
    path = gpx(tmp_path / "a.gpx", fixes)
    path.write_text(path.read_text().replace('lon="11">', 'lon="11"><fix>none</fix>'))
    warnings = []
    route = read_gpx([path], warnings.append)
    found = {t: route.at(NOON.timestamp() + t) for t in (1, 2.5, 3, 3.96, 6, 11, 13.5)}
    latitudes = {t: round(position[1], 5) for t, position in found.items() if position}
    assert latitudes == {3: 50.0006, 3.96: 50.00079, 6: 50.0012, 13.5: 50.0027}
    assert "7 points with no GPS fix" in warnings[0]
    path.write_text(path.read_text().replace('lon="8">', 'lon="8"><fix>none</fix>'))
    with pytest.raises(InputError, match="only points with no GPS fix"):
        read_gpx([path], print)


def test_a_time_lapse_is_placed_by_its_interval_or_not_at_all(tmp_path, run):
    patches = np.random.default_rng(0).integers(60, 200, (6, 10, 16, 1), np.uint8)
    places = patches.repeat(40, axis=1).repeat(40, axis=2).repeat(3, axis=3)
    for index, image in enumerate(places):
        draw_sign(image, (NO_ENTRY, GIVE_WAY)[index % 2], 100 + 80 * index, 120, 60)
    video = write_video(tmp_path / "a.mp4", places, 30, tags={"creation_time": NOON.isoformat()})
    log = gpx(tmp_path / "a.gpx", [(t, 8, 50 + t / 5000) for t in range(55)])
    command = "detect", video, "--out", tmp_path / "out", "--gpx", log
    run(*command, "--time-lapse", "--interval", "10")
    latitudes = sorted(latitude for _, _, latitude in points(tmp_path / "out"))
    assert latitudes == [50, 50.002, 50.004, 50.006, 50.008, 50.01]
    assert times(tmp_path / "out") == [f"12:00:{second}0.000" for second in range(6)]
    for flags in ([], ["--time-lapse"]):
        assert "--interval" in run(*command, *flags).err
        assert points(tmp_path / "out") == []


def xmp(attributes="", elements=""):
    return (
        '<?xpacket begin="\ufeff"?><x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description xmlns:e="http://ns.adobe.com/exif/1.0/" {attributes}>{elements}'
        "</rdf:Description></rdf:RDF></x:xmpmeta>\0"
    ).encode()


def test_a_position_in_xmp_is_on_the_map(tmp_path, run):
    packet = xmp(
        elements="<e:GPSLatitude>50,30.0N</e:GPSLatitude><e:GPSLongitude>8,15.0E</e:GPSLongitude>"
    )
    run("detect", photo(tmp_path / "a.jpg", xmp=packet), "--out", tmp_path / "out")
    assert points(tmp_path / "out") == [("no entry", 8.25, 50.5)]


@pytest.mark.parametrize(
    ("latitude", "longitude", "position"),
    [
        ("33,30,36S", "70,15w", (-70.25, -33.51)),
        ("-33.51", "+70.25", (70.25, -33.51)),
        ("33,30.6", "70,15", None),  # no hemisphere, or a decimal comma
        ("0,0N", "0,0E", None),
        ("north", "", None),
        ("<", "8,15E", None),
    ],
)
def test_xmp_positions(tmp_path, latitude, longitude, position):
    packet = xmp(f'e:GPSLatitude="{latitude}" e:GPSLongitude="{longitude}"')
    found = read_exif(photo(tmp_path / "a.jpg", xmp=packet).read_bytes()).position
    assert found == (position and pytest.approx(position))


def test_photos_within_one_second_lie_apart(tmp_path, run):
    for decimals in ("05", "950"):
        photo(
            tmp_path / f"in/{decimals}.jpg", exif={0x9003: "2026:05:04 12:00:02", 0x9291: decimals}
        )
    log = gpx(tmp_path / "a.gpx", [(t, 8, 50 + t / 5000) for t in range(6)])
    run("detect", tmp_path / "in", "--out", tmp_path / "out", "--gpx", log)
    assert points(tmp_path / "out") == [("no entry", 8, 50.00041), ("no entry", 8, 50.00059)]


def test_the_table_has_the_points_and_replaces_no_other_file(tmp_path, run):
    out = tmp_path / "out"
    picture = photo(tmp_path / "a.jpg", {1: "S", 2: (50.0,), 3: "W", 4: (7.5,)})
    video = write_video(tmp_path / "signs.mp4", drive(2))
    run("detect", picture, video, "--out", out)
    assert (out / "signs.csv").read_text().startswith("track,")
    (row,) = csv.DictReader((out / "signs-2.csv").read_text().splitlines())
    assert (row["longitude"], row["latitude"], row["name"]) == ("-7.5", "-50.0", "no entry")
    assert not {"method", "error_m", "facing", "passes"} & set(features(out)[0])
    (out / "signs.html").write_text("mine")
    assert "Kept" in run("detect", picture, "--out", out).err
    assert (out / "signs.html").read_text() == "mine"
