"""GPS tracks as loggers and cameras write them, and what a camera on such a track would see."""

import json
import math
import struct
from datetime import UTC, datetime, timedelta

import numpy as np

NOON = datetime(2026, 5, 4, 12, tzinfo=UTC)
ORIGIN = np.array([8.0, 50.0])
_METRES_PER_DEGREE = np.array([71_696, 111_229])  # there, from a table of WGS 84


def degrees(offsets):
    """Return the longitudes and latitudes at these metres east and north of ORIGIN."""
    return ORIGIN + np.asarray(offsets) / _METRES_PER_DEGREE


def metres(positions):
    return (np.asarray(positions) - ORIGIN) * _METRES_PER_DEGREE


def project(sign, camera, heading, width=640, fov=70, height=0.65):
    """Return the column and the height in pixels of a sign, through a pinhole lens."""
    east, north = np.subtract(sign, camera)
    depth = east * math.sin(heading) + north * math.cos(heading)
    rightward = east * math.cos(heading) - north * math.sin(heading)
    focal_length = width / 2 / math.tan(math.radians(fov / 2))
    return width / 2 + focal_length * rightward / depth, focal_length * height / depth


def features(folder):
    """Return the properties of the signs on a map, each with its `offset` from ORIGIN."""
    found = json.loads((folder / "signs.geojson").read_text())["features"]
    return [one["properties"] | {"offset": metres(one["geometry"]["coordinates"])} for one in found]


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


def _entry(key, kind, *items):
    value = b"".join(items)
    header = struct.pack(">4scBH", key, kind, len(items[0]), len(items))
    return header + value + bytes(-len(value) % 4)


def _scales(*scales):
    return _entry(b"SCAL", b"l", *(struct.pack(">i", scale) for scale in scales))


def _nest(key, content):
    return _entry(key, b"\0", *(content[at : at + 4] for at in range(0, len(content), 4)))


def _device(gps):
    accelerometer = _entry(b"STNM", b"c", b"Accel") + _scales(418) + _entry(b"ACCL", b"s", bytes(6))
    return _nest(b"DEVC", _nest(b"STRM", accelerometer) + _nest(b"STRM", gps))


def gps5(second, positions, dimensions=3, dilution=1.5):
    """Return a GPMF packet as GoPro's HERO5 to HERO10 write it, from `second` after noon."""
    utc = f"{NOON + timedelta(seconds=second):%y%m%d%H%M%S}.000".encode()
    rows = (struct.pack(">5i", round(y * 1e7), round(x * 1e7), 0, 0, 0) for x, y in positions)
    return _device(
        _entry(b"GPSF", b"L", struct.pack(">I", dimensions))
        + _entry(b"GPSU", b"U", utc)
        + _entry(b"GPSP", b"S", struct.pack(">H", round(100 * dilution)))
        + _scales(10**7, 10**7, 1000, 1000, 100)
        + _entry(b"GPS5", b"l", *rows)
    )


def gps9(second, positions, dimensions=3, dilution=1.5):
    """Return a GPMF packet as the HERO11 and later write it."""
    days = (NOON - datetime(2000, 1, 1, tzinfo=UTC)).days
    rows = []
    for index, (x, y) in enumerate(positions):
        milliseconds = round(1000 * (12 * 3600 + second + index / len(positions)))
        place = round(y * 1e7), round(x * 1e7), 0, 0, 0
        quality = round(100 * dilution), dimensions
        rows.append(struct.pack(">7i2H", *place, days, milliseconds, *quality))
    return _device(
        _entry(b"TYPE", b"c", b"lllllllSS")
        + _scales(10**7, 10**7, 1000, 1000, 100, 1, 1000, 100, 1)
        + _entry(b"GPS9", b"?", *rows)
    )


def camm(position, dimensions=None):
    """Return a CAMM record: a bare position, or a full fix if it is given its `dimensions`."""
    x, y = position
    if dimensions is None:
        return struct.pack("<HH3d", 0, 5, y, x, 0)
    return struct.pack("<HHdidd7f", 0, 6, 1e9, dimensions, y, x, *[0] * 7)
