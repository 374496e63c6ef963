"""What is known about each class: name, shape, scoring category, group and mirror image."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Label:
    """One class of a data set. Its id is its position in the label set.

    Attributes:
        name: What outputs and reports call the class.
        shape: The sign's outline, such as "circle", for the detectors that search by shape.
        category: Detection is scored per category. The category "other" is not scored.
        group: Classification accuracy is broken down per group.
        mirror: The id of the class that a left-right flip gives, if there is one.
    """

    name: str
    shape: str | None = None
    category: str = "other"
    group: str | None = None
    mirror: int | None = None


LabelSet = tuple[Label, ...]
OWN_CATEGORY = "sign"  # the category of every class in a user's data set
NO_KNOWN_SIGN = "no known sign"  # the last class of synthetic scenes, for signs outside all others


def labels_to_json(labels: LabelSet) -> list[dict[str, Any]]:
    """Return the labels in the form that data sets and models store."""
    return [asdict(label) for label in labels]


def labels_from_json(items: Iterable[dict[str, Any]]) -> LabelSet:
    """Rebuild the labels that `labels_to_json` has stored."""
    return tuple(Label(**item) for item in items)


def _by_class_id(members: dict[str, Sequence[int]]) -> dict[int, str]:
    return {class_id: key for key, class_ids in members.items() for class_id in class_ids}


_GERMAN_NAMES = (
    *(f"speed limit {speed}" for speed in (20, 30, 50, 60, 70, 80)),
    "end of speed limit 80", "speed limit 100", "speed limit 120", "no overtaking",
    "no overtaking by trucks", "priority at next junction", "priority road", "give way", "stop",
    "no vehicles", "no trucks", "no entry", "general danger", "bend left", "bend right",
    "double bend", "uneven road", "slippery road", "road narrows", "road works", "traffic signals",
    "pedestrians", "children", "cyclists", "snow or ice", "wild animals", "end of all limits",
    "turn right", "turn left", "ahead only", "ahead or right", "ahead or left", "keep right",
    "keep left", "roundabout", "end of no overtaking", "end of no overtaking by trucks",
)  # fmt: skip
_SPEEDS = (*range(6), 7, 8)
_BANS = (9, 10, 15, 16)
_DANGER = (11, *range(18, 32))
_MANDATORY = range(33, 41)
_GERMAN_CATEGORIES = _by_class_id(
    {"prohibitory": _SPEEDS + _BANS, "danger": _DANGER, "mandatory": _MANDATORY}
)
_GERMAN_GROUPS = _by_class_id(
    {
        "speed_limit": _SPEEDS,
        "prohibitory": _BANS,
        "derestriction": (6, 32, 41, 42),
        "mandatory": _MANDATORY,
        "danger": _DANGER,
        "unique": (12, 13, 14, 17),
    }
)
# "circle" and "triangle" are the 20 and 15 classes that the shape-based papers cover.
_GERMAN_SHAPES = _by_class_id(
    {
        "circle": (*_SPEEDS, *_BANS, *_MANDATORY),
        "triangle": _DANGER,
        "diamond": (12,),
        "octagon": (14,),
    }
)
_SYMMETRIC = (11, 12, 13, 15, 17, 18, 22, 26, 30, 35)
_MIRROR_PAIRS = {19: 20, 33: 34, 36: 37, 38: 39}
_GERMAN_MIRRORS = {
    **{class_id: class_id for class_id in _SYMMETRIC},
    **_MIRROR_PAIRS,
    **{right: left for left, right in _MIRROR_PAIRS.items()},
}

# The 43 classes of GTSRB and GTSDB.
GERMAN: LabelSet = tuple(
    Label(
        name,
        shape=_GERMAN_SHAPES.get(class_id),
        category=_GERMAN_CATEGORIES.get(class_id, "other"),
        group=_GERMAN_GROUPS[class_id],
        mirror=_GERMAN_MIRRORS.get(class_id),
    )
    for class_id, name in enumerate(_GERMAN_NAMES)
)

# The publisher numbers these classes and gives them no names.
BELGIAN: LabelSet = tuple(Label(f"belgian {class_id:02}") for class_id in range(62))

# LISA's class names per (shape, category).
_LISA_TAGS = {
    ("diamond", "warning"): (
        "addedLane", "curveLeft", "curveRight", "dip", "intersection", "laneEnds", "merge",
        "pedestrianCrossing", "roundabout", "signalAhead", "slow", "stopAhead", "thruMergeLeft",
        "thruMergeRight", "thruTrafficMergeLeft", "turnLeft", "turnRight", "yieldAhead",
    ),
    ("rectangle", "speed_limit"): (
        *(f"speedLimit{speed}" for speed in (15, 25, 30, 35, 40, 45, 50, 55, 65)),
        "speedLimitUrdbl",
    ),
    ("rectangle", "other"): (
        *(f"rampSpeedAdvisory{speed}" for speed in (20, 35, 40, 45, 50, "Urdbl")),
        "doNotEnter", "doNotPass", "keepRight", "noLeftTurn", "noRightTurn", "rightLaneMustTurn",
        "schoolSpeedLimit25", "truckSpeedLimit55", "zoneAhead25", "zoneAhead45",
    ),
    ("octagon", "stop"): ("stop",),
    (None, "other"): ("school", "yield"),
}  # fmt: skip


def lisa_labels(tags: Iterable[str]) -> LabelSet:
    """Return all 47 classes of LISA in name order, followed by any other of the given tags.

    All 47 are always listed, so that a class has the same id in every subset of LISA.
    """
    known = {
        tag: Label(tag, shape=shape, category=category, group=category)
        for (shape, category), members in _LISA_TAGS.items()
        for tag in members
    }
    others = sorted(set(tags) - set(known))
    return (*(known[tag] for tag in sorted(known)), *(Label(tag) for tag in others))
