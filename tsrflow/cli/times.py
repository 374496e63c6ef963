"""Parse the times in command-line flags. Each function takes the flag's name, for its message."""

import re
from datetime import datetime

from tsrflow.core.errors import InputError

_MAX_INTERVAL_SECONDS = 3600
_SECONDS = r"(?:[0-9]{1,10}(?:\.[0-9]*)?|\.[0-9]+)"
_DURATION = re.compile(rf"(?:[0-9]{{1,4}}:){{0,2}}{_SECONDS}")
# M:SS is not accepted here: +02:00 could be hours, as in a time zone, or minutes, as in --start.
_OFFSET = re.compile(rf"(?P<sign>[+-]?)(?P<duration>(?:[0-9]{{1,4}}:[0-9]{{2}}:)?{_SECONDS})")


def parse_seconds(flag: str, text: str) -> float:
    """Return the seconds in a duration that is written as seconds, M:SS or H:MM:SS."""
    if not _DURATION.fullmatch(text):
        raise InputError(f"{flag} is '{text}'. Give seconds, M:SS or H:MM:SS.")
    parts = reversed(text.split(":"))
    return sum(float(part) * 60**power for power, part in enumerate(parts))


def parse_interval(flag: str, text: str) -> float:
    """Return the seconds between two frames, which are written as for `parse_seconds`."""
    seconds = parse_seconds(flag, text)
    if not 0 < seconds <= _MAX_INTERVAL_SECONDS:
        raise InputError(f"{flag} is '{text}'. Give more than 0 seconds, and at most an hour.")
    return seconds


def parse_offset(flag: str, text: str) -> float:
    """Return the seconds in a signed duration that is written as seconds or H:MM:SS."""
    match = _OFFSET.fullmatch(text)
    if not match:
        raise InputError(f"{flag} is '{text}'. Give seconds or H:MM:SS, such as -90 or 2:00:00.")
    seconds = parse_seconds(flag, match["duration"])
    return -seconds if match["sign"] == "-" else seconds


def parse_moment(flag: str, text: str) -> datetime:
    """Return a date and time that is written in ISO 8601."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"{flag} is '{text}'. Give a date and time such as 2026-05-04T14:30:00+02:00."
        ) from None
