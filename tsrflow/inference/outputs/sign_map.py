"""Collect the signs of a run's photos and videos for the map, and report those that it lacks."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError, counted
from tsrflow.core.process.progress import note
from tsrflow.inference.geometry.lens import Lens
from tsrflow.inference.geometry.locating import is_whole, locate, useful_views
from tsrflow.inference.inputs.base import Source
from tsrflow.inference.inputs.exif import Taken, read_exif
from tsrflow.inference.inputs.gpx import read_gpx
from tsrflow.inference.inputs.opening import Photo
from tsrflow.inference.inputs.recording import UnknownTime
from tsrflow.inference.inputs.route import Route, format_timestamp, to_timestamp
from tsrflow.inference.outputs import placing
from tsrflow.inference.outputs.map_files import MapFiles
from tsrflow.inference.outputs.map_page import encoded_crop
from tsrflow.inference.outputs.placing import Alignment, MapOptions
from tsrflow.inference.outputs.sightings import Sighting, merge_passes
from tsrflow.inference.results import Detection, Frame, PassedSign
from tsrflow.inference.tracking.shots import JUMP_SECONDS, ShotDetector

_MIN_TIME_LAPSE_RATE = 20  # frames per second; slower video of a drive may jump in real time too
_MIN_TIME_LAPSE_JUMPS = 3
_MAX_OPEN_VIEWS = 2000  # a parked car may see one sign for hours


@dataclass(frozen=True)
class _PlacedPhoto:
    """A photo that has a position. Its signs are located last, when its neighbours are known."""

    taken: Taken
    time: float | None  # in POSIX seconds; by the log's clock, if the log gave the position
    size: tuple[int, int]
    sightings: list[Sighting]


class SignMap:
    """The map of one run. Nothing is written before `finish`.

    Args:
        files: Where it is written.
        options: How signs are placed.
    """

    def __init__(self, files: MapFiles, options: MapOptions) -> None:
        self._files = files
        self._options = options
        self._log = read_gpx(options.gpx, note) if options.gpx else None
        self._routes = [self._log] if self._log else []
        self._sightings: list[Sighting] = []  # of the videos
        self._photos: dict[Path, list[_PlacedPhoto]] = defaultdict(list)  # by folder
        self._unplaced_count = 0
        self._first_unplaced = ""  # describes the first sign with no position, for a message
        self._has_assumed_fov = False
        if self._log or options.locate:
            files.require_writable()

    def add_photo(self, name: str, photo: Photo, signs: list[Detection]) -> None:
        """Add a photo's signs at its own position, or else where the log was at its time."""
        taken = read_exif(photo.encoded)
        position = taken.position
        time = to_timestamp(taken.time) if taken.time else None
        utc = None
        if self._log and time is not None and not position:
            time -= self._options.clock_offset
            utc = format_timestamp(time)
            position = self._log.at(time)
        if not position:
            self._count_unplaced(name, utc, len(signs))
            return
        crops = [encoded_crop(photo.pixels, sign.box) for sign in signs]
        sightings = [
            Sighting(sign=sign, source=name, camera=position, time=utc, crop=crop)
            for sign, crop in zip(signs, crops, strict=True)
        ]
        height, width, _ = photo.pixels.shape
        placed = _PlacedPhoto(taken, time, (width, height), sightings)
        self._photos[Path(name).parent].append(placed)

    @contextmanager
    def video(
        self, video: Source, path: Path | None, class_ids: set[int], is_only_video: bool
    ) -> Iterator[Callable[[Frame], None]]:
        """Yield a function that takes each frame. The signs of `class_ids` are added at the end."""
        try:
            alignment = placing.align(video, path, self._log, self._options, is_only_video)
        except UnknownTime as doubt:
            note(f"{video.name} is left off the map. It {doubt}")
            yield lambda _: None
            return
        if not alignment:
            yield lambda frame: self._count_unplaced(
                video.name, None, sum(sign.class_id in class_ids for sign in frame.passed)
            )
            return
        tracks = _VideoTracks(alignment, class_ids)
        yield tracks.add
        knows_speed = alignment.has_own_track or self._options.interval or video.recording.interval
        if not knows_speed and not self._may_play_in_real_time(video, tracks):
            return
        if alignment.route is not self._log:
            self._routes.append(alignment.route)
        for sign, track in tracks.passed:
            self._add_track(video.name, sign, track, alignment, tracks.size)

    def finish(self) -> None:
        """Write the files, and report the signs that have no position.

        Raises:
            InputError: If the map may not be replaced, or was asked for and no sign has a position.
        """
        sightings = self._sightings
        for photos in self._photos.values():
            sightings += self._photo_sightings(photos)
        if self._options.locate:
            sightings = merge_passes(sightings)
        # A drive that passed no sign gives an empty map.
        if sightings or self._photos or (self._routes and not self._unplaced_count):
            self._files.write(sightings, self._routes, self._options.locate)
            if self._unplaced_count:
                signs = counted(self._unplaced_count, "sign")
                note(f"{self._files.geojson} lacks {signs} of unknown position.{self._hint()}")
        elif self._log:
            raise InputError(
                f"{self._files.geojson} was not written, as no sign lies on the GPX track."
                f"{self._hint()}"
            )
        elif self._options.locate:
            raise InputError(
                f"{self._files.geojson} was not written, as no GPS position was found. Give a log "
                "with --gpx. For a dash cam that stores its track in the video, install ExifTool."
            )
        elif self._routes:
            note(f"{self._files.geojson} was not written, as no sign was passed with a GPS fix.")

    def _may_play_in_real_time(self, video: Source, tracks: "_VideoTracks") -> bool:
        """Say whether playing times can stand for real times. Warn if that is in doubt."""
        is_flagged = self._options.time_lapse
        if not is_flagged and not tracks.is_mostly_jumps:
            return True
        advice = "Give the real seconds between its frames with --interval."
        if video.rate >= (1 / JUMP_SECONDS if is_flagged else _MIN_TIME_LAPSE_RATE):
            verb = "is" if is_flagged else "looks like"
            note(f"{video.name} is left off the map. It {verb} a time-lapse. {advice}")
            return False
        note(f"{video.name} is taken to play in real time, which a time-lapse does not. {advice}")
        return True

    def _add_track(
        self,
        name: str,
        sign: PassedSign,
        track: "_Track",
        alignment: Alignment,
        size: tuple[int, int],
    ) -> None:
        # A sign can be located from its earlier views, even if the last has no position.
        last_time = track.times[-1] if self._options.locate and track.times else sign.last_time
        camera = alignment.position(last_time)
        if not camera or (self._options.locate and not track.times):
            self._count_unplaced(name, alignment.utc(last_time), 1)
            return
        estimate = None
        if self._options.locate:
            estimate = alignment.locate(track.times, np.array(track.boxes), self._lens(size))
        self._sightings.append(
            Sighting(
                sign=sign,
                source=name,
                camera=camera,
                time=alignment.utc(sign.last_time),
                crop=track.crop,
                span=(alignment.route_time(sign.first_time), alignment.route_time(sign.last_time)),
                estimate=estimate,
            )
        )

    def _photo_sightings(self, photos: list[_PlacedPhoto]) -> Iterator[Sighting]:
        """Yield the signs of one folder's photos, whose own positions make a route too."""
        timed = [photo for photo in photos if photo.taken.position and photo.time is not None]
        own_route = None
        if len(timed) > 1:
            times = np.array([photo.time for photo in timed])
            own_route = Route(times, np.array([photo.taken.position for photo in timed]))
            self._routes.append(own_route)
        for photo in photos:
            if not self._options.locate or not photo.sightings:
                yield from photo.sightings
                continue
            route = own_route if photo.taken.position else self._log
            pose = placing.photo_pose(photo.sightings[0].camera, photo.taken, route, photo.time)
            lens = self._lens(photo.size, photo.taken)
            for sighting in photo.sightings:
                assert isinstance(sighting.sign, Detection)
                estimate = locate(np.array([sighting.sign.box]), lens, pose)
                yield replace(sighting, estimate=estimate)

    def _lens(self, size: tuple[int, int], taken: Taken | None = None) -> Lens:
        lens = placing.stated_lens(size, self._options.fov, taken)
        if not lens and not self._has_assumed_fov:
            self._has_assumed_fov = True
            note(
                f"The field of view is taken to be {placing.ASSUMED_FOV} degrees. "
                "For better positions, give --fov."
            )
        return lens or Lens(*size, placing.ASSUMED_FOV, placing.ASSUMED_FOV_ERROR)

    def _count_unplaced(self, name: str, utc: str | None, count: int) -> None:
        if count and not self._unplaced_count:
            when = "has no time" if utc is None else f"has a sign at {utc}"
            self._first_unplaced = f"{name} {when}"
        self._unplaced_count += count

    def _hint(self) -> str:
        if self._log is None:
            return ""
        first = format_timestamp(self._log.first)
        last = format_timestamp(self._log.last)
        return (
            f" {self._first_unplaced}, and the GPX track runs from {first} to {last}. "
            "If the camera's clock is wrong, or keeps local time, give --clock-offset."
        )


@dataclass
class _Track:
    """The views of one sign that have a position, and its best picture."""

    times: list[float] = field(default_factory=list)
    boxes: list[tuple[float, float, float, float]] = field(default_factory=list)
    crop: bytes = b""
    crop_quality: float = 0

    def thin(self, frame_size: tuple[int, int]) -> None:
        """Keep only the few views that locating the sign needs."""
        rows = useful_views(np.reshape(self.boxes, (-1, 4)), frame_size)
        self.times = [self.times[row] for row in rows]
        self.boxes = [self.boxes[row] for row in rows]


class _VideoTracks:
    """Keeps what the map needs of a video's frames, until the video has ended."""

    def __init__(self, alignment: Alignment, class_ids: set[int]) -> None:
        self.passed: list[tuple[PassedSign, _Track]] = []
        self.size = (0, 0)
        self._alignment = alignment
        self._class_ids = class_ids
        self._open: dict[int | None, _Track] = defaultdict(_Track)
        self._shots = ShotDetector()
        self._steps = -1  # the first frame follows no other, and counts as a jump
        self._jumps = -1

    @property
    def is_mostly_jumps(self) -> bool:
        return self._jumps >= _MIN_TIME_LAPSE_JUMPS and self._jumps > self._steps / 2

    def add(self, frame: Frame) -> None:
        height, width, _ = frame.pixels.shape
        self.size = width, height
        self._steps += 1
        self._jumps += self._shots.transition(frame.time, frame.pixels).is_jump
        for sign in frame.detections:
            self._add_view(self._open[sign.track], sign, frame)
        for passed in frame.passed:
            track = self._open.pop(passed.track, _Track())
            if passed.class_id in self._class_ids:
                track.thin(self.size)
                self.passed.append((passed, track))

    def _add_view(self, track: _Track, sign: Detection, frame: Frame) -> None:
        if self._alignment.position(frame.time):
            track.times.append(frame.time)
            track.boxes.append(sign.box)
        if len(track.times) > _MAX_OPEN_VIEWS:
            track.thin(self.size)
        _, top, _, bottom = sign.box
        is_cut_off = not is_whole(np.array([sign.box]), self.size)[0]
        quality = 0 if is_cut_off else sign.score * (bottom - top)
        if not track.crop or quality > track.crop_quality:
            track.crop = encoded_crop(frame.pixels, sign.box)
            track.crop_quality = quality
