"""The folder of `detect --out`, and all that goes into it."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Self

from tsrflow.core.errors import InputError, counted
from tsrflow.core.imaging.images import HEIF_SUFFIXES, JPEG_SUFFIXES, encode
from tsrflow.core.io.storage import FORMAT, atomic_file, csv_rows, write_csv, writing
from tsrflow.core.process.progress import note
from tsrflow.inference.drawing import draw_detections
from tsrflow.inference.inputs.arguments import Input
from tsrflow.inference.inputs.base import Source
from tsrflow.inference.inputs.gpx import Route
from tsrflow.inference.inputs.opening import VIDEO_SUFFIXES, Photo
from tsrflow.inference.outputs import marks
from tsrflow.inference.outputs.inventory import Inventory
from tsrflow.inference.outputs.layouts import write_layout
from tsrflow.inference.outputs.names import as_text
from tsrflow.inference.outputs.samples import FramePicker, Samples, source_stem, video_identity
from tsrflow.inference.results import Detection, Frame, PassedSign, of_classes

_REVIEW = "review"


@dataclass(frozen=True)
class Wishes:
    layouts: Sequence[str] = ()
    gpx: Sequence[Path] = ()
    clock_offset: float = 0  # by how many seconds the camera's clock is ahead of the logger's
    recorded_at: datetime | None = None
    overwrite: bool = False

    @property
    def names(self) -> list[str]:
        """Those at the top of the folder that no input's results may take."""
        return [*self.layouts, _REVIEW] if self.layouts else []


class OutFolder(ExitStack):
    """What can be refused is refused as this is made, before any work is done."""

    def __init__(
        self, path: Path, inputs: Sequence[Input], wishes: Wishes, names: Sequence[str]
    ) -> None:
        super().__init__()
        self._path, self._wishes, self._names, self.last_video = path, wishes, names, path
        files = [one.place for one in inputs if isinstance(one.place, Path)]
        self._guard = marks.Guard([*files, *wishes.gpx], wishes.overwrite)
        videos = [one for one in inputs if one.name.suffix.lower() in VIDEO_SUFFIXES]
        self._is_alone = len(videos) <= 1
        if wishes.recorded_at and not self._is_alone:
            raise InputError("--recorded-at is one video's start. Give that video alone.")
        for one in inputs:
            self._guard.refuse_input(self._target(one, one.name.suffix.lower() in VIDEO_SUFFIXES))
        self._review = path / f"{_REVIEW}.csv"
        self._saved = [path / layout for layout in wishes.layouts]
        self._require_saved_free()
        route = Route(wishes.gpx, note) if wishes.gpx else None
        self._map = Inventory(path / "signs.geojson", self._guard, note, route, wishes.clock_offset)
        self._samples: Samples | None = None
        self._has_results = False

    def __enter__(self) -> Self:
        if self._saved:
            try:
                self._path.mkdir(parents=True, exist_ok=True)
                waiting = tempfile.TemporaryDirectory(".partial", ".", self._path)
            except OSError as error:
                raise InputError(
                    f"{self._path} cannot be written ({error.strerror}). Choose another place."
                ) from None
            self._samples = Samples(Path(self.enter_context(waiting)))
        self.enter_context(self._map)
        return self

    def _require_saved_free(self) -> None:
        self._guard.require_free(*self._saved, *[self._review] * bool(self._saved))
        for folder in self._saved:
            if folder.is_symlink() or (folder.exists() and not folder.is_dir()):
                raise InputError(f"{folder} is a file or a link, where a folder is to go. Move it.")

    def _target(self, one: Input, is_video: bool) -> Path:
        suffix = one.name.suffix.lower()
        still = ".jpg" if suffix in JPEG_SUFFIXES + HEIF_SUFFIXES else ".png"
        kept = ".mp4" if is_video else suffix if suffix == ".jpeg" else still
        return self._path / one.name.with_suffix(kept)

    def add_photo(self, one: Input, photo: Photo, signs: list[Detection]) -> None:
        target = self._target(one, is_video=False)
        drawn = encode(draw_detections(photo.pixels.copy(), signs), target.suffix)
        self._guard.refuse_input(target)
        if not _holds(target, drawn):  # as the first release, which left no mark, drew it
            self._guard.require_free(target)
        with atomic_file(target) as scratch:
            scratch.write_bytes(marks.marked_picture(drawn))
        self._has_results = True
        if self._samples:
            self._samples.add_photo(one.name, str(one.place), photo, signs)
        self._map.add_photo(str(one.place), photo.encoded, signs)

    @contextmanager
    def video(
        self, one: Input, video: Source, class_ids: set[int]
    ) -> Iterator[Callable[[Frame], None]]:
        """Yield `keep(frame)`. Nothing is written for a video that gives no frame."""
        from tsrflow.inference.video.writer import video_writer

        if video.is_live:  # so that the next run does not replace what cannot be had again
            stem = f"{one.name.stem}-{time.strftime('%Y%m%d-%H%M%S')}"
            one = one._replace(name=Path(f"{stem}.mp4"))
        self.last_video = target = self._target(one, is_video=True)
        self._guard.require_free(target, table := target.with_suffix(".csv"))
        recorded_at = self._wishes.recorded_at or video.recorded_at
        place = self._map.for_video(video.name, recorded_at, self._is_alone)
        picker = self._samples and FramePicker(
            self._samples,
            source_stem(one.name.stem, video_identity(one.place)),
            video.name,
            class_ids,
        )
        writers: list[Callable[..., None]] = []

        def keep(whole: Frame) -> None:
            if not writers:  # the list is closed last, so it appears only if the video does
                writers.append(stack.enter_context(csv_rows(table, marks.SIGN_COLUMNS)))
                writers.append(stack.enter_context(video_writer(target, video.rate, marks.MARK)))
            (add_row, write), frame = writers, of_classes(whole, class_ids)
            if picker and whole.detections:
                frame = replace(frame, pixels=frame.pixels.copy())
            if picker:
                picker.see(whole)
            write(draw_detections(frame.pixels, frame.detections), frame.time)
            for sign in frame.passed:
                with writing(table):
                    add_row(_csv_row(sign))
                place(sign)

        with ExitStack() as stack:
            yield keep
        self._has_results |= bool(writers)
        if picker:
            picker.finish()

    def finish(self) -> None:
        """Where no input could be read, earlier results stay."""
        if not self._has_results:
            return
        if self._samples:
            self._require_saved_free()  # again, as labels may have been corrected meanwhile
            samples = self._samples.least_certain_first()
            for folder in self._saved:
                write_layout(folder.name, folder, samples, self._names)
            rows = (
                (s.name, s.lowest_score, len(s.signs), as_text(s.source), s.frame, s.time, FORMAT)
                for s in samples
            )
            write_csv(self._review, marks.REVIEW_COLUMNS, rows)
            sets = ", ".join(map(str, self._saved))
            note(
                f"Wrote {sets}, from {counted(len(samples), 'picture')}. "
                f"{self._review} lists the least certain first."
            )
        self._map.finish()


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _csv_row(sign: PassedSign) -> list[object]:
    cells = sign.to_dict() | {"format": FORMAT}
    return [round(v, 3) if isinstance(v := cells[key], float) else v for key in marks.SIGN_COLUMNS]
