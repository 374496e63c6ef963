"""Decide which class a name refers to, and so map one list of classes onto another.

There is one rule, in `ClassIndex.find`. A name refers to the classes with exactly that name. If
there is none, it refers to those that are spelled alike, and failing that to those with the same
Mapillary code. The functions below apply that rule for three purposes:

- `chosen_classes` reads the classes that a user names, as in `detect --classes`.
- `ids_among` and `ids_in_set` translate class ids between a data set and a model, for training.
- `match_classes` groups the classes that `tsrflow score` scores as one.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.labels import BELGIAN, GERMAN, LabelSet
from tsrflow.inference.classes.signs import known_signs
from tsrflow.inference.recognition.protocols import NO_CLASS

_MAPILLARY_NAME = re.compile(
    r"((?:regulatory|warning|information|complementary)--[a-z0-9-]+?)(?:--g[0-9]+)?"
)


def spelling(name: str) -> str:
    """Return a key that is the same for `No entry`, `no_entry` and `noEntry`."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFC", name).casefold())


def sign_codes(names: Sequence[str]) -> list[str | None]:
    """Return each class's Mapillary code, such as `regulatory--stop`, or None if it is unknown.

    The plain names of signs.csv count only in a list that has all of the German classes. In any
    other list, "roundabout" may well be the warning sign and not the mandatory one.
    """
    codes = {BELGIAN[int(sign.belgian)].name: sign.code for sign in known_signs() if sign.belgian}
    if {label.name for label in GERMAN} <= set(names):
        codes |= {sign.name: sign.code for sign in known_signs()}
    return [codes.get(name) or _code_in(name) for name in names]


def _code_in(name: str) -> str | None:
    """Return the code of a name that is one of Mapillary's, such as `regulatory--stop--g1`."""
    match = _MAPILLARY_NAME.fullmatch(name.lower())
    return match[1] if match else None


class ClassIndex:
    """A list of class names in which to look up other names. A class's id is its position."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._by_name = _positions(names)
        self._by_spelling = _positions(map(spelling, names))
        self._by_code = _positions(sign_codes(names))

    def find(self, name: str, code: str | None) -> list[int]:
        """Return the ids of the classes with this name, or else its spelling, or else the code.

        A name may itself be a class's code with a variant, as for the limits in miles per hour.
        """
        return (
            self._by_name.get(name)
            or self._by_spelling.get(spelling(name))
            or self._by_code.get(name.lower())
            or self._by_code.get(code)
            or []
        )


def _positions(keys: Iterable[str | None]) -> dict[str | None, list[int]]:
    positions: dict[str | None, list[int]] = {}
    for position, key in enumerate(keys):
        if key:
            positions.setdefault(key, []).append(position)
    return positions


def same_classes(names: Sequence[str], known: Sequence[str]) -> list[list[int]]:
    """Return, for each of `names`, the ids of the classes in `known` that it refers to."""
    index = ClassIndex(known)
    return [index.find(name, code) for name, code in zip(names, sign_codes(names), strict=True)]


# The classes that a user names.


def chosen_classes(words: Iterable[str | int] | str | int | None, names: Sequence[str]) -> set[int]:
    """Return the ids of the classes that a user asks for.

    Args:
        words: Names, codes or ids. A string may list several with commas between them, unless it
            is itself the name of a class. None means all classes.
        names: The model's class names, by id.

    Raises:
        InputError: If a word refers to no class.
    """
    if words is None:
        return set(range(len(names)))
    if isinstance(words, str | int):
        words = [words]
    index = ClassIndex(names)
    chosen: set[int] = set()
    for word in _split_lists(words, names):
        class_ids = _find_word(word, index)
        if not class_ids:
            wrong = str(word).strip()
            raise InputError(f"The model has no class '{wrong}'. {suggest(wrong, names)}")
        chosen.update(class_ids)
    return chosen


def _split_lists(words: Iterable[str | int], names: Sequence[str]) -> Iterator[str | int]:
    for word in words:
        if isinstance(word, str) and "," in word and word.strip() not in names:
            yield from word.strip(", ").split(",")
        else:
            yield word


def _find_word(word: str | int, index: ClassIndex) -> list[int]:
    """Look up what a user typed. A number is taken as an id unless a class has it as its name."""
    class_ids = range(len(index.names))
    if not isinstance(word, str):
        return [word] if word in class_ids else []
    text = word.strip()
    return index.find(text, _code_in(text)) or [i for i in class_ids if str(i) == text]


# Class ids for training and evaluation.


class HasClasses(Protocol):
    """What the functions below need of a data set."""

    labels: LabelSet
    is_from_drawings: bool


def matching_ids(labels: LabelSet, known: LabelSet, by_number: bool) -> np.ndarray:
    """Translate each class of one list into its id in another.

    Args:
        labels: The classes to translate.
        known: The classes to translate them into.
        by_number: Whether a name such as `14` that matches nothing else is taken as a class's
            number. This suits drawings, whose files are often named by the class id.

    Returns:
        Ids (len(labels),), with NO_CLASS for a class that `known` lacks. Of several matches, the
        lowest id is taken.
    """
    names = [label.name for label in labels]
    known_names = [label.name for label in known]
    ids = np.array([min(same, default=NO_CLASS) for same in same_classes(names, known_names)])
    if not by_number:
        return ids
    # Where known classes are named by numbers too, such as `00014`, those numbers are meant.
    id_of_number = {int(name): i for i, name in enumerate(known_names) if name.isdecimal()}
    if not id_of_number:
        id_of_number = {i: i for i in range(len(known))}
    for class_id, name in enumerate(names):
        if ids[class_id] == NO_CLASS and name.isdecimal():
            ids[class_id] = id_of_number.get(int(name), NO_CLASS)
    return ids


def ids_among(dataset: HasClasses, labels: LabelSet) -> np.ndarray:
    """Return, for each class of a data set, its id among a model's `labels`, or NO_CLASS."""
    return matching_ids(dataset.labels, labels, by_number=dataset.is_from_drawings)


def ids_in_set(labels: LabelSet, dataset: HasClasses) -> np.ndarray:
    """Return, for each of a model's `labels`, its id in a data set, or NO_CLASS.

    The array has one more entry at its end, which is NO_CLASS. So indexing it with a prediction of
    NO_CLASS, which is -1, gives NO_CLASS again.
    """
    model_ids = ids_among(dataset, labels)
    is_known = model_ids != NO_CLASS
    ids = np.full(len(labels) + 1, NO_CLASS)
    ids[model_ids[is_known]] = np.flatnonzero(is_known)
    return ids


# The classes that `tsrflow score` scores as one.


class Match(NamedTuple):
    """Classes that are scored as one. Either the data set or the model may have several."""

    in_data: frozenset[int]
    in_model: frozenset[int]


class MappingFile(NamedTuple):
    """A user's CSV file, whose rows each pair a class of a data set with a class of a model."""

    path: Path
    rows: dict[int, list[str]]  # the two cells of each row, by its line number


def pair_classes(
    data: Sequence[str], model: Sequence[str], mapping: MappingFile | None
) -> dict[int, set[int]]:
    """Return, for each of a data set's class ids, the ids of the model's classes that it means.

    Args:
        data: The data set's class names, by id.
        model: The model's class names, by id.
        mapping: Overrides the usual rule for the classes that it names.
    """
    by_name = dict(enumerate(map(set, same_classes(data, model))))
    return by_name | mapped_partners(data, model, mapping)


def match_classes(
    data: Sequence[str], model: Sequence[str], mapping: MappingFile | None
) -> list[Match]:
    """Group the classes that `pair_classes` pairs, which takes the same arguments.

    Returns:
        The groups, in the order of the data set's classes. Classes that share a partner are in one
        group, and a class with no partner is in none.
    """
    partners = pair_classes(data, model, mapping)
    matches: list[Match] = []
    for data_id, in_model in partners.items():
        if not in_model:
            continue
        merged = Match(frozenset({data_id}), frozenset(in_model))
        for other in [match for match in matches if match.in_model & in_model]:
            matches.remove(other)
            merged = Match(merged.in_data | other.in_data, merged.in_model | other.in_model)
        matches.append(merged)
    return sorted(matches, key=lambda match: min(match.in_data))


def mapped_partners(
    data_names: Sequence[str], model_names: Sequence[str], mapping: MappingFile | None
) -> dict[int, set[int]]:
    """Return the model's ids for each of the data's ids that a mapping file names."""
    if mapping is None:
        return {}
    data = ClassIndex(data_names)
    model = ClassIndex(model_names)
    partners: dict[int, set[int]] = {}
    for position, (line, (data_word, model_word)) in enumerate(mapping.rows.items()):
        data_ids = _find_word(data_word, data)
        model_ids = _find_word(model_word, model)
        is_header = position == 0 and not data_ids and not model_ids
        if is_header:
            continue
        if not data_ids:
            raise InputError(
                f"{mapping.path}, line {line}: the data has no class '{data_word}'. "
                f"{suggest(data_word, data.names)}"
            )
        if model_word and not model_ids:  # an empty cell leaves the data's class out
            raise InputError(
                f"{mapping.path}, line {line}: the model has no class '{model_word}'. "
                f"{suggest(model_word, model.names)}"
            )
        for data_id in data_ids:
            partners.setdefault(data_id, set()).update(model_ids)
    if not partners:
        raise InputError(
            f"{mapping.path} maps no class. "
            "In each row, give a class of the data and one of the model."
        )
    return partners
