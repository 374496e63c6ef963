"""Which of a data set's classes are which of a model's."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tsrflow.core import limits
from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.files import open_file
from tsrflow.core.io.text import decode
from tsrflow.inference.classes.lookup import classes_called, same_classes


class Match(NamedTuple):
    """Classes that are scored as one. Either side may be the finer."""

    in_data: frozenset[int]
    in_model: frozenset[int]


def match_classes(data: Sequence[str], model: Sequence[str], mapping: Path | None) -> list[Match]:
    """By the mapping; and for the classes that it does not name, by name or else by code."""
    pairs = _read_mapping(mapping, data, model) if mapping else {}
    for own, same in enumerate(same_classes(data, model)):
        pairs.setdefault(own, set(same))
    matches: list[Match] = []
    for own, theirs in pairs.items():
        joined = [match for match in matches if match.in_model & theirs]
        matches = [match for match in matches if match not in joined]
        in_data = frozenset({own}.union(*(match.in_data for match in joined)))
        in_model = frozenset(theirs.union(*(match.in_model for match in joined)))
        matches += [Match(in_data, in_model)] * bool(theirs)
    return sorted(matches, key=lambda match: min(match.in_data))


def _read_mapping(path: Path, data: Sequence[str], model: Sequence[str]) -> dict[int, set[int]]:
    pairs: dict[int, set[int]] = {}
    for order, (line, own, other) in enumerate(_rows(path)):
        ours, theirs = classes_called(own, data), classes_called(other, model) if other else []
        if not order and not ours and not theirs:
            continue  # a header
        for word, found, names, whose in (own, ours, data, "data"), (other, theirs, model, "model"):
            if not found and (word or whose == "data"):
                hint = suggest(word, names)
                raise InputError(f"{path}, line {line}: the {whose} has no class '{word}'. {hint}")
        for class_id in ours:
            pairs.setdefault(class_id, set()).update(theirs)
    if not pairs:
        raise InputError(f"{path} maps no class. Give rows of the data's class and the model's.")
    return pairs


def _rows(path: Path) -> Iterator[tuple[int, str, str]]:
    with open_file(path) as file:
        text = decode(file.read(limits.SMALL_ANNOTATION_BYTES)).text
    text = re.sub(r"^sep=.", "", text.rstrip("\x1a"))  # what spreadsheets and DOS add
    lines = text.splitlines()
    delimiter = max("\t;,", key=lambda one: sum(one in line for line in lines))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            own, other, *_ = (cell.strip() for cell in [*row, "", ""])
            if own or other:
                yield reader.line_num, own, other
    except csv.Error as error:
        raise InputError(f"{path} is not CSV ({error}). Save it as that.") from None
