"""`tsrflow detect`."""

import functools
import json
import math
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from tsrflow.cli.ignored_signs import IgnoredSignsHint
from tsrflow.cli.named_warnings import NamedWarnings
from tsrflow.cli.output import process_each, say
from tsrflow.cli.stopping import graceful_stop
from tsrflow.core.errors import InputError, counted
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.core.process.progress import note, progress
from tsrflow.inference.classes.mapping import chosen_classes
from tsrflow.inference.inputs.arguments import Input, camera_input, find_inputs
from tsrflow.inference.inputs.base import Control, Source, require_span
from tsrflow.inference.inputs.camera import Camera
from tsrflow.inference.inputs.opening import VIDEO_SUFFIXES, Photo, open_source
from tsrflow.inference.inputs.photo_queue import PhotoQueue
from tsrflow.inference.inputs.read_ahead import unless_stopped
from tsrflow.inference.outputs.folder import OutputFolder, OutputOptions
from tsrflow.inference.recognizer import Recognizer
from tsrflow.inference.results import Detection, Frame, of_classes


@dataclass(frozen=True, kw_only=True)
class DetectOptions:
    """The flags of `tsrflow detect`, parsed. Times are in seconds."""

    out: Path | None = None
    min_score: float | None = None
    min_size: int | None = None
    classes: Sequence[str] | None = None
    start: float = 0
    end: float | None = None
    time_lapse: bool = False
    reconnect_seconds: float = Control.reconnect_seconds
    resolution: tuple[int, int] | None = None
    as_json: bool = False
    suggests_world: bool = False  # once, if the model ignores a sign that `world` knows
    output: OutputOptions = field(default_factory=OutputOptions)


def detect_inputs(
    paths: Sequence[str | Path], camera: int | None, options: DetectOptions
) -> list[Input]:
    """List the photos, videos and streams that the command's arguments refer to."""
    suffixes = IMAGE_SUFFIXES + VIDEO_SUFFIXES
    inputs = find_inputs(paths, suffixes, options.out, options.output.reserved_names)
    if camera is not None:
        inputs.append(camera_input(camera))
    return inputs


def run_detect(
    recognizer: Recognizer, inputs: Sequence[Input], options: DetectOptions, searches: int = 1
) -> None:
    """Detect signs in every input, print them, and write the output folder.

    An input that cannot be read is reported. The others are still processed, and the process then
    exits with status 2. Up to `searches` photos are searched at once.
    """
    # Bad flags are refused once, here, and not again for every input.
    recognizer.threshold(options.min_score)
    require_span(options.start, options.end)
    class_ids = chosen_classes(options.classes, recognizer.names)

    folder = None
    if options.out:
        folder = OutputFolder(options.out, inputs, options.output, recognizer.names)
    control = Control(warn=note, reconnect_seconds=options.reconnect_seconds)
    hint = IgnoredSignsHint(recognizer) if options.suggests_world else None
    run = _DetectRun(recognizer, options, class_ids, folder, control, hint)
    photos = PhotoQueue(inputs, control, run.search, searches)
    # A video has a progress bar of its own.
    are_all_photos = all(source.name.suffix.lower() in IMAGE_SUFFIXES for source in inputs)
    with (
        graceful_stop(control, is_live=lambda: run.is_live),
        run.warnings.installed(),
        closing(photos),
        folder or nullcontext(),
    ):
        process = functools.partial(run.process, photos)
        tally = process_each(inputs, process, control, show_progress=are_all_photos)
        if folder:
            folder.finish()
    tally.exit_if_failed()


@dataclass
class _DetectRun:
    recognizer: Recognizer
    options: DetectOptions
    class_ids: set[int]
    folder: OutputFolder | None
    control: Control
    hint: IgnoredSignsHint | None
    warnings: NamedWarnings = field(default_factory=NamedWarnings)
    is_live: bool = False  # whether the current input is a camera or a live stream

    def process(self, photos: PhotoQueue, source: Input) -> None:
        self.warnings.working_on(source.place)
        self.is_live = False
        if source in photos:
            self._report_photo(source, *photos.take())
            return
        opened = self._open(source)
        if isinstance(opened, Photo):
            self._report_photo(source, opened, self.search(source, opened))
        elif opened:
            self.is_live = opened.is_live
            self.warnings.working_on(opened.name)
            self._process_video(source, opened)

    def search(self, source: Input, photo: Photo) -> list[Detection]:
        """Return the signs of the chosen classes. Any thread may call this."""
        self.warnings.working_on(source.place)
        signs = self.recognizer.detect(
            photo.pixels, min_score=self.options.min_score, min_size=self.options.min_size
        )
        return [sign for sign in signs if sign.class_id in self.class_ids]

    def _open(self, source: Input) -> Photo | Source | None:
        place = source.place
        if isinstance(place, int):  # not in another thread, as macOS forbids that for a camera
            return Camera(place, self.control, self.options.resolution)
        return unless_stopped(lambda: open_source(place, self.control), self.control)

    def _report_photo(self, source: Input, photo: Photo, signs: list[Detection]) -> None:
        if self.folder:
            self.folder.add_photo(source, photo, signs)
        self._print_photo(source, signs)
        if self.hint:
            self.hint.check(source.place, photo.pixels, signs)

    def _print_photo(self, source: Input, signs: list[Detection]) -> None:
        if self.options.as_json:
            _print_json(signs, image=str(source.place), frame=None)
            return
        for sign in signs:
            box = " ".join(f"{value:.0f}" for value in sign.box)
            say(source.place, sign.name, f"{sign.score:.3f}", box)
        if not signs:
            say(source.place, "no sign")

    def _process_video(self, source: Input, video: Source) -> None:
        started = time.perf_counter()
        sign_count = 0
        first_time = None
        duration = 0.0
        with ExitStack() as stack:
            write_frame = None
            if self.folder:
                write_frame = stack.enter_context(self.folder.video(source, video, self.class_ids))
            advance = stack.enter_context(progress(video.name, self._expected_frames(video)))
            for frame in stack.enter_context(closing(self._track(video))):
                if self.hint:
                    self.hint.check(video.name, frame.pixels, frame.detections)
                if write_frame:
                    write_frame(frame)
                chosen = of_classes(frame, self.class_ids)
                self._print_frame(video.name, chosen)
                sign_count += len(chosen.passed)
                if first_time is None:
                    first_time = frame.time
                duration = frame.time + 1 / video.rate - first_time
                advance(1)
        if duration:
            summary = (
                f"{video.name}: {counted(sign_count, 'sign')} in {duration:.1f} s of video, "
                f"done in {time.perf_counter() - started:.1f} s."
            )
            if self.folder:
                summary += f" Wrote {self.folder.last_video} and its .csv."
            note(summary)
        video.require_whole()

    def _track(self, video: Source) -> Generator[Frame, None, None]:
        """Yield the frames, with the signs of all classes."""
        try:
            yield from self.recognizer.track(
                video,
                min_score=self.options.min_score,
                min_size=self.options.min_size,
                start=self.options.start,
                end=self.options.end,
                time_lapse=self.options.time_lapse,
            )
        except InputError:
            # A damaged video's error is raised later, once the results of its frames are saved.
            if not video.fault:
                raise

    def _expected_frames(self, video: Source) -> int | None:
        last = min(video.length or math.inf, (self.options.end or math.inf) * video.rate)
        if last == math.inf:
            return None
        return max(round(last - self.options.start * video.rate), 1)

    def _print_frame(self, name: str, frame: Frame) -> None:
        if self.options.as_json:
            _print_json(frame.detections, image=name, frame=frame.index, time=round(frame.time, 3))
            return
        for sign in frame.passed:
            span = f"{sign.first_time:.1f} to {sign.last_time:.1f} s"
            say(name, sign.name, f"{sign.score:.3f}", span, f"#{sign.track}")


def _print_json(signs: list[Detection], **origin: object) -> None:
    print(json.dumps({**origin, "detections": [sign.to_dict() for sign in signs]}), flush=True)
