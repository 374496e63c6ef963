"""The Python API: `Recognizer`."""

import os
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.pyramid import resized
from tsrflow.core.io.storage import read_json
from tsrflow.inference.classes.mapping import chosen_classes, sign_codes
from tsrflow.inference.inputs.base import DEFAULT_RATE, SourceFrame
from tsrflow.inference.inputs.opening import Footage, as_source
from tsrflow.inference.inputs.pictures import Color, Image, as_pixels, is_batch
from tsrflow.inference.loading.folders import find_model, kind_of, load_classifier, load_system
from tsrflow.inference.loading.runtime import Runtime
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.inference.recognition.framing import classify_crop
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import System
from tsrflow.inference.results import Classification, Detection, Frame, Guess, of_classes
from tsrflow.inference.tracking.nearby import can_search_near, is_near, propose_near
from tsrflow.inference.tracking.shots import ShotDetector, Transition
from tsrflow.inference.tracking.tracker import WEAK_SHARE, track_signs

Images: TypeAlias = "list[Any] | tuple[Image, ...]"
Classes = Iterable[str | int] | str | int | None

SMALLEST_SIGN = 16  # in pixels, in an image that is searched at its own size
_TOP_CLASSES = 5  # that a classification lists
_MAX_VIDEO_PIXELS = 1_100_000  # larger frames are searched at this size, to keep up on two cores
# In a video, the whole frame is searched at intervals. In between, only the places near known signs
# are searched, provided that those signs are few and that the frames follow each other closely.
_FULL_SEARCH_SECONDS = 0.15
_MAX_FOLLOWED_SIGNS = 12
_MAX_FRAME_GAP_SECONDS = 0.06
_REMEMBERED_FRAMES = 30  # a weak proposal is classified if it is near a sign in one of these


class _DetectOptions(TypedDict, total=False):
    min_score: float | None
    min_size: int | None
    classes: Classes
    color: Color


class Recognizer:
    """Finds traffic signs in photos and videos, and classifies cropped signs.

    Example:
        >>> recognizer = Recognizer("world")
        >>> for sign in recognizer.detect("photo.jpg"):
        ...     print(sign.name, sign.score, sign.box)

    Every method takes an image as a path, the bytes of an image file, a binary file object, a PIL
    image, or an array (H, W, 3). An array holds integers, or floats from 0 to 1 or from 0 to 255.
    Bad input raises `tsrflow.InputError`.

    Threads may share a recognizer, a forked process may go on using it, and it can be pickled.

    Args:
        model: The name of a shipped system, the name of a system or classifier in the workspace
            that is the current folder, or a model's folder. The default is the shipped `realtime`.
            A classifier alone can only `classify`.
        threads: ONNX Runtime's threads per network. The default is one per core, up to four.
        provider: ONNX Runtime's execution provider, such as "cuda". The default is the CPU.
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
                f"{self._folder} is a detector, which cannot classify signs. "
                "Give a system that uses it."
            )
        self._codes = sign_codes(self.names)
        # Nothing is read after this, as the folder may be gone by then, or on another machine.
        folder = part_folder(self._folder, "classifier") if self._system else self._folder
        stored = read_json(folder / "model.json")
        self._is_synthetic = bool(stored.get("synthetic")) and not stored.get("from_drawings")

    @property
    def synthetic(self) -> bool:
        """Whether the model was trained on the demo's synthetic data, and so knows no real sign."""
        return self._is_synthetic

    @property
    def names(self) -> list[str]:
        """The names of the model's classes. A class's id is its position in this list."""
        return [label.name for label in self._classifier.labels]

    @overload
    def classify(self, image: Image, *, color: Color = ...) -> Classification: ...
    @overload
    def classify(self, image: Images, *, color: Color = ...) -> list[Classification]: ...
    def classify(self, image: Any, *, color: Color = "rgb") -> Any:
        """Classify an image that is cropped to one sign, whether tightly or loosely.

        Args:
            image: One image, or several as a list or an array (N, H, W, 3).
            color: "rgb", or "bgr" for OpenCV's arrays: the order of an array's channels.

        Returns:
            The most likely class, or a list with one per image. There is a result even if the image
            shows no known sign, so check its `score`.
        """
        if is_batch(image):
            return [self.classify(one, color=color) for one in image]
        detector = self._system.detector if self._system else None
        trust_above = self._system.trust_crop_above if self._system else None
        pixels = as_pixels(image, color)
        probabilities = classify_crop(self._classifier, detector, pixels, trust_above)
        top = tuple(
            Guess(
                class_id=class_id,
                name=self._classifier.labels[class_id].name,
                score=round(float(probabilities[class_id]), 6),
                code=self._codes[class_id],
            )
            for class_id in np.argsort(-probabilities, kind="stable")[:_TOP_CLASSES].tolist()
        )
        best = top[0]
        return Classification(best.class_id, best.name, best.score, top=top, code=best.code)

    @overload
    def detect(self, image: Image, **options: Unpack[_DetectOptions]) -> list[Detection]: ...
    @overload
    def detect(self, image: Images, **options: Unpack[_DetectOptions]) -> list[list[Detection]]: ...
    def detect(
        self,
        image: Any,
        *,
        min_score: float | None = None,
        min_size: int | None = None,
        classes: Classes = None,
        color: Color = "rgb",
    ) -> Any:
        """Find and classify the signs in a photo.

        Args:
            image: One image, or several as a list or an array (N, H, W, 3).
            min_score: The lowest score to report. The default is the system's own threshold.
            min_size: The smallest sign to look for, in pixels. The default is 16, and a larger
                value makes the search faster.
            classes: The names, ids or codes of the only classes to report.
            color: "rgb", or "bgr" for OpenCV's arrays: the order of an array's channels.

        Returns:
            The signs, best first. For several images, a list with one such list per image.
        """
        threshold = self.threshold(min_score)
        scale = _search_scale(min_size) or 1
        class_ids = chosen_classes(classes, self.names)

        def detect_in(one: Image) -> list[Detection]:
            pixels = as_pixels(one, color)
            proposals = self._propose(pixels, scale, threshold)
            signs = self._classify_proposals(pixels, proposals, threshold)
            return [sign for sign in signs if sign.class_id in class_ids]

        if is_batch(image):
            return [detect_in(one) for one in image]
        return detect_in(image)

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
        rate: float = DEFAULT_RATE,
        time_lapse: bool = False,
        resolution: tuple[int, int] | None = None,
    ) -> Iterator[Frame]:
        """Find the signs in a video, and follow each physical sign from frame to frame.

        Memory use does not grow with the video's length. A frame is yielded three frames after it
        was read, because a sign counts only once it has been seen again.

        Args:
            video: A file, a URL, a camera's number, an iterable of images, or an iterable of pairs
                of a time in seconds and an image.
            min_score: The lowest score to report. The default is the system's own threshold.
            min_size: The smallest sign to look for, in pixels. By default, frames of more than
                1.1 megapixels are searched at that size.
            classes: The names, ids or codes of the only classes to report.
            color: "rgb", or "bgr" for OpenCV's arrays: the order of an array's channels.
            start: The time of the first frame to read, in seconds.
            end: The time at which to stop, in seconds. The default is the end of the video.
            rate: Frames per second, for images that come without times.
            time_lapse: Whether to report a sign even if only one frame shows it.
            resolution: The width and height to ask of a camera. By default, its driver chooses.

        Yields:
            Each frame, with the signs in it and the signs whose tracks have just ended.

        Raises:
            InputError: Also after the last frame, if the video is cut off or badly damaged.
        """
        threshold = self.threshold(min_score)
        scale = _search_scale(min_size)
        class_ids = chosen_classes(classes, self.names)
        source = as_source(video, rate, color, resolution)
        searched = self._search_frames(source.frames(start, end), threshold, scale, time_lapse)
        for frame in track_signs(searched, threshold):
            # Classes are filtered after the vote, or one wrong frame would make a sign of its own.
            yield of_classes(frame, class_ids)
        source.require_whole()

    def threshold(self, min_score: float | None = None) -> float:
        """Return the lowest score that `detect` and `track` report.

        Args:
            min_score: A threshold to check and return. By default, the system's own is returned.
        """
        system = self._require_system()
        if min_score is None:
            return system.min_score
        if not 0 <= min_score <= 1:
            raise InputError(f"The lowest score is {min_score}. Give a number from 0 to 1.")
        return min_score

    def _require_system(self) -> System:
        if self._system is None:
            raise InputError(
                f"{self._folder} is a classifier, which cannot find signs in a photo. "
                "Give a system that uses it."
            )
        return self._system

    def _search_frames(
        self, frames: Iterable[SourceFrame], threshold: float, scale: float | None, time_lapse: bool
    ) -> Iterator[tuple[Frame, Transition]]:
        """Yield each frame with its detections, weak ones included, for the tracker."""
        system = self._require_system()
        full_search_interval = _FULL_SEARCH_SECONDS if can_search_near(system.detector) else 0
        shots = ShotDetector(time_lapse)
        last_full_search = -np.inf
        last_time = -np.inf
        signs: list[Detection] = []
        recent_signs: deque[list[Detection]] = deque(maxlen=_REMEMBERED_FRAMES)
        for index, time, pixels in frames:
            transition = shots.transition(time, pixels)
            is_continuous = 0 < time - last_time < _MAX_FRAME_GAP_SECONDS and not transition.is_jump
            is_search_due = time - last_full_search >= full_search_interval
            if is_continuous and not is_search_due and len(signs) <= _MAX_FOLLOWED_SIGNS:
                proposals = propose_near(system.detector, pixels, _boxes(signs))
            else:
                proposals = self._propose(pixels, scale or _video_scale(pixels), threshold)
                last_full_search = time
                if is_continuous:
                    # A weak proposal cannot start a track, so it matters only near a known sign.
                    is_strong = system.may_reach(proposals, threshold)
                    known = _boxes([sign for earlier in recent_signs for sign in earlier])
                    proposals = proposals.where(is_strong | is_near(proposals.boxes, known))
            signs = self._classify_proposals(pixels, proposals, WEAK_SHARE * threshold)
            recent_signs.append(signs)
            last_time = time
            yield Frame(index, time, pixels, detections=signs, passed=[]), transition

    def _propose(self, pixels: np.ndarray, scale: float, threshold: float) -> Proposals:
        """Run the detector on a resized copy, and return its boxes in pixels of the original."""
        height, width = pixels.shape[:2]
        scaled_width = max(round(width * scale), 1)
        scaled_height = max(round(height * scale), 1)
        system = self._require_system()
        proposals = system.detector.propose(resized(pixels, scaled_width, scaled_height))
        if system.may_have_dropped_signs(proposals, threshold):
            warnings.warn(
                "The detector reached its limit of signs per picture, so some may be missing. "
                "Cut the picture into parts.",
                stacklevel=1,
            )
        factors = (width / scaled_width, height / scaled_height) * 2
        return proposals._replace(boxes=proposals.boxes * factors)

    def _classify_proposals(
        self, pixels: np.ndarray, proposals: Proposals, threshold: float
    ) -> list[Detection]:
        found = self._require_system().classify(pixels, proposals, threshold)
        labels = self._classifier.labels
        boxes = found.boxes.round(1).tolist()
        scores = found.scores.round(6).tolist()
        return [
            Detection(
                box=tuple(box),
                class_id=class_id,
                name=labels[class_id].name,
                category=labels[class_id].category,
                score=score,
                code=self._codes[class_id],
            )
            for box, class_id, score in zip(boxes, found.class_ids.tolist(), scores, strict=True)
            if score >= threshold
        ]


def _boxes(signs: list[Detection]) -> np.ndarray:
    return np.reshape([sign.box for sign in signs], (-1, 4))


def _search_scale(min_size: int | None) -> float | None:
    """Return the scale at which a sign of `min_size` pixels is just large enough to be found."""
    if min_size is None:
        return None
    if min_size < SMALLEST_SIGN // 2:
        raise InputError(
            f"The smallest sign is set to {min_size} pixels. Give {SMALLEST_SIGN // 2} or more."
        )
    return SMALLEST_SIGN / min_size


def _video_scale(pixels: np.ndarray) -> float:
    height, width = pixels.shape[:2]
    return min(1, (_MAX_VIDEO_PIXELS / (height * width)) ** 0.5)
