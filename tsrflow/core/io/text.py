"""Text in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from contextlib import suppress
from typing import NamedTuple

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([A-Za-z0-9_-]{1,40})""")
# Statistics need more text than a list of sign names; a language's few extra letters do not.
_ALPHABETS = {
    "cp1252": ("äöüß", "àâçéèêëîïôùûœ", "áéíñóúüºª", "áàâãçéêíóôõúºª", "àèéìòù", "åäæéöø"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıİöşü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž"),
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gbk", "cp932", "cp949", "cp950"]
_PUNCTUATION = set("\xa0°§€«»„“”‘’–—…¿¡×")  # noqa: RUF001
_SAMPLE_BYTES = 2**20


class Decoded(NamedTuple):
    text: str
    guess: str | None = None  # the code page, where nothing in the file says which it is


def decode(content: bytes) -> Decoded:
    for marks, encoding in _MARKS:
        if content.startswith(marks):
            return Decoded(content.decode(encoding, errors="replace"))
    if b"\0" in content[:4]:
        return Decoded(content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace"))
    with suppress(UnicodeDecodeError):
        return Decoded(content.decode("utf-8-sig"))
    if declared := _XML_ENCODING.match(content):
        with suppress(LookupError, ValueError):
            return Decoded(content.decode(declared[1].decode()))
    return _mixed(content) or _in_code_page(content)


def _mixed(content: bytes) -> Decoded | None:
    """UTF-8 to which another program has added a few bytes of its own."""
    text = content.decode("utf-8-sig", errors="surrogateescape")
    above_ascii = re.sub(r"[\x00-\x7f]+", "", text[:_SAMPLE_BYTES])
    if 2 * len(re.findall(r"[\udc80-\udcff]", above_ascii)) > len(above_ascii):
        return None
    western = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    return Decoded(text.translate(western), "UTF-8 mixed with cp1252")


def _in_code_page(content: bytes) -> Decoded:
    start = re.search(rb"[\x80-\xff]", content).start()  # type: ignore[union-attr]
    nearby = content[max(start - 64, 0) : start + _SAMPLE_BYTES]
    sample = _foreign_words(nearby, rb"[A-Za-z\x80-\xff]+")
    is_latin = 3 * len(re.findall(rb"[A-Za-z]", sample)) >= len(sample)
    page = _latin_page(sample) if is_latin else _other_page(sample, nearby)
    return Decoded(content.decode(page, errors="replace"), page)


def _foreign_words(content: bytes, pattern: bytes) -> bytes:
    words = dict.fromkeys(re.findall(pattern, content))
    return b" ".join(word for word in words if not word.isascii())


def _latin_page(sample: bytes) -> str:
    def strangers(page: str) -> int:
        letters = {c for c in sample.decode(page, "replace") if not c.isascii()} - _PUNCTUATION
        return min(len(letters - {*known, *known.upper()}) for known in _ALPHABETS[page])

    return min(_ALPHABETS, key=strangers)


def _other_page(sample: bytes, nearby: bytes) -> str:
    from charset_normalizer import from_bytes

    # The second byte of a Chinese or Japanese character may be ASCII's punctuation.
    whole = _foreign_words(nearby, rb"[\x40-\xff]+")
    best = from_bytes(whole, cp_isolation=_OTHER_SCRIPTS).best()
    is_cyrillic = all(
        re.fullmatch(r"[\u0400-\u04ff]{2,}", word) and (word[1:].islower() or word.isupper())
        for word in sample.decode("cp1251", "replace").split()
    )
    if is_cyrillic and not (best and best.coherence):
        return "cp1251"
    return best.encoding if best and len(sample) > 3 else _latin_page(sample)
