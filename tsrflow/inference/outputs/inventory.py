"""signs.geojson: a point for each sign, where the camera was when it last saw that sign."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import IO, Any

from tsrflow.core.errors import InputError, counted
from tsrflow.core.io.storage import atomic_file, writing
from tsrflow.core.process.progress import Log
from tsrflow.inference.inputs.exif import Position, read_exif
from tsrflow.inference.inputs.gpx import Route, seconds_of, time_of
from tsrflow.inference.outputs.marks import GEOJSON_START, Guard
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.results import Detection, PassedSign

_ABOUT = "Each point is where the camera was, not where the sign stands."


class Inventory(ExitStack):
    """The file is begun with the first known position, and appears when the block ends well."""

    def __init__(
        self, path: Path, guard: Guard, warn: Log, route: Route | None, clock_offset: float
    ) -> None:
        super().__init__()
        self.path, self._guard, self._warn = path, guard, warn
        self._route, self._clock_offset = route, clock_offset
        self._file: IO[str] | None = None
        self.points = self._unplaced = 0
        self._first_unplaced = ""
        self._refusal: InputError | None = None
        if route:
            guard.require_free(path)

    @property
    def is_begun(self) -> bool:
        return self._file is not None

    def add_photo(self, name: str, encoded: bytes, signs: list[Detection]) -> None:
        position, time = read_exif(encoded)
        seconds = None
        if self._route and time and not position:
            position = self._route.at(seconds := seconds_of(time) - self._clock_offset)
        if position and not self._file:
            try:
                self._begin()
            except InputError as error:  # said once, when the photos are done
                self._refusal = error
                return
        for sign in signs:
            self._add(name, position, seconds, sign.to_dict())

    def for_video(self, name: str, recorded_at: datetime | None, is_alone: bool) -> Callable:
        """`add(sign)`, for each sign that this video passes."""
        route, start = self._route, None
        if route and recorded_at:
            start = seconds_of(recorded_at) - self._clock_offset
        elif route and is_alone:
            start = route.first - self._clock_offset
            self._warn(
                f"{name} does not say when it was recorded, so it is taken to start with the GPX "
                "track. If it does not, give --recorded-at."
            )

        def add(sign: PassedSign) -> None:
            seconds = None if start is None else start + sign.last_time
            position = route.at(seconds) if route and seconds is not None else None
            self._add(name, position, seconds, sign.to_dict())

        return add

    def _add(
        self, name: str, position: Position | None, seconds: float | None, sign: dict[str, Any]
    ) -> None:
        if not position:
            self._unplaced += 1
            when = "has no time" if seconds is None else f"has a sign at {time_of(seconds)}"
            self._first_unplaced = self._first_unplaced or f"{name} {when}"
            return
        time = None if seconds is None else time_of(seconds)
        values = {key: round(v, 3) if isinstance(v, float) else v for key, v in sign.items()}
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [round(value, 7) for value in position]},
            "properties": values | {"image": as_text(name), "time": time, "position": "camera"},
        }
        with writing(self.path):
            self._begin().write(f"{',' * bool(self.points)}\n{json.dumps(feature)}")
        self.points += 1

    def _begin(self) -> IO[str]:
        if not self._file:
            self._guard.require_free(self.path)
            scratch = self.enter_context(atomic_file(self.path))
            self._file = file = self.enter_context(scratch.open("w", encoding="utf-8"))
            file.write(f'{GEOJSON_START}"description": "{_ABOUT}", "features": [')
            self.callback(file.write, "\n]}\n")
        return self._file

    def finish(self) -> None:
        """With a route, a drive that passed no sign gives an empty map."""
        if self._refusal:
            raise self._refusal
        if self._route and not self._unplaced:
            self._begin()
        self.close()
        if self.is_begun:
            self._warn(f"Wrote {self.path}, with {counted(self.points, 'sign')}. {_ABOUT}")
        if not self._unplaced or not (self._route or self.is_begun):
            return
        signs = counted(self._unplaced, "sign")
        message = (
            f"{self.path} lacks {signs} of unknown position."
            if self.is_begun
            else f"{self.path} was not written, as no sign lies on the GPX track."
        )
        if route := self._route:
            message += (
                f" {self._first_unplaced}, and the GPX track runs from {time_of(route.first)} to "
                f"{time_of(route.last)}. If the camera's clock is off, or keeps local time, give "
                "--clock-offset."
            )
        if not self.is_begun:
            raise InputError(message)
        self._warn(message)
