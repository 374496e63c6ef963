"""Decode text in whichever encoding an editor or a spreadsheet saved it."""

import math
from contextlib import suppress
from typing import NamedTuple

from charset_normalizer import CharsetMatch, from_bytes

_UTF8 = ("ascii", "utf_8")
_WESTERN = "cp1252"
# A list of class names is too short to choose among all encodings, so only these are considered.
_ENCODINGS = [
    *_UTF8,
    *("utf_16", "utf_16_le", "utf_16_be", "utf_32"),
    *(f"cp{page}" for page in range(1250, 1258)),  # Windows in Europe and the Middle East
    *("cp874", "cp932", "gbk", "cp949", "cp950"),  # Windows in Asia
    *("latin_1", "iso8859_2"),  # XML may declare these; and they decode any bytes at all
]


class Decoded(NamedTuple):
    """Text, and the name of its encoding if that had to be guessed."""

    text: str
    guess: str | None = None


def decode(content: bytes, encoding: str = "auto") -> Decoded:
    """Decode a file's bytes. This never fails.

    UTF-8, and UTF-16 or UTF-32 with a byte order mark, are read exactly. Other bytes are read in
    `encoding`. If that is "auto", or cannot decode them, the encoding is charset-normalizer's
    guess, which the caller should show to the user.
    """
    # With no threshold, a table of numbers and punctuation is not rejected as noise.
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    match = min(matches, key=_rank)
    text = str(match)
    if match.bom or match.encoding in _UTF8 or text.isascii():
        return Decoded(text)
    if encoding != "auto":
        with suppress(UnicodeError):
            return Decoded(content.decode(encoding))
    return Decoded(text, guess=_WESTERN if _is_western(match) else match.encoding)


def _rank(match: CharsetMatch) -> tuple[bool, float, bool]:
    """Valid UTF-8 comes first, then the cleanest text. Ties go to Western, not to the alphabet."""
    # UTF-16 without a byte order mark can be valid UTF-8 too, with a NUL beside each letter.
    is_utf8 = match.encoding in _UTF8 and b"\0" not in match.raw[:4]
    return not is_utf8, match.chaos, not _is_western(match)


def _is_western(match: CharsetMatch) -> bool:
    return _WESTERN in match.could_be_from_charset
