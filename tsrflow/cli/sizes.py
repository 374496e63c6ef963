"""Parse the frame sizes that flags give."""

import re

from tsrflow.core.errors import InputError

_SIZE = re.compile(r"\s*([0-9]{1,9})\s*[xX\N{MULTIPLICATION SIGN}]\s*([0-9]{1,9})\s*")
_MIN_SIDE = 32
_MAX_SIDE = 8192


def parse_size(flag: str, text: str) -> tuple[int, int]:
    """Return the width and the height in a text such as "1280x720"."""
    match = _SIZE.fullmatch(text)
    if not match:
        raise InputError(f"{flag} is '{text}'. Give WIDTHxHEIGHT in pixels, such as 1280x720.")
    width, height = int(match[1]), int(match[2])
    if min(width, height) < _MIN_SIDE or max(width, height) > _MAX_SIDE:
        raise InputError(f"{flag} is '{text}'. Give sides of {_MIN_SIDE} to {_MAX_SIDE:,} pixels.")
    return width, height
