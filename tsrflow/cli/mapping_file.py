"""Read and write the CSV file in which a user pairs a data set's classes with a model's."""

import re
from collections.abc import Sequence
from pathlib import Path

from tsrflow.core import limits
from tsrflow.core.io.files import open_file
from tsrflow.core.io.ownership import Manifest
from tsrflow.core.io.storage import write_csv
from tsrflow.core.io.text import decode
from tsrflow.core.process.progress import note
from tsrflow.datasets.raw.delimited import read_cells
from tsrflow.evaluation.class_pairs import Suggestion
from tsrflow.inference.classes.mapping import MappingFile

_HEADER = ("class of the data", "class of the model", "remark")
# `write_csv` puts an apostrophe before a name that a spreadsheet would run as a formula.
_ESCAPE = re.compile(r"^'(?=[-=+@])")


def read_mapping_file(path: Path, encoding: str = "auto") -> MappingFile:
    """Read the CSV file that `--mapping` names, in any encoding and with any delimiter."""
    with open_file(path) as file:
        text, guess = decode(file.read(limits.SMALL_ANNOTATION_BYTES), encoding)
    if guess:
        note(f"{path} was read as {guess}. If that is wrong, give --read encoding=NAME.")
    rows = read_cells(text, str(path), width=2)
    return MappingFile(
        path, {line: [_ESCAPE.sub("", one) for one in cells] for line, cells in rows}
    )


def require_writable(path: Path) -> None:
    """Raise an `InputError` if `--write-mapping` would replace a file of the user's."""
    Manifest(path.parent).require_replaceable(path, advice="Give --write-mapping a new file.")


def write_mapping_file(
    path: Path,
    partners: dict[int, set[int]],
    suggestions: Sequence[Suggestion],
    data_names: Sequence[str],
    model_names: Sequence[str],
) -> None:
    """Write a row for every class of the data. A suggestion takes the place of its partners.

    Args:
        path: The file to write.
        partners: The model's class ids for each of the data's, as they were scored.
        suggestions: Partners that the model's answers suggest.
        data_names: The data set's class names, by id.
        model_names: The model's class names, by id.
    """
    suggested = {one.data_id: one for one in suggestions}
    rows = []
    for data_id, name in enumerate(data_names):
        if data_id in suggested:
            one = suggested[data_id]
            remark = f"suggested by {one.votes} of {one.signs} signs"
            rows.append((name, model_names[one.model_id], remark))
        elif partners[data_id]:
            rows += [(name, model_names[model_id], "") for model_id in sorted(partners[data_id])]
        else:
            rows.append((name, "", "left out"))
    write_csv(path, _HEADER, rows, atomic=Manifest(path.parent).atomic_file)
    note(f"Wrote {path}. Check its pairs, and then give it as --mapping.")
