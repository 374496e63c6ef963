"""Write signs.geojson: one point per sign, where the camera was when it last saw that sign."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.storage import writing
from tsrflow.core.process.progress import note
from tsrflow.inference.inputs.exif import Position, read_exif
from tsrflow.inference.inputs.gpx import Route, format_timestamp, to_timestamp
from tsrflow.inference.outputs.marks import GEOJSON_START, OverwriteGuard
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.results import Detection, PassedSign

_DESCRIPTION = "Each point is where the camera was, not where the sign stands."


def rounded_fields(sign: Detection | PassedSign) -> dict[str, Any]:
    """Return a sign's fields with scores and times rounded as they are in the output files."""
    return {
        key: round(value, 3) if isinstance(value, float) else value
        for key, value in sign.to_dict().items()
    }


class SignMap(ExitStack):
    """A GeoJSON file that is written point by point, so that memory does not grow with a drive.

    Use it as a context manager. The file is started at the first known position, and appears only
    if the block ends without an error.

    Args:
        path: The file.
        guard: Decides whether an existing file may be replaced.
        route: The GPS log, if there is one.
        clock_offset: By how many seconds the camera's clock is ahead of the log's.
    """

    def __init__(
        self, path: Path, guard: OverwriteGuard, route: Route | None, clock_offset: float
    ) -> None:
        super().__init__()
        self._path = path
        self._guard = guard
        self._route = route
        self._clock_offset = clock_offset
        self._file: IO[str] | None = None
        self._point_count = 0
        self._unplaced_count = 0
        self._first_unplaced = ""  # describes the first sign with no position, for a message
        self._deferred_error: InputError | None = None
        if route:
            guard.require_writable(path)

    def add_photo(self, name: str, encoded: bytes, signs: list[Detection]) -> None:
        """Add a photo's signs at its EXIF position, or else where the log was at its EXIF time."""
        position, taken_at = read_exif(encoded)
        timestamp = None
        if self._route and taken_at and not position:
            timestamp = to_timestamp(taken_at) - self._clock_offset
            position = self._route.at(timestamp)
        if position:
            try:
                self._open()
            except InputError as error:
                self._deferred_error = error  # raised once at the end, and not for every photo
                return
        for sign in signs:
            self._add(name, position, timestamp, sign)

    def for_video(
        self, name: str, recorded_at: datetime | None, is_only_video: bool
    ) -> Callable[[PassedSign], None]:
        """Return a function that adds one sign of this video to the map."""
        start = self._video_start(name, recorded_at, is_only_video)

        def add(sign: PassedSign) -> None:
            if self._route is None or start is None:
                self._add(name, position=None, timestamp=None, sign=sign)
                return
            timestamp = start + sign.last_time
            self._add(name, self._route.at(timestamp), timestamp, sign)

        return add

    def finish(self) -> None:
        """Complete the file, and report the signs that have no position.

        Raises:
            InputError: If the file may not be replaced, or if no sign lies on the GPS log.
        """
        if self._deferred_error:
            raise self._deferred_error
        if self._route and not self._unplaced_count:
            self._open()  # a drive that passed no sign gives an empty map
        self.close()
        if self._file:
            note(f"Wrote {self._path}, with {counted(self._point_count, 'sign')}. {_DESCRIPTION}")
        if not self._unplaced_count:
            return
        if self._file:
            signs = counted(self._unplaced_count, "sign")
            note(f"{self._path} lacks {signs} of unknown position.{self._clock_hint()}")
        elif self._route:
            raise InputError(
                f"{self._path} was not written, as no sign lies on the GPX track."
                f"{self._clock_hint()}"
            )

    def _video_start(
        self, name: str, recorded_at: datetime | None, is_only_video: bool
    ) -> float | None:
        """Return when a video starts, by the log's clock."""
        if self._route is None:
            return None
        if recorded_at:
            return to_timestamp(recorded_at) - self._clock_offset
        if not is_only_video:
            return None
        note(
            f"{name} does not say when it was recorded, so it is taken to start with the GPX "
            "track. If it does not, give --recorded-at."
        )
        return self._route.first - self._clock_offset

    def _add(
        self,
        name: str,
        position: Position | None,
        timestamp: float | None,
        sign: Detection | PassedSign,
    ) -> None:
        time = None if timestamp is None else format_timestamp(timestamp)
        if not position:
            if not self._unplaced_count:
                when = "has no time" if time is None else f"has a sign at {time}"
                self._first_unplaced = f"{name} {when}"
            self._unplaced_count += 1
            return
        origin = {"image": as_text(name), "time": time, "position": "camera"}
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [round(value, 7) for value in position]},
            "properties": rounded_fields(sign) | origin,
        }
        separator = ",\n" if self._point_count else "\n"
        with writing(self._path):
            self._open().write(separator + json.dumps(feature))
        self._point_count += 1

    def _open(self) -> IO[str]:
        """Return the file, and start it if this is the first call."""
        if not self._file:
            self._guard.require_writable(self._path)
            scratch = self.enter_context(self._guard.manifest.atomic_file(self._path))
            self._file = self.enter_context(scratch.open("w", encoding="utf-8"))
            self._file.write(f'{GEOJSON_START}"description": "{_DESCRIPTION}", "features": [')
            self.callback(self._file.write, "\n]}\n")
        return self._file

    def _clock_hint(self) -> str:
        if self._route is None:
            return ""
        first = format_timestamp(self._route.first)
        last = format_timestamp(self._route.last)
        return (
            f" {self._first_unplaced}, and the GPX track runs from {first} to {last}. "
            "If the camera's clock is wrong, or keeps local time, give --clock-offset."
        )
