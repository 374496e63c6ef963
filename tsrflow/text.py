"""Text in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re


def decode_text(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:4]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode(_code_page(content), errors="replace")


def _code_page(content: bytes) -> str:
    """Western, unless whole words lie above ASCII, as Cyrillic ones do."""
    return "cp1251" if re.search(rb"[\xc0-\xff]{4}", content) else "cp1252"
