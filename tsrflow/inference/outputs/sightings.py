"""The points of the map, and how several passes of one sign become one point."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tsrflow.inference.geometry.locating import Estimate
from tsrflow.inference.geometry.merging import Relation, merge
from tsrflow.inference.inputs.route import Position
from tsrflow.inference.results import Detection, PassedSign

_SAME_PASS_SECONDS = 10  # two tracks that are this close may be one broken track


@dataclass(frozen=True, kw_only=True)
class Sighting:
    """One sign in one photo, or one track of a video.

    Attributes:
        sign: What was detected.
        source: The name of the photo or video.
        camera: Where the camera was when it last saw the sign.
        time: When that was, in UTC and as text, if a GPS receiver's clock tells.
        crop: Its best picture, as a WebP file.
        span: In a video, the route's times at which it was first and last seen.
        estimate: Where it stands, with `--locate`.
        passes: How many passes or photos have been merged into this one.
    """

    sign: Detection | PassedSign
    source: str
    camera: Position
    time: str | None
    crop: bytes
    span: tuple[float, float] | None = None
    estimate: Estimate | None = None
    passes: int = 1


def merge_passes(sightings: Sequence[Sighting]) -> list[Sighting]:
    """Join the located sightings of each sign. The most exact of them stands for the others."""
    by_class = defaultdict(list)
    for sighting in sightings:
        by_class[sighting.sign.class_id].append(sighting)
    merged = []
    for alike in by_class.values():
        estimates = [sighting.estimate for sighting in alike if sighting.estimate]
        for estimate, members in merge(estimates, functools.partial(_relation, alike)):
            best = alike[min(members, key=lambda member: estimates[member].error)]
            passes = _count_passes([alike[member] for member in members])
            merged.append(replace(best, estimate=estimate, passes=passes))
    return merged


def _relation(sightings: Sequence[Sighting], first: int, second: int) -> Relation:
    """Signs that one picture shows together are distinct, like a pair on both sides of a road."""
    one, other = sightings[first], sightings[second]
    if one.source != other.source:
        return "other pass"  # even within a pass, since each file's clock has an error of its own
    if not one.span or not other.span:
        return "distinct"
    pause = max(one.span[0], other.span[0]) - min(one.span[1], other.span[1])
    if pause <= 0:
        return "distinct"
    return "same pass" if pause < _SAME_PASS_SECONDS else "other pass"


def _count_passes(sightings: Sequence[Sighting]) -> int:
    """Count each photo, and each run of tracks that overlap or follow each other closely."""
    count = 0
    ends: dict[str, float] = defaultdict(lambda: -math.inf)  # of the latest pass, by clock
    for sighting in sorted(sightings, key=lambda sighting: sighting.span or ()):
        if not sighting.span:
            count += 1
            continue
        # A dash cam starts a new file every minute or so, also in the middle of a pass.
        clock = "UTC" if sighting.time else sighting.source
        start, end = sighting.span
        if start - ends[clock] >= _SAME_PASS_SECONDS:
            count += 1
        ends[clock] = max(ends[clock], end)
    return count
