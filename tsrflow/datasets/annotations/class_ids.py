"""Give ids to the classes that annotations refer to by name or by number."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from tsrflow.core.io.files import counting_order
from tsrflow.core.labels import OWN_CATEGORY, Label, LabelSet
from tsrflow.datasets.raw.tree import folded

RawLabel = str | int  # a class as an annotation gives it

_MAX_KEPT_NUMBER = 255  # larger numbers are the codes of signs, not positions in a list
_INVISIBLE = re.compile("[\x00-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")


def clean_name(name: str) -> str:
    """Remove invisible characters and extra spaces from a class name, and compose its accents."""
    spaced = " ".join(name.encode(errors="replace").decode().split())
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", spaced).split()))


def assign_class_ids(
    used: Sequence[RawLabel], names: Mapping[int, str], order: Sequence[str]
) -> tuple[LabelSet, dict[RawLabel, int]]:
    """Build a data set's label set.

    Args:
        used: The label of every sign.
        names: The names of numbered classes.
        order: The data set's own order of class names, if it has one.

    Returns:
        The label set, and the id in it of each label in `used`.
    """
    number_by_name = {folded(clean_name(name)): number for number, name in names.items()}
    labels = list(dict.fromkeys(used))
    numbers: dict[RawLabel, int] = {}
    for label in labels:
        number = _number_of(label, names, number_by_name)
        if number is not None:
            numbers[label] = number
    if not order and len(numbers) == len(labels):
        return _ids_by_number(numbers, names)

    titles = {label: str(label) for label in labels}
    for label, number in numbers.items():
        if number in names:
            titles[label] = clean_name(names[number])
    return _ids_by_name(titles, order)


def _number_of(
    label: RawLabel, names: Mapping[int, str], number_by_name: dict[str, int]
) -> int | None:
    if isinstance(label, int):
        return label
    if not (label.isascii() and label.isdecimal() and len(label) < 10):
        return number_by_name.get(folded(label))
    if int(label) in names:
        return int(label)
    return number_by_name.get(label, int(label))  # "30" may be the name of a speed limit


def _ids_by_number(
    numbers: dict[RawLabel, int], names: Mapping[int, str]
) -> tuple[LabelSet, dict[RawLabel, int]]:
    known = sorted({*names, *numbers.values()})
    if known and known[0] >= 0 and known[-1] <= _MAX_KEPT_NUMBER:
        known = list(range(known[-1] + 1))  # so that each number is its own id
    titles = [clean_name(names.get(number, "")) or str(number) for number in known]
    # Later steps tell classes apart by name, so a repeated name gets its number.
    repeats = Counter(titles)
    titles = [
        f"{title} ({number})" if repeats[title] > 1 else title
        for title, number in zip(titles, known, strict=True)
    ]
    id_of_number = {number: class_id for class_id, number in enumerate(known)}
    return _label_set(titles), {label: id_of_number[number] for label, number in numbers.items()}


def _ids_by_name(
    titles: dict[RawLabel, str], order: Sequence[str]
) -> tuple[LabelSet, dict[RawLabel, int]]:
    by_alphabet = sorted(titles.values(), key=lambda title: counting_order(folded(title)))
    spellings: dict[str, str] = {}  # names that differ only in letter case are one class
    for title in [*map(clean_name, order), *by_alphabet]:
        spellings.setdefault(folded(title), title)
    id_of_name = {name: class_id for class_id, name in enumerate(spellings)}
    class_ids = {label: id_of_name[folded(title)] for label, title in titles.items()}
    return _label_set(list(spellings.values())), class_ids


def _label_set(titles: list[str]) -> LabelSet:
    return tuple(Label(title, category=OWN_CATEGORY) for title in titles)
