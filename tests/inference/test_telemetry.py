"""GPS tracks within videos."""

import json
import math
import os
import struct
import sys

import numpy as np
import pytest

from tests.support.gps import NOON, camm, gps5, gps9
from tests.support.videos import write_video
from tsrflow.inference.inputs import telemetry

BLANK = [np.zeros((32, 32, 3), np.uint8)] * 4
WEST = [(-117.5, 33.25), (-117.75, 33.5)]


def video(folder, *packets):
    timed = [(second, 1, packet) for second, packet in enumerate(packets)]
    return write_video(folder / "a.mp4", BLANK, rate=1, telemetry=timed)


def placed(fixes):
    return {fix.time: fix.position for fix in fixes if not math.isnan(fix.position[0])}


@pytest.mark.parametrize("packet", [gps5, gps9])
def test_gopro_samples_with_a_good_fix_are_spread_over_their_packet(tmp_path, packet):
    poor = packet(0, WEST, dimensions=0), packet(1, WEST, dilution=99)
    fixes = telemetry.read_telemetry(video(tmp_path, *poor, packet(2, WEST)))
    assert len(fixes) == 6 and placed(fixes) == {2: WEST[0], 2.5: WEST[1]}
    assert fixes[4].utc == NOON.timestamp() + 2


def test_camm_positions_are_found_among_other_records(tmp_path):
    gyroscope = struct.pack("<HH3f", 0, 2, 1, 2, 3)
    packets = gyroscope, camm(WEST[0]), camm(WEST[0], 0), gyroscope + camm(WEST[1], 3)
    path = video(tmp_path, *packets)
    path.write_bytes(path.read_bytes().replace(b"gpmd", b"camm"))
    assert placed(telemetry.read_telemetry(path)) == {1: WEST[0], 3: WEST[1]}


def test_a_track_that_starts_late_keeps_its_times(tmp_path):
    packets = [(1.5 + index, 1, camm(position)) for index, position in enumerate(WEST)]
    path = write_video(tmp_path / "a.mp4", BLANK, rate=1, telemetry=packets)
    assert placed(telemetry.read_telemetry(path)) == {1.5: WEST[0], 2.5: WEST[1]}
    # Mapillary's edit list has only the first of these two entries, which is the delay.
    path.write_bytes(
        b"elst\0\0\0\0\0\0\0\1".join(path.read_bytes().rsplit(b"elst\0\0\0\0\0\0\0\2", 1))
    )
    assert placed(telemetry.read_telemetry(path)) == {1.5: WEST[0], 2.5: WEST[1]}


def test_damaged_packets_do_not_cost_the_others(tmp_path):
    rng = np.random.default_rng(0)
    damaged = []
    for packet in [gps5(0, WEST), gps9(0, WEST), camm(WEST[0], 3)] * 200:
        content = np.frombuffer(packet, np.uint8).copy()
        content[rng.integers(len(content), size=2)] = rng.choice([0, 1, 255], 2)
        damaged.append(content[: rng.choice([len(content), 30])].tobytes())
    fixes = telemetry.read_telemetry(video(tmp_path, *damaged, gps5(0, WEST)))
    assert placed(fixes)[600] == WEST[0]


@pytest.mark.skipif(not telemetry.has_exiftool(), reason="ExifTool is not installed")
def test_exiftool_reads_a_blackvue_video(tmp_path):
    lines = b"".join(
        b"[%d]$GPRMC,12000%d.00,A,503%d.00,N,00815.00,W,20.0,0.0,040526,,,A*00\n"
        % (1000 * second, second, 3 * second)
        for second in range(4)
    )
    gps_box = struct.pack(">I4s", 8 + len(lines), b"gps ") + lines
    path = write_video(tmp_path / "-a.mp4", BLANK, rate=1)
    with path.open("ab") as file:
        file.write(struct.pack(">I4s", 8 + len(gps_box), b"free") + gps_box)
    fixes = telemetry.read_with_exiftool(path, duration=4)
    assert placed(fixes) == {t: pytest.approx((-8.25, 50.5 + t / 20)) for t in range(4)}


def test_exiftools_points_are_used_only_if_they_can_be_matched_with_frames(tmp_path, monkeypatch):
    def read(points, duration):
        found = {
            f"Doc{number}:{tag}": value
            for number, point in enumerate(points, 1)
            for tag, value in ({"GPSLongitude": 8, "GPSLatitude": 50} | point).items()
        }
        program.write_text(f"#!{sys.executable}\nprint({json.dumps([found])!r})")
        return placed(telemetry.read_with_exiftool(tmp_path / "a.mp4", duration))

    program = tmp_path / "exiftool"
    program.touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert read([{"SampleTime": 7}, {"SampleTime": 8, "GPSStatus": "V"}], 60) == {7: (8, 50)}
    by_clock = [{"GPSDateTime": f"2026:05:04 12:00:{second}Z"} for second in (10, 19)]
    assert read(by_clock, 10) == {0: (8, 50), 9: (8, 50)}
    with pytest.raises(ValueError, match="another length"):
        read(by_clock, 60)
