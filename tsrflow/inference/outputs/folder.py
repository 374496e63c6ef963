"""Write the results of a run into the folder that `detect --out` names."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from tsrflow.core.errors import InputError, counted
from tsrflow.core.imaging.images import HEIF_SUFFIXES, JPEG_SUFFIXES, encode
from tsrflow.core.io.storage import FORMAT, AtomicFile, atomic_file, csv_rows, write_csv, writing
from tsrflow.core.process.progress import note
from tsrflow.inference.drawing import draw_detections
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.base import Source
from tsrflow.inference.inputs.opening import VIDEO_SUFFIXES, Photo
from tsrflow.inference.outputs import marks
from tsrflow.inference.outputs.layouts import write_layout
from tsrflow.inference.outputs.map_files import MapFiles, rounded_fields
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.outputs.placing import MapOptions
from tsrflow.inference.outputs.samples import FramePicker, Samples, source_stem, video_identity
from tsrflow.inference.outputs.sign_map import SignMap
from tsrflow.inference.results import Detection, Frame, PassedSign, of_classes

_REVIEW = "review"  # the stem of the CSV file that lists the saved pictures


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """What to write besides the drawn pictures.

    Attributes:
        layouts: The layouts in which to save a data set.
        map: How signs are placed on the map.
        overwrite: Whether files may be replaced even if tsrflow did not write them.
    """

    layouts: Sequence[str] = ()
    map: MapOptions = field(default_factory=MapOptions)
    overwrite: bool = False

    @property
    def reserved_names(self) -> list[str]:
        """The names at the top of the folder that the results of an input must not take."""
        return [*self.layouts, _REVIEW] if self.layouts else []


class OutputFolder(ExitStack):
    """The output folder of one run, as a context manager.

    The constructor raises an InputError for every conflict that it can foresee, so that the run
    fails before any work is done.

    Args:
        path: The folder.
        inputs: All inputs of the run.
        options: What to write besides the drawn pictures.
        class_names: The model's class names, by id.
    """

    def __init__(
        self,
        path: Path,
        inputs: Sequence[Input],
        options: OutputOptions,
        class_names: Sequence[str],
    ) -> None:
        super().__init__()
        self.last_video: Path | None = None  # the drawn video that was written last
        self._path = path
        self._options = options
        self._class_names = class_names
        self._review_file = path / f"{_REVIEW}.csv"
        self._set_folders = [path / layout for layout in options.layouts]
        self._samples: Samples | None = None
        self._has_results = False

        videos = [source.name for source in inputs if _has_video_suffix(source)]
        self._has_several_videos = len(videos) > 1
        if options.map.recorded_at and self._has_several_videos:
            raise InputError("--recorded-at gives the start of one video. Give only that video.")
        files = [source.place for source in inputs if isinstance(source.place, Path)]
        self._guard = marks.OverwriteGuard(path, [*files, *options.map.gpx], options.overwrite)
        for source in inputs:
            target = self._target(source.name, _has_video_suffix(source))
            self._guard.refuse_input(target)
            if isinstance(source.place, Path) and _has_video_suffix(source):
                self._guard.require_writable(target, target.with_suffix(".csv"))
        self._require_writable_sets()
        self._map = SignMap(MapFiles(path, self._guard, videos), options.map)

    def __enter__(self) -> Self:
        if self._set_folders:
            try:
                self._path.mkdir(parents=True, exist_ok=True)
                scratch = tempfile.TemporaryDirectory(suffix=".partial", prefix=".", dir=self._path)
            except OSError as error:
                raise InputError(
                    f"{self._path} cannot be written ({error.strerror}). Choose another place."
                ) from None
            self._samples = Samples(Path(self.enter_context(scratch)))
        return self

    def add_photo(self, source: Input, photo: Photo, signs: list[Detection]) -> None:
        """Write a photo with its signs drawn on it, and add it to the data sets and the map."""
        target = self._target(source.name, is_video=False)
        drawn = encode(draw_detections(photo.pixels.copy(), signs), target.suffix)
        self._guard.clear_for_picture(target, photo.pixels, drawn)
        with atomic_file(target) as scratch:
            scratch.write_bytes(marks.marked_picture(drawn))
        self._has_results = True
        if self._samples:
            self._samples.add_photo(source.name, str(source.place), photo, signs)
        self._map.add_photo(str(source.place), photo, signs)

    @contextmanager
    def video(
        self, source: Input, video: Source, class_ids: set[int]
    ) -> Iterator[Callable[[Frame], None]]:
        """Write the results of one video. Nothing is written if it has no frame.

        Yields:
            A function that takes each frame, with the signs of all classes. Only those of
            `class_ids` are written.
        """
        name = source.name
        if video.is_live:
            # A live recording cannot be made again, so the next run must not replace it.
            name = Path(f"{name.stem}-{time.strftime('%Y%m%d-%H%M%S')}.mp4")
        target = self._target(name, is_video=True)
        self.last_video = target
        self._guard.require_writable(target, target.with_suffix(".csv"))
        is_file = isinstance(source.place, Path) and source.place.is_file()
        file = Path(str(source.place)) if is_file else None
        on_map = self._map.video(video, file, class_ids, not self._has_several_videos)
        picker = None
        if self._samples:
            stem = source_stem(name.stem, video_identity(source.place))
            picker = FramePicker(self._samples, stem, video.name, class_ids)
        files = _VideoFiles(target, video.rate, self._guard.manifest.atomic_file)

        def add_frame(frame: Frame) -> None:
            add_to_map(frame)  # before anything is drawn on it
            chosen = of_classes(frame, class_ids)
            pixels = frame.pixels
            if picker:
                picker.add(frame)
                if frame.detections:
                    pixels = pixels.copy()  # the picker may keep the frame, without the drawing
            files.add(draw_detections(pixels, chosen.detections), frame.time, chosen.passed)

        with on_map as add_to_map, files:
            yield add_frame
        self._has_results |= files.is_started
        if picker:
            picker.finish()

    def finish(self) -> None:
        """Write the data sets and the map. If no input could be read, earlier results are kept."""
        if not self._has_results:
            return
        if self._samples:
            self._write_sets(self._samples)
        self._map.finish()

    def _write_sets(self, samples: Samples) -> None:
        for folder in self._set_folders:  # again, as labels may have been corrected during the run
            self._guard.require_writable_set(folder)
        ordered = samples.least_certain_first()
        for folder in self._set_folders:
            write_layout(folder.name, folder, ordered, self._class_names, self._options.overwrite)
        rows = (
            (
                sample.name,
                sample.lowest_score,
                len(sample.signs),
                as_text(sample.source),
                sample.frame,
                sample.time,
                FORMAT,
            )
            for sample in ordered
        )
        write_csv(self._review_file, marks.REVIEW_COLUMNS, rows, self._guard.manifest.atomic_file)
        folders = ", ".join(map(str, self._set_folders))
        note(
            f"Wrote {folders}, from {counted(len(ordered), 'picture')}. "
            f"{self._review_file} lists the least certain first."
        )

    def _require_writable_sets(self) -> None:
        if not self._set_folders:
            return
        for folder in self._set_folders:
            self._guard.require_writable_set(folder)
        self._guard.require_writable(self._review_file)

    def _target(self, name: Path, is_video: bool) -> Path:
        """Return the file for an input's drawn copy. Lossy pictures become JPEG, and others PNG."""
        suffix = name.suffix.lower()
        if is_video:
            suffix = ".mp4"
        elif suffix not in JPEG_SUFFIXES + HEIF_SUFFIXES:
            suffix = ".png"
        elif suffix != ".jpeg":
            suffix = ".jpg"
        return self._path / name.with_suffix(suffix)


class _VideoFiles(ExitStack):
    """A drawn video and the CSV file of its signs. Both are started at the first frame."""

    def __init__(self, path: Path, rate: float, atomic: AtomicFile) -> None:
        super().__init__()
        self.is_started = False
        self._path = path
        self._csv_path = path.with_suffix(".csv")
        self._rate = rate
        self._atomic = atomic

    def add(self, pixels: np.ndarray, seconds: float, passed: list[PassedSign]) -> None:
        if not self.is_started:
            self._start()
        self._write_frame(pixels, seconds)
        for sign in passed:
            cells = rounded_fields(sign) | {"format": FORMAT}
            with writing(self._csv_path):
                self._write_row([cells[column] for column in marks.SIGN_COLUMNS])

    def _start(self) -> None:
        from tsrflow.inference.video.writer import video_writer

        # The CSV file is opened first and so closed last: it appears only if the video does.
        table = csv_rows(self._csv_path, marks.SIGN_COLUMNS, self._atomic)
        self._write_row = self.enter_context(table)
        video = video_writer(self._path, self._rate, marks.MARK, self._atomic)
        self._write_frame = self.enter_context(video)
        self.is_started = True


def _has_video_suffix(source: Input) -> bool:
    return source.name.suffix.lower() in VIDEO_SUFFIXES
