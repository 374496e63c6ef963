"""Choose the pictures for `detect --save`: every photo, and a few frames of each track."""

import hashlib
import os
import time
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from tsrflow.core.imaging.headers import jpeg_orientation
from tsrflow.core.imaging.images import HEIF_SUFFIXES, JPEG_SUFFIXES, encode
from tsrflow.core.io.storage import writing
from tsrflow.inference.inputs.opening import Photo
from tsrflow.inference.outputs.names import safe_name
from tsrflow.inference.results import Detection, Frame, PassedSign

_IDENTITY_BYTES = 2**20  # from each end of a video


@dataclass(slots=True)
class Sample:
    """One picture of the saved data set, with its signs.

    `detect` knows no `split` and no `regions`. They are for saving a labelled data set again.
    """

    stem: str  # its name in the data set, without a suffix
    file: Path  # the temporary file that holds the picture
    size: tuple[int, int]  # width and height
    signs: list[Detection]
    source: str  # the photo or video that it comes from
    frame: int | None = None
    time: float | None = None
    split: Literal["train", "validation", "test"] | None = None
    # Ignore regions, each as its box and its class id, which may be unknown.
    regions: list[tuple[tuple[int, int, int, int], int | None]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.stem + self.file.suffix

    @property
    def lowest_score(self) -> float | None:
        return min((sign.score for sign in self.signs), default=None)


def source_stem(stem: str, content: bytes) -> str:
    """Append a short digest of the content to a name, since cameras reuse their files' names."""
    return f"{safe_name(stem)}-{hashlib.sha256(content).hexdigest()[:8]}"


def video_identity(place: object) -> bytes:
    """Return bytes that identify a video file wherever it is moved, without reading all of it.

    A stream, pipe or camera cannot be read twice, so it gets a new identity each time.
    """
    if not (isinstance(place, Path) and place.is_file()):
        return ascii((str(place), time.time_ns())).encode()
    with place.open("rb") as file:
        head = file.read(_IDENTITY_BYTES)
        size = file.seek(0, os.SEEK_END)
        tail_offset = file.seek(max(size - _IDENTITY_BYTES, 0))
        return head + file.read() + str(tail_offset).encode()


class Samples:
    """The samples of a run. Their pictures are kept in a temporary folder, and not in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file_count = 0
        self._by_stem: dict[str, Sample] = {}

    def store(self, encoded: bytes, suffix: str) -> Path:
        """Write a picture to a temporary file, and return that file."""
        self._file_count += 1
        file = self._folder / f"{self._file_count}{suffix}"
        with writing(self._folder.parent):
            file.write_bytes(encoded)
        return file

    def add(self, sample: Sample) -> None:
        """Add a sample. It replaces an earlier one of the same name, which has the same content."""
        self._by_stem[sample.stem.casefold()] = sample

    def add_photo(self, name: Path, source: str, photo: Photo, signs: list[Detection]) -> None:
        """Add a photo, upright and as a JPEG or PNG, which every labelling tool can show."""
        is_jpeg = photo.encoded.startswith(b"\xff\xd8")
        is_lossy = is_jpeg or name.suffix.lower() in JPEG_SUFFIXES + HEIF_SUFFIXES
        suffix = ".jpg" if is_lossy else ".png"
        is_upright_jpeg = is_jpeg and jpeg_orientation(photo.encoded) == 1
        encoded = photo.encoded if is_upright_jpeg else encode(photo.pixels, suffix)
        sample = Sample(
            stem=source_stem(name.stem, photo.encoded),
            file=self.store(encoded, suffix),
            size=_size(photo.pixels),
            signs=signs,
            source=source,
        )
        self.add(sample)

    def least_certain_first(self) -> list[Sample]:
        """Return the samples in the order of their lowest scores. Those with no sign come last."""
        return sorted(
            self._by_stem.values(), key=lambda sample: (not sample.signs, sample.lowest_score or 0)
        )


class _KeyFrames:
    """The frames in which one track's sign is first seen, is least certain, and is largest."""

    def __init__(self, frame: Frame) -> None:
        self.first = self.least_certain = self.largest = frame
        self._lowest_score = np.inf
        self._largest_area = -np.inf

    def update(self, frame: Frame, sign: Detection) -> None:
        if sign.score < self._lowest_score:
            self._lowest_score = sign.score
            self.least_certain = frame
        x1, y1, x2, y2 = sign.box
        area = (x2 - x1) * (y2 - y1)
        if area >= self._largest_area:
            self._largest_area = area
            self.largest = frame


class FramePicker:
    """Picks up to three frames per track of one video, and adds them to the samples.

    Args:
        samples: Receives the frames when `finish` is called.
        stem: The start of each frame's name.
        source: The video's name.
        class_ids: The classes to save.
    """

    def __init__(self, samples: Samples, stem: str, source: str, class_ids: set[int]) -> None:
        self._samples = samples
        self._stem = stem
        self._source = source
        self._class_ids = class_ids
        self._open_tracks: dict[int | None, _KeyFrames] = {}
        self._ended_tracks: dict[int | None, PassedSign] = {}
        self._picked: dict[int, Sample] = {}  # by the frame's number

    def add(self, frame: Frame) -> None:
        """Take the next frame, with the signs of all classes. Do not draw on its pixels later."""
        for sign in frame.detections:
            self._open_tracks.setdefault(sign.track, _KeyFrames(frame)).update(frame, sign)
        for passed in frame.passed:
            self._ended_tracks[passed.track] = passed
            key_frames = self._open_tracks.pop(passed.track, None)
            if key_frames and passed.class_id in self._class_ids:
                for picked in (key_frames.first, key_frames.least_certain, key_frames.largest):
                    self._pick(picked)

    def _pick(self, frame: Frame) -> None:
        if frame.index not in self._picked:
            self._picked[frame.index] = Sample(
                stem="",  # it holds the clip's number, which is known only at the end
                file=self._samples.store(encode(frame.pixels, ".jpg"), ".jpg"),
                size=_size(frame.pixels),
                signs=frame.detections,
                source=self._source,
                frame=frame.index,
                time=frame.time,
            )

    def finish(self) -> None:
        """Name the picked frames by their clips, and give each sign its track's final class.

        A clip is a run of tracks that overlap in time, so no physical sign is in two clips.
        """
        tracks = deque(sorted(self._ended_tracks.values(), key=lambda track: track.first_frame))
        clip = 0
        clip_end = -1
        for index, sample in sorted(self._picked.items()):
            if index > clip_end:
                clip += 1
            while tracks and tracks[0].first_frame <= max(index, clip_end):
                clip_end = max(clip_end, tracks.popleft().last_frame)
            signs = [self._with_voted_class(sign) for sign in sample.signs]
            sample.signs = [sign for sign in signs if sign.class_id in self._class_ids]
            sample.stem = f"{self._stem}.clip{clip}.frame{index}"
            self._samples.add(sample)

    def _with_voted_class(self, sign: Detection) -> Detection:
        track = self._ended_tracks[sign.track]
        return replace(sign, class_id=track.class_id, name=track.name)


def _size(pixels: np.ndarray) -> tuple[int, int]:
    return pixels.shape[1], pixels.shape[0]
