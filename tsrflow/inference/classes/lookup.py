"""How people and other tools refer to a model's classes: by name, by id or by code."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.labels import BELGIAN, GERMAN
from tsrflow.inference.classes.signs import known_signs

_MAPILLARY_NAME = re.compile(
    r"((?:regulatory|warning|information|complementary)--[a-z0-9-]+?)(?:--g[0-9]+)?"
)


def sign_codes(names: Sequence[str]) -> list[str | None]:
    """For each class, Mapillary's name without its variant's ending, where that is known.

    Plain names count only beside all the German ones: elsewhere, "roundabout" may be a warning.
    """
    known = {BELGIAN[int(sign.belgian)].name: sign.code for sign in known_signs() if sign.belgian}
    if {label.name for label in GERMAN} <= set(names):
        known |= {sign.name: sign.code for sign in known_signs()}
    return [known.get(name) or _own_code(name) for name in names]


def same_classes(names: Sequence[str], known: Sequence[str]) -> list[list[int]]:
    """For each name, the known classes of that name; or else of that spelling, or of its code."""
    by_name, by_spelling, by_code = (defaultdict[str | None, list[int]](list) for _ in range(3))
    for class_id, (name, code) in enumerate(zip(known, sign_codes(known), strict=True)):
        for index, key in (by_name, name), (by_spelling, spelling(name)), (by_code, code):
            index[key] += [class_id] * bool(key)
    pairs = zip(names, sign_codes(names), strict=True)
    return [by_name[name] or by_spelling[spelling(name)] or by_code[code] for name, code in pairs]


def _own_code(name: str) -> str | None:
    found = _MAPILLARY_NAME.fullmatch(name.lower())
    return found[1] if found else None


def classes_called(word: str | int, names: Sequence[str]) -> list[int]:
    """By name; or else by a name that is spelled alike, by code, or by id."""
    if not isinstance(word, str):
        return [word] if word in range(len(names)) else []
    text, codes = word.strip(), sign_codes(names)
    return (
        [i for i, name in enumerate(names) if name == text]
        or [i for i, name in enumerate(names) if spelling(name) == spelling(text)]
        or [i for i, code in enumerate(codes) if code and code == _own_code(text)]
        or [i for i in range(len(names)) if str(i) == text]
    )


def chosen_classes(words: Iterable[str | int] | str | int | None, names: Sequence[str]) -> set[int]:
    """All of them for None. A word that is no class may be several, parted by commas."""
    if words is None:
        return set(range(len(names)))
    chosen: set[int] = set()
    for word in [words] if isinstance(words, str | int) else words:
        is_list = isinstance(word, str) and "," in word and word.strip() not in names
        for part in str(word).strip(", ").split(",") if is_list else [word]:
            if not (found := classes_called(part, names)):
                hint = suggest(str(part).strip(), names)
                raise InputError(f"The model has no class '{str(part).strip()}'. {hint}")
            chosen.update(found)
    return chosen


def spelling(name: str) -> str:
    """Equal for `No entry`, `no_entry` and `noEntry`."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFC", name).casefold())
