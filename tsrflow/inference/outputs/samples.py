"""The pictures that are worth labelling: each photo, and a few frames of each track."""

import hashlib
import os
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tsrflow.core.imaging.headers import jpeg_orientation
from tsrflow.core.imaging.images import HEIF_SUFFIXES, JPEG_SUFFIXES, encode
from tsrflow.core.io.storage import writing
from tsrflow.inference.inputs.opening import Photo
from tsrflow.inference.outputs.names import safe_name
from tsrflow.inference.results import Detection, Frame, PassedSign

_IDENTITY_BYTES = 2**20


@dataclass(slots=True)
class Sample:
    stem: str
    file: Path  # where its picture waits
    size: tuple[int, int]
    signs: list[Detection]
    source: str
    frame: int | None = None
    time: float | None = None

    @property
    def name(self) -> str:
        return self.stem + self.file.suffix

    @property
    def lowest_score(self) -> float | None:
        return min((sign.score for sign in self.signs), default=None)


def source_stem(stem: str, content: bytes) -> str:
    """Cards number their files alike, so a name alone would join strangers."""
    return f"{safe_name(stem)}-{hashlib.sha256(content).hexdigest()[:8]}"


def video_identity(place: object) -> bytes:
    """For a file, the same wherever it is moved. What cannot be read twice is new each time."""
    if not (isinstance(place, Path) and place.is_file()):
        return ascii((str(place), time.time_ns())).encode()
    with place.open("rb") as file:
        start = file.read(_IDENTITY_BYTES)
        end = file.seek(max(file.seek(0, os.SEEK_END) - _IDENTITY_BYTES, 0))
        return start + file.read() + str(end).encode()


class Samples:
    """Pictures wait in `folder`, so that memory holds only their labels."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._count = folder, 0
        self._kept: dict[str, Sample] = {}

    def store(self, encoded: bytes, suffix: str) -> Path:
        self._count += 1
        with writing(self._folder.parent):
            (file := self._folder / f"{self._count}{suffix}").write_bytes(encoded)
        return file

    def add(self, sample: Sample) -> None:
        self._kept[sample.stem.casefold()] = sample

    def add_photo(self, name: Path, source: str, photo: Photo, signs: list[Detection]) -> None:
        """Upright, and in a format that every labelling tool shows."""
        is_jpeg = photo.encoded.startswith(b"\xff\xd8")
        is_lossy = is_jpeg or name.suffix.lower() in JPEG_SUFFIXES + HEIF_SUFFIXES
        suffix = ".jpg" if is_lossy else ".png"
        is_fit = is_jpeg and jpeg_orientation(photo.encoded) == 1
        file = self.store(photo.encoded if is_fit else encode(photo.pixels, suffix), suffix)
        stem = source_stem(name.stem, photo.encoded)
        self.add(Sample(stem, file, _size(photo.pixels), signs, source))

    def least_certain_first(self) -> list[Sample]:
        """Photos with no sign come last."""
        return sorted(self._kept.values(), key=lambda one: (not one.signs, one.lowest_score or 0))


class FramePicker:
    """Keeps three frames of a track: its first, its least certain and its nearest."""

    def __init__(self, samples: Samples, stem: str, source: str, class_ids: set[int]) -> None:
        self._samples, self._stem, self._source, self._class_ids = samples, stem, source, class_ids
        self._best: dict[int | None, list[tuple[Any, Frame]]] = {}  # of the tracks that go on
        self._kept: dict[int, Sample] = {}
        self._passed: dict[int | None, PassedSign] = {}

    def see(self, frame: Frame) -> None:
        """With the signs of all classes. Its pixels must not be drawn on afterwards."""
        for sign in frame.detections:
            x1, y1, x2, y2 = sign.box
            merits = -frame.index, -sign.score, ((x2 - x1) * (y2 - y1), frame.index)
            offers = [(merit, frame) for merit in merits]
            rivals = zip(self._best.get(sign.track, offers), offers, strict=True)
            self._best[sign.track] = [max(pair, key=lambda one: one[0]) for pair in rivals]
        for passed in frame.passed:
            self._passed[passed.track] = passed
            for _, best in self._best.pop(passed.track, []):
                if passed.class_id in self._class_ids and best.index not in self._kept:
                    file = self._samples.store(encode(best.pixels, ".jpg"), ".jpg")
                    about = _size(best.pixels), best.detections, self._source
                    self._kept[best.index] = Sample("", file, *about, best.index, best.time)

    def finish(self) -> None:
        """A clip is a run of tracks that overlap in time, so no track lies in two."""
        spans = sorted((sign.first_frame, sign.last_frame) for sign in self._passed.values())
        clip, clip_end, spans_read = 0, -1, 0
        for index, sample in sorted(self._kept.items()):
            clip += index > clip_end
            while spans_read < len(spans) and spans[spans_read][0] <= max(index, clip_end):
                clip_end, spans_read = max(clip_end, spans[spans_read][1]), spans_read + 1
            signs = [self._as_voted(sign) for sign in sample.signs]
            sample.signs = [sign for sign in signs if sign.class_id in self._class_ids]
            sample.stem = f"{self._stem}.clip{clip}.frame{index}"
            self._samples.add(sample)

    def _as_voted(self, sign: Detection) -> Detection:
        vote = self._passed[sign.track]
        return replace(sign, class_id=vote.class_id, name=vote.name)


def _size(pixels: np.ndarray) -> tuple[int, int]:
    return pixels.shape[1], pixels.shape[0]
