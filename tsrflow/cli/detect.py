"""`tsrflow detect`."""

import json
import math
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path

from tsrflow.cli.output import Failures, say
from tsrflow.cli.stopping import stopping_gently
from tsrflow.core.errors import InputError, counted
from tsrflow.core.imaging.images import IMAGE_SUFFIXES
from tsrflow.core.process.progress import note, progress
from tsrflow.inference.classes.lookup import chosen_classes
from tsrflow.inference.inputs.ahead import unless_stopped
from tsrflow.inference.inputs.arguments import Input, camera_input, find_inputs
from tsrflow.inference.inputs.base import Control, Source, require_span
from tsrflow.inference.inputs.opening import VIDEO_SUFFIXES, Photo, open_source
from tsrflow.inference.loading.runtime import half_the_cores
from tsrflow.inference.outputs.folder import OutFolder, Wishes
from tsrflow.inference.recognizer import Recognizer
from tsrflow.inference.results import Detection, Frame, of_classes


def threads_for(paths: Sequence[str | Path], camera: int | None, out: Path | None) -> int | None:
    """None leaves the search all cores, which it cannot have while a video is being encoded."""
    has_video = camera is not None or any(str(p).lower().endswith(VIDEO_SUFFIXES) for p in paths)
    return half_the_cores() if out and has_video else None


@dataclass
class Detect:
    recognizer: Recognizer
    out: Path | None
    min_score: float | None
    min_size: int | None
    as_json: bool
    classes: Sequence[str] | None = None
    start: float = 0
    end: float | None = None
    time_lapse: bool = False
    wishes: Wishes = field(default_factory=Wishes)
    control: Control = field(default_factory=lambda: Control(note))

    def run(self, paths: Sequence[str | Path], camera: int | None) -> None:
        self.recognizer.threshold(self.min_score)
        require_span(self.start, self.end)
        self._class_ids = chosen_classes(self.classes, self.recognizer.names)
        self._is_live, failures = False, Failures()
        inputs = find_inputs(paths, IMAGE_SUFFIXES + VIDEO_SUFFIXES, self.out, self.wishes.names)
        inputs += [] if camera is None else [camera_input(camera)]
        self._folder = self.out and OutFolder(self.out, inputs, self.wishes, self.recognizer.names)
        with stopping_gently(self.control, lambda: self._is_live), ExitStack() as stack:
            if self._folder:
                stack.enter_context(self._folder)
            is_quiet = not all(one.name.suffix.lower() in IMAGE_SUFFIXES for one in inputs)
            failures.for_each(inputs, self._input, is_quiet, lambda: self.control.is_stopped)
            if self._folder:
                self._folder.finish()
        failures.exit_if_any()

    def _input(self, one: Input) -> None:
        opened = unless_stopped(lambda: open_source(one.place, self.control), self.control)
        self._is_live = isinstance(opened, Source) and opened.is_live
        if isinstance(opened, Photo):
            self._photo(one, opened)
        elif opened:
            self._video(one, opened)

    def _photo(self, one: Input, photo: Photo) -> None:
        found = self.recognizer.detect(
            photo.pixels, min_score=self.min_score, min_size=self.min_size, classes=self._class_ids
        )
        if self._folder:
            self._folder.add_photo(one, photo, found)
        if self.as_json:
            _print_json(str(one.place), None, found)
            return
        for sign in found:
            say(one.place, sign.name, f"{sign.score:.3f}", " ".join(f"{v:.0f}" for v in sign.box))
        if not found:
            say(one.place, "no sign")

    def _video(self, one: Input, video: Source) -> None:
        started, signs, times = time.perf_counter(), 0, (0.0, 0.0)
        with ExitStack() as stack:
            keep = self._folder and stack.enter_context(
                self._folder.video(one, video, self._class_ids)
            )
            advance = stack.enter_context(progress(video.name, self._length(video)))
            frames = stack.enter_context(closing(self._frames(video)))
            for count, whole in enumerate(frames):
                if keep:
                    keep(whole)
                self._print_frame(video.name, frame := of_classes(whole, self._class_ids))
                signs += len(frame.passed)
                times = times[0] if count else frame.time, frame.time + 1 / video.rate
                advance(1)
        if seconds := times[1] - times[0]:
            took = time.perf_counter() - started
            note(
                f"{video.name}: {counted(signs, 'sign')} in {seconds:.1f} s of video, "
                f"done in {took:.1f} s."
                + (f" Wrote {self._folder.last_video} and its .csv." if self._folder else "")
            )
        video.require_whole()  # after the results are kept, as what could be read is of use

    def _frames(self, video: Source) -> Generator[Frame, None, None]:
        try:
            yield from self.recognizer.track(
                video,
                min_score=self.min_score,
                min_size=self.min_size,
                start=self.start,
                end=self.end,
                time_lapse=self.time_lapse,
            )
        except InputError:
            if not video.fault:
                raise

    def _length(self, video: Source) -> int | None:
        last = min(video.length or math.inf, (self.end or math.inf) * video.rate)
        return None if last == math.inf else max(round(last - self.start * video.rate), 1)

    def _print_frame(self, name: str, frame: Frame) -> None:
        if self.as_json:
            _print_json(name, frame.index, frame.detections, time=round(frame.time, 3))
            return
        for sign in frame.passed:
            during = f"{sign.first_time:.1f} to {sign.last_time:.1f} s"
            say(name, sign.name, f"{sign.score:.3f}", during, f"#{sign.track}")


def _print_json(image: str, frame: int | None, found: list[Detection], **more: float) -> None:
    line = {"image": image, "frame": frame, **more, "detections": [one.to_dict() for one in found]}
    print(json.dumps(line), flush=True)
