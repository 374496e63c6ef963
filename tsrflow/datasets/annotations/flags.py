"""The flags by which any format marks a box as an ignore region."""

from collections.abc import Collection, Mapping
from typing import Any

from tsrflow.datasets.raw.structured import is_true

DIFFICULT = "difficult"
CROWD = "crowd"
# The names of the flags, by the reason that is stored with the region.
FLAG_NAMES = {
    CROWD: ("iscrowd", "is_crowd", "crowd", "isgroupof"),
    "ignore": ("ignore", "ignored"),
    DIFFICULT: ("difficult",),
}
_REASONS = {name: reason for reason, names in FLAG_NAMES.items() for name in names}
# Many formats have these. They describe a sign, and change neither its box nor its class.
_DESCRIPTIVE = ("occluded", "truncated", "pose", "keyframe")
_UNSET: tuple[object, ...] = (None, "", "false", False, [], {})


def reason_to_ignore(fields: Mapping[str, Any]) -> str | None:
    """Return why an annotation with these fields is an ignore region, or None if it is a sign."""
    for name, value in fields.items():
        if name.lower() in _REASONS and is_true(value):
            return _REASONS[name.lower()]
    return None


def unread_fields(fields: Mapping[str, Any], read: Collection[str] = ()) -> list[str]:
    """Return the names of the fields that have a value, and are neither flags nor among `read`."""
    known = {*read, *_REASONS, *_DESCRIPTIVE}
    return [
        name for name, value in fields.items() if name.lower() not in known and value not in _UNSET
    ]
