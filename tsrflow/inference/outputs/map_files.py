"""Write the map in three forms: signs.geojson, signs.csv and signs.html."""

import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tsrflow.core.errors import counted
from tsrflow.core.io.storage import FORMAT, write_csv
from tsrflow.core.process.progress import note
from tsrflow.inference.inputs.route import Route
from tsrflow.inference.outputs.map_page import render_map
from tsrflow.inference.outputs.marks import GEOJSON_START, MAP_COLUMNS, OverwriteGuard
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.outputs.sightings import Sighting
from tsrflow.inference.results import Detection, PassedSign

_AT_THE_CAMERA = "Each point is where the camera was, not where the sign stands."
_LOCATED = "Each point is an estimate of where the sign stands, with its error in metres."


def rounded_fields(sign: Detection | PassedSign) -> dict[str, Any]:
    """Return a sign's fields with scores and times rounded as they are in the output files."""
    return {
        key: round(value, 3) if isinstance(value, float) else value
        for key, value in sign.to_dict().items()
    }


class MapFiles:
    """The files of a map.

    Args:
        folder: The output folder.
        guard: Decides whether an existing file may be replaced.
        videos: The names of the run's videos, each of which has a CSV file of its own.
    """

    def __init__(self, folder: Path, guard: OverwriteGuard, videos: Sequence[Path]) -> None:
        self.geojson = folder / "signs.geojson"
        self._page = folder / "signs.html"
        taken = {str(video.with_suffix("")).casefold() for video in videos}
        stems = itertools.chain(["signs"], (f"signs-{number}" for number in itertools.count(2)))
        self._table = folder / f"{next(stem for stem in stems if stem not in taken)}.csv"
        self._guard = guard

    def require_writable(self) -> None:
        """Raise an InputError if the GeoJSON file is the user's."""
        self._guard.require_writable(self.geojson)

    def write(self, signs: Sequence[Sighting], routes: Sequence[Route], is_located: bool) -> None:
        """Write the files. A table or page that is the user's stays, and the run does not fail."""
        self.require_writable()
        description = _LOCATED if is_located else _AT_THE_CAMERA
        features = list(map(_feature, signs))
        rows = list(map(_row, features))
        atomic_file = self._guard.manifest.atomic_file
        with atomic_file(self.geojson) as scratch:
            lines = ",".join(f"\n{json.dumps(feature)}" for feature in features)
            text = f'{GEOJSON_START}"description": "{description}", "features": [{lines}\n]}}\n'
            scratch.write_text(text, encoding="utf-8")
        note(f"Wrote {self.geojson}, with {counted(len(signs), 'sign')}. {description}")
        if self._may_write(self._table):
            cells = ([row[column] for column in MAP_COLUMNS] for row in rows)
            write_csv(self._table, MAP_COLUMNS, cells, atomic_file)
        if self._may_write(self._page):
            page = render_map(rows, [sign.crop for sign in signs], routes, description)
            with atomic_file(self._page) as scratch, scratch.open("w", encoding="utf-8") as file:
                file.writelines(page)
            note(f"To see the map, open {self._page} in a browser.")

    def _may_write(self, path: Path) -> bool:
        self._guard.refuse_input(path)
        if self._guard.manifest.may_replace(path):
            return True
        note(
            f"Kept {path}, which tsrflow did not write or which has been edited. "
            "To get this run's, move it or give --overwrite."
        )
        return False


def _feature(sighting: Sighting) -> dict[str, Any]:
    properties = rounded_fields(sighting.sign)
    properties |= {"image": as_text(sighting.source), "time": sighting.time, "position": "camera"}
    position = list(sighting.camera)
    estimate = sighting.estimate
    if estimate:
        position = estimate.position.tolist()
        facing = None if estimate.facing is None else round(math.degrees(estimate.facing)) % 360
        properties |= {
            "position": "camera" if estimate.method == "camera" else "sign",
            "method": estimate.method,
            "error_m": round(estimate.error, 1),
            "facing": facing,
            "passes": sighting.passes,
        }
    point = {"type": "Point", "coordinates": [round(value, 7) for value in position]}
    return {"type": "Feature", "geometry": point, "properties": properties}


def _row(feature: dict[str, Any]) -> dict[str, Any]:
    longitude, latitude = feature["geometry"]["coordinates"]
    values = feature["properties"] | {
        "longitude": longitude,
        "latitude": latitude,
        "format": FORMAT,
    }
    return {column: values.get(column) for column in MAP_COLUMNS}
