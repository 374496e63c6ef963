"""Give each physical sign one id over the frames of a video, and vote on its class."""

import dataclasses
import itertools
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.inference.results import Detection, Frame, PassedSign
from tsrflow.inference.tracking.shots import Step

# A sign must be seen again within this many frames, or it was a ghost. Frames come out this late.
DELAY = 3
WEAK_SHARE = 0.3  # of the threshold: enough to keep a track alive, not to start or show one
_MAX_GAP_SECONDS, _MIN_GAP_FRAMES = 1.0, 5
# How far a sign may be from where it was expected, in its own sizes.
_REACH, _REACH_OF_NEW, _REACH_OF_OTHER_CLASS = 1.2, 3.0, 0.45
_MAX_LOG_GROWTH = 0.6
# Over a leap, motion says nothing: a sign of the same class may be far off, and much nearer.
_LEAP_REACH, _LEAP_LOG_GROWTHS, _MAX_LEAPS = 15.0, (-0.3, 1.5), 2


def _state(detection: Detection) -> np.ndarray:
    box = np.array(detection.box)
    return np.append(centres(box), np.log(np.maximum(sides(box), 1)).mean())


@dataclass(eq=False)
class _Track:
    first: tuple[int, float]  # frame and time
    last: tuple[int, float]
    state: np.ndarray  # centre, and logarithm of the size
    shot: int
    leaps: int = 0  # since it was last seen
    velocity: np.ndarray | None = None  # a frame
    number: int | None = None  # once it is confirmed
    sightings: int = 0
    votes: Counter[int] = field(default_factory=Counter)
    best: dict[int, Detection] = field(default_factory=dict)  # of each class

    def cost(self, detection: Detection, frame: int) -> float:
        """Below 1 where the detection may be this sign."""
        if self.leaps:
            change, (least, most) = _state(detection) - self.state, _LEAP_LOG_GROWTHS
            if detection.class_id not in self.votes or not least < change[2] < most:
                return np.inf
            return float(np.hypot(*change[:2]) / np.exp(self.state[2]) / _LEAP_REACH)
        gap = frame - self.last[0]
        expected = self.state if self.velocity is None else self.state + gap * self.velocity
        change = _state(detection) - expected
        reach = _REACH_OF_NEW if self.velocity is None else _REACH * min(gap, 9) ** 0.4
        if detection.class_id not in self.votes:  # signs on one pole are a size apart
            reach = _REACH_OF_OTHER_CLASS
        if abs(change[2]) > _MAX_LOG_GROWTH:
            return np.inf
        return float(np.hypot(*change[:2]) / np.exp(self.state[2]) / reach)

    def add(self, detection: Detection, frame: int, time: float, is_strong: bool) -> None:
        state = _state(detection)
        if self.leaps:
            self.velocity, self.leaps = None, 0
        elif gap := frame - self.last[0]:
            moved = (state - self.state) / gap
            self.velocity = moved if self.velocity is None else (self.velocity + moved) / 2
        self.state, self.last = state, (frame, time)
        self.sightings += is_strong
        # A near sign is easier to read than a far one.
        self.votes[detection.class_id] += detection.score * min(np.exp(state[2]), 64)  # type: ignore[assignment]
        rival = self.best.setdefault(detection.class_id, detection)
        self.best[detection.class_id] = max(rival, detection, key=lambda one: one.score)

    def winner(self) -> Detection:
        return self.best[self.votes.most_common(1)[0][0]]

    def passed(self) -> PassedSign:
        assert self.number is not None
        won, (first, start), (last, end) = self.winner(), self.first, self.last
        sign = won.class_id, won.name, won.category, won.score
        return PassedSign(self.number, *sign, start, end, first, last, self.sightings, won.code)


def track_signs(frames: Iterable[tuple[Frame, Step]], min_score: float) -> Iterator[Frame]:
    """The same frames, with only confirmed signs, each under its track's number and vote."""
    tracks: list[_Track] = []
    waiting: deque[tuple[Frame, list[tuple[Detection, _Track]]]] = deque()
    ended: list[_Track] = []
    numbers = itertools.count(1)

    def release() -> Frame:
        frame, sightings = waiting.popleft()
        shown = [
            dataclasses.replace(track.winner(), box=seen.box, score=seen.score, track=track.number)
            for seen, track in sightings
            if track.number is not None
        ]
        passed = [track.passed() for track in ended if track.number is not None]
        ended.clear()
        return dataclasses.replace(frame, detections=shown, passed=passed)

    def confirm(some: Iterable[_Track]) -> None:
        for track in some:
            track.number = track.number or next(numbers)

    # What shows in a frame between two leaps has no second chance to be seen.
    after_leap: list[_Track] = []
    for frame, step in frames:
        if step.is_leap:
            confirm(after_leap)
            for known in tracks:
                known.leaps += 1
        ended += [track for track in tracks if _has_ended(track, frame)]
        tracks = [track for track in tracks if track not in ended]
        owners = _match([track for track in tracks if track.shot == step.shot], frame, min_score)
        sightings = []
        for index, detection in enumerate(frame.detections):
            is_strong, track = detection.score >= min_score, owners.get(index)
            if track is None and is_strong:
                now = frame.index, frame.time
                tracks.append(track := _Track(now, now, _state(detection), step.shot))
            if track is not None:
                track.add(detection, frame.index, frame.time, is_strong)
                sightings += [(detection, track)] * is_strong
        confirm(track for _, track in sightings if track.sightings > 1)
        after_leap = [track for _, track in sightings if step.is_leap]
        waiting.append((frame, sightings))
        if len(waiting) > DELAY:
            yield release()
    confirm(after_leap)
    while waiting:
        if len(waiting) == 1:
            ended += tracks
        yield release()


def _has_ended(track: _Track, frame: Frame) -> bool:
    if track.leaps > _MAX_LEAPS:
        return True
    if track.number is None:
        return frame.index - track.first[0] > DELAY
    is_late = frame.time - track.last[1] > _MAX_GAP_SECONDS
    return is_late and frame.index - track.last[0] > _MIN_GAP_FRAMES


def _match(tracks: list[_Track], frame: Frame, min_score: float) -> dict[int, _Track]:
    """Greedily: strong detections before weak ones, and the nearest first."""
    pairs = sorted(
        (detection.score < min_score, cost, index, place)
        for index, detection in enumerate(frame.detections)
        for place, track in enumerate(tracks)
        if (cost := track.cost(detection, frame.index)) < 1
    )
    owners: dict[int, _Track] = {}
    for _, _, index, place in pairs:
        if index not in owners and tracks[place] not in owners.values():
            owners[index] = tracks[place]
    return owners
