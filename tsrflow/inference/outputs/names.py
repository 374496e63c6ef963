"""Turn a user's text into a file name that every operating system accepts."""

import re

_UNSAFE = re.compile(
    r"""
    [<>:"/\\|?*]    # not allowed on Windows
    | ^[.\s=+@-]    # would be hidden, or be taken for an option or a spreadsheet's formula
    | [.\s]$        # dropped by Windows
    | ^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))    # the name of a device on Windows
    """,
    re.IGNORECASE | re.VERBOSE,
)
_MAX_BYTES = 150  # leaves room for the suffixes that tsrflow and labelling tools add


def safe_name(text: str) -> str:
    """Return the text, shortened and with `_` for whatever is unsafe in a file's name."""
    printable = "".join(letter if letter.isprintable() else "_" for letter in text)
    shortened = printable.encode()[:_MAX_BYTES].decode(errors="ignore")
    return _UNSAFE.sub("_", shortened) or "_"


def as_text(text: str) -> str:
    """Escape the bytes of a file's name that are not UTF-8, so that it can go into a table."""
    return text.encode(errors="backslashreplace").decode()
