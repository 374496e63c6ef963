"""The Python API."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_json
from tsrflow.inference.classes.lookup import chosen_classes, sign_codes
from tsrflow.inference.detectors.pyramid import resized
from tsrflow.inference.inputs.base import USUAL_RATE
from tsrflow.inference.inputs.opening import Footage, as_source
from tsrflow.inference.inputs.pictures import Color, Image, as_pixels, is_many
from tsrflow.inference.loading.folders import find_model, kind_of, load_classifier, load_system
from tsrflow.inference.loading.runtime import Runtime
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.inference.recognition.framing import name_crop
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import System
from tsrflow.inference.results import Classification, Detection, Frame, Guess, of_classes
from tsrflow.inference.tracking.nearby import can_search_near, is_near, propose_near
from tsrflow.inference.tracking.shots import Shots, Step
from tsrflow.inference.tracking.tracker import WEAK_SHARE, track_signs

Images: TypeAlias = "list[Any] | tuple[Image, ...]"
Classes = Iterable[str | int] | str | int | None
SMALLEST_SIGN = 16
_VIDEO_PIXELS = 1_100_000  # larger frames are searched at this size, to keep up on two cores
# Between whole searches, known signs are followed, if they are few and frames come fast.
_SEARCH_SECONDS, _MAX_FOLLOWED, _MAX_FRAME_SECONDS = 0.15, 12, 0.06
_REMEMBERED_FRAMES, _TOP = 30, 5


class _Options(TypedDict, total=False):
    min_score: float | None
    min_size: int | None
    classes: Classes
    color: Color


class Recognizer:
    """Names cropped signs, and finds signs in photos and videos.

    `model` is the name of a classifier or system in the current workspace, or a model's folder.
    Two systems are shipped: `realtime`, the default, for 43 German signs, and `europe`.
    `threads` and `provider` (such as `cuda`) are ONNX Runtime's.
    An image is a path, a PIL image, or an array (H, W, 3) whose channels are in `color`'s order.
    A list of images gives a list of results. Bad input raises `InputError`.
    """

    def __init__(
        self,
        model: str | os.PathLike[str] | None = None,
        *,
        threads: int | None = None,
        provider: str | None = None,
    ) -> None:
        runtime = Runtime(threads, provider)
        self._folder = find_model(None if model is None else os.fspath(model))
        self._system: System | None = None
        kind = kind_of(self._folder)
        if kind == "system":
            self._system = load_system(self._folder, runtime)
            self._classifier = self._system.classifier
        elif kind == "classifier":
            self._classifier = load_classifier(self._folder, runtime)
        else:
            raise InputError(
                f"{self._folder} is a detector, which names no sign. Give a system that uses it."
            )
        self._codes = sign_codes(self.names)

    @property
    def synthetic(self) -> bool:
        """Whether it was trained on the demo's drawn data, and so knows no real sign."""
        folder = part_folder(self._folder, "classifier") if self._system else self._folder
        stored = read_json(folder / "model.json")
        return bool(stored.get("synthetic")) and not stored.get("from_drawings")

    @property
    def names(self) -> list[str]:
        """Of the classes, by id."""
        return [label.name for label in self._classifier.labels]

    @overload
    def classify(self, image: Image, *, color: Color = ...) -> Classification: ...
    @overload
    def classify(self, image: Images, *, color: Color = ...) -> list[Classification]: ...
    def classify(self, image: Any, *, color: Color = "rgb") -> Any:
        """Name the one sign that a crop shows, whether it is framed tightly or loosely."""
        if is_many(image):
            return [self.classify(one, color=color) for one in image]
        detector = self._system.detector if self._system else None
        chances, names = name_crop(self._classifier, detector, as_pixels(image, color)), self.names
        top = tuple(
            Guess(i, names[i], round(float(chances[i]), 6), code=self._codes[i])
            for i in np.argsort(-chances, kind="stable")[:_TOP].tolist()
        )
        return Classification(top[0].class_id, top[0].name, top[0].score, top, code=top[0].code)

    @overload
    def detect(self, image: Image, **options: Unpack[_Options]) -> list[Detection]: ...
    @overload
    def detect(self, image: Images, **options: Unpack[_Options]) -> list[list[Detection]]: ...
    def detect(
        self,
        image: Any,
        *,
        min_score: float | None = None,
        min_size: int | None = None,
        classes: Classes = None,
        color: Color = "rgb",
    ) -> Any:
        """The signs in a photo, best first.

        `min_score` defaults to the system's own threshold. `min_size` is the smallest sign to
        look for, in pixels; above 16 the search is faster. `classes` are the names, ids or codes
        of the only signs to report.
        """
        threshold, scale = self.threshold(min_score), _scale(min_size) or 1
        chosen = chosen_classes(classes, self.names)

        def signs(one: Image) -> list[Detection]:
            pixels = as_pixels(one, color)
            found = self._name(pixels, self._propose(pixels, scale), threshold)
            return [sign for sign in found if sign.class_id in chosen]

        return list(map(signs, image)) if is_many(image) else signs(image)

    def track(
        self,
        video: Footage,
        *,
        min_score: float | None = None,
        min_size: int | None = None,
        classes: Classes = None,
        color: Color = "rgb",
        start: float = 0,
        end: float | None = None,
        rate: float = USUAL_RATE,
        time_lapse: bool = False,
    ) -> Iterator[Frame]:
        """Each frame with its tracked signs, in constant memory, three frames late.

        `video` is a file, a URL, a camera's number, images that come at `rate` a second, or pairs
        of a time and an image. `start` and `end` are seconds. Without `min_size`, frames are
        searched at 1.1 megapixels at the most. With `time_lapse`, one sighting makes a sign.
        """
        threshold, scale = self.threshold(min_score), _scale(min_size)
        chosen, source = chosen_classes(classes, self.names), as_source(video, rate, color)

        def searched() -> Iterator[tuple[Frame, Step]]:
            assert self._system is not None
            pause = _SEARCH_SECONDS if can_search_near(self._system.detector) else 0
            last_search = last_frame = -np.inf
            found, weak, shots = list[Detection](), WEAK_SHARE * threshold, Shots(time_lapse)
            recent: deque[list[Detection]] = deque(maxlen=_REMEMBERED_FRAMES)
            for index, time, pixels in source.frames(start, end):
                step = shots.step(time, pixels)
                is_soon = 0 < time - last_frame < _MAX_FRAME_SECONDS and not step.is_leap
                if is_soon and time - last_search < pause and len(found) <= _MAX_FOLLOWED:
                    proposals = propose_near(self._system.detector, pixels, _boxes(found))
                else:
                    fitting = min(1, (_VIDEO_PIXELS / pixels[..., 0].size) ** 0.5)
                    last_search, proposals = time, self._propose(pixels, scale or fitting)
                    if is_soon:  # a weak one starts no track, so only those near one are named
                        is_strong = self._system.may_reach(proposals, threshold)
                        known = _boxes([sign for signs in recent for sign in signs])
                        proposals = proposals.where(is_strong | is_near(proposals.boxes, known))
                recent.append(found := self._name(pixels, proposals, weak))
                last_frame = time
                yield Frame(index, time, pixels, found, []), step

        # Classes are chosen after the vote, or one misreading would make a sign of its own.
        yield from (of_classes(frame, chosen) for frame in track_signs(searched(), threshold))
        source.require_whole()

    def threshold(self, min_score: float | None = None) -> float:
        """The lowest score that `detect` reports: the given one, checked, or the system's own."""
        if self._system is None:
            raise InputError(
                f"{self._folder} is a classifier, which finds no sign. Give a system that uses it."
            )
        if min_score is not None and not 0 <= min_score <= 1:
            raise InputError(f"The lowest score is {min_score}. Give one from 0 to 1.")
        return self._system.min_score if min_score is None else min_score

    def _propose(self, pixels: np.ndarray, scale: float) -> Proposals:
        assert self._system is not None
        size = np.array(pixels.shape[1::-1])
        small = np.maximum(np.rint(size * scale), 1).astype(int)
        proposals = self._system.detector.propose(resized(pixels, *small))
        return proposals._replace(boxes=proposals.boxes * np.tile(size / small, 2))

    def _name(self, pixels: np.ndarray, proposals: Proposals, threshold: float) -> list[Detection]:
        assert self._system is not None
        found, labels = self._system.name(pixels, proposals, threshold), self._classifier.labels
        columns = (
            found.boxes.round(1).tolist(),
            found.class_ids.tolist(),
            found.scores.round(6).tolist(),
        )
        return [
            Detection(tuple(box), i, labels[i].name, labels[i].category, score, code=self._codes[i])
            for box, i, score in zip(*columns, strict=True)
            if score >= threshold
        ]


def _boxes(signs: list[Detection]) -> np.ndarray:
    return np.reshape([sign.box for sign in signs], (-1, 4))


def _scale(min_size: int | None) -> float | None:
    if min_size is not None and min_size < SMALLEST_SIGN // 2:
        raise InputError(
            f"The smallest sign is {min_size} pixels. Give {SMALLEST_SIGN // 2} or more."
        )
    return None if min_size is None else SMALLEST_SIGN / min_size
