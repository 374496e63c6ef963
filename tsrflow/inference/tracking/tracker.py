"""Give each physical sign one id over the frames of a video, and vote on its class.

A detection is strong if it reaches the threshold, and weak otherwise. A strong detection starts a
track, and a second one confirms it. A weak detection only keeps a track alive. Tracks that are
never confirmed are false detections, and are not reported.
"""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tsrflow.core.imaging.boxes import centres, sides
from tsrflow.inference.results import Detection, Frame, PassedSign
from tsrflow.inference.tracking.shots import Transition

DELAY = 3  # a track must be confirmed within this many frames, so frames come out this late
WEAK_SHARE = 0.3  # the lowest score of a weak detection, as a share of the threshold
# A confirmed track ends when its sign has been missing for longer than both of these.
_MAX_GAP_SECONDS = 1.0
_MAX_GAP_FRAMES = 5
# How far a detection may be from where a track expects its sign, in sizes of that sign.
_MAX_DISTANCE = 1.2  # after one frame; it grows slowly with the gap
_MAX_DISTANCE_IF_NEW = 3.0  # while the sign's motion is unknown
_MAX_DISTANCE_IF_OTHER_CLASS = 0.45  # signs on one pole are only one size apart
_MAX_LOG_GROWTH = 0.6
# After a jump, motion says nothing. A sign of the same class may be far away, and much larger.
_MAX_DISTANCE_AFTER_JUMP = 15.0
_LOG_GROWTHS_AFTER_JUMP = (-0.3, 1.5)
_MAX_JUMPS = 2  # that a track survives without a detection
_MAX_VOTING_SIZE = 64  # a larger sign is easier to classify, and has more votes, up to this size


def track_signs(frames: Iterable[tuple[Frame, Transition]], min_score: float) -> Iterator[Frame]:
    """Join the detections of consecutive frames into tracks.

    Args:
        frames: Each frame with its strong and weak detections, and how it follows the last one.
        min_score: The threshold from which a detection is strong.

    Yields:
        The same frames, DELAY frames late. Each keeps only the strong detections of confirmed
        tracks, with the track's number and the class that leads its vote so far.
    """
    tracker = _Tracker(min_score)
    for frame, transition in frames:
        tracker.add(frame, transition)
        if len(tracker.delayed) > DELAY:
            yield tracker.release_frame()
    yield from tracker.release_rest()


def _state(detection: Detection) -> np.ndarray:
    """Return a box's centre x, its centre y, and the logarithm of its size."""
    box = np.array(detection.box)
    return np.append(centres(box), np.log(np.maximum(sides(box), 1)).mean())


@dataclass(eq=False)
class _Track:
    first_frame: int
    first_time: float
    last_frame: int
    last_time: float
    state: np.ndarray  # of the last detection
    shot: int
    jumps: int = 0  # since the last detection
    velocity: np.ndarray | None = None  # the change of the state per frame
    number: int | None = None  # given when the track is confirmed
    strong_detections: int = 0
    votes: dict[int, float] = field(default_factory=lambda: defaultdict(float))  # by class id
    best: dict[int, Detection] = field(default_factory=dict)  # by class id

    def cost(self, detection: Detection, frame: Frame) -> float:
        """Return how badly a detection fits this track. It may belong to it if that is below 1."""
        if self.jumps:
            return self._cost_after_jump(detection)
        gap = frame.index - self.last_frame
        if self.velocity is None:
            expected = self.state
            max_distance = _MAX_DISTANCE_IF_NEW
        else:
            expected = self.state + gap * self.velocity
            max_distance = _MAX_DISTANCE * min(gap, 9) ** 0.4
        if detection.class_id not in self.votes:
            max_distance = _MAX_DISTANCE_IF_OTHER_CLASS
        dx, dy, log_growth = _state(detection) - expected
        if abs(log_growth) > _MAX_LOG_GROWTH:
            return np.inf
        return float(np.hypot(dx, dy) / self._size / max_distance)

    def _cost_after_jump(self, detection: Detection) -> float:
        dx, dy, log_growth = _state(detection) - self.state
        lowest, highest = _LOG_GROWTHS_AFTER_JUMP
        if detection.class_id not in self.votes or not lowest < log_growth < highest:
            return np.inf
        return float(np.hypot(dx, dy) / self._size / _MAX_DISTANCE_AFTER_JUMP)

    @property
    def _size(self) -> float:
        return np.exp(self.state[2])

    def add(self, detection: Detection, frame: Frame) -> None:
        """Move the track to a detection, and count that detection's vote."""
        state = _state(detection)
        gap = frame.index - self.last_frame
        if self.jumps:
            self.velocity = None
            self.jumps = 0
        elif gap:
            moved = (state - self.state) / gap
            self.velocity = moved if self.velocity is None else (self.velocity + moved) / 2
        self.state = state
        self.last_frame = frame.index
        self.last_time = frame.time
        self.votes[detection.class_id] += detection.score * min(self._size, _MAX_VOTING_SIZE)
        best = self.best.get(detection.class_id)
        if best is None or detection.score > best.score:
            self.best[detection.class_id] = detection

    def has_ended(self, frame: Frame) -> bool:
        if self.jumps > _MAX_JUMPS:
            return True
        if self.number is None:
            return frame.index - self.first_frame > DELAY
        return (
            frame.time - self.last_time > _MAX_GAP_SECONDS
            and frame.index - self.last_frame > _MAX_GAP_FRAMES
        )

    def winner(self) -> Detection:
        """Return the best detection of the class with the most votes."""
        return self.best[max(self.votes, key=self.votes.__getitem__)]

    def as_passed(self) -> PassedSign:
        assert self.number is not None
        winner = self.winner()
        return PassedSign(
            track=self.number,
            class_id=winner.class_id,
            name=winner.name,
            category=winner.category,
            score=winner.score,
            first_time=self.first_time,
            last_time=self.last_time,
            first_frame=self.first_frame,
            last_frame=self.last_frame,
            frames=self.strong_detections,
            code=winner.code,
        )


class _DelayedFrame(NamedTuple):
    frame: Frame
    strong: list[tuple[Detection, _Track]]  # its strong detections, each with its track


class _Tracker:
    """The open tracks of a video, and the frames that wait for those to be confirmed."""

    def __init__(self, min_score: float) -> None:
        self.delayed: deque[_DelayedFrame] = deque()
        self._min_score = min_score
        self._open: list[_Track] = []
        self._ended: list[_Track] = []  # and not reported yet
        self._numbers = itertools.count(1)
        # The tracks in the last frame, if a jump came before it. If another jump follows, their
        # signs have no second chance to be seen, so one detection confirms them.
        self._seen_after_jump: list[_Track] = []

    def add(self, frame: Frame, transition: Transition) -> None:
        if transition.is_jump:
            self._confirm(self._seen_after_jump)
            for track in self._open:
                track.jumps += 1
        self._ended += [track for track in self._open if track.has_ended(frame)]
        self._open = [track for track in self._open if track not in self._ended]
        strong = self._extend_tracks(frame, transition.shot)
        seen = [track for _, track in strong]
        self._confirm(track for track in seen if track.strong_detections > 1)
        self._seen_after_jump = seen if transition.is_jump else []
        self.delayed.append(_DelayedFrame(frame, strong))

    def release_frame(self) -> Frame:
        """Return the oldest delayed frame, with its confirmed signs."""
        frame, strong = self.delayed.popleft()
        detections = [
            replace(track.winner(), box=detection.box, score=detection.score, track=track.number)
            for detection, track in strong
            if track.number is not None
        ]
        passed = [track.as_passed() for track in self._ended if track.number is not None]
        self._ended.clear()
        return replace(frame, detections=detections, passed=passed)

    def release_rest(self) -> Iterator[Frame]:
        """Yield the delayed frames at the end of the video. The last one ends every track."""
        self._confirm(self._seen_after_jump)
        while self.delayed:
            if len(self.delayed) == 1:
                self._ended += self._open
            yield self.release_frame()

    def _extend_tracks(self, frame: Frame, shot: int) -> list[tuple[Detection, _Track]]:
        """Add each detection to its track, or to a new one, and return the strong ones."""
        matched = self._match(frame, [track for track in self._open if track.shot == shot])
        strong = []
        for index, detection in enumerate(frame.detections):
            is_strong = detection.score >= self._min_score
            if index in matched:
                track = matched[index]
            elif is_strong:
                track = self._start_track(detection, frame, shot)
            else:
                continue
            track.add(detection, frame)
            if is_strong:
                track.strong_detections += 1
                strong.append((detection, track))
        return strong

    def _start_track(self, detection: Detection, frame: Frame, shot: int) -> _Track:
        track = _Track(
            first_frame=frame.index,
            first_time=frame.time,
            last_frame=frame.index,
            last_time=frame.time,
            state=_state(detection),
            shot=shot,
        )
        self._open.append(track)
        return track

    def _match(self, frame: Frame, tracks: list[_Track]) -> dict[int, _Track]:
        """Return the track of each detection that has one, by the detection's index.

        Pairs are taken greedily: strong detections before weak ones, and then by their cost.
        """
        pairs = []
        for index, detection in enumerate(frame.detections):
            is_weak = detection.score < self._min_score
            for track_index, track in enumerate(tracks):
                cost = track.cost(detection, frame)
                if cost < 1:
                    pairs.append((is_weak, cost, index, track_index))
        matched: dict[int, _Track] = {}
        for _, _, index, track_index in sorted(pairs):
            if index not in matched and tracks[track_index] not in matched.values():
                matched[index] = tracks[track_index]
        return matched

    def _confirm(self, tracks: Iterable[_Track]) -> None:
        for track in tracks:
            if track.number is None:
                track.number = next(self._numbers)
