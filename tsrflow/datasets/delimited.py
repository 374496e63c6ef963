"""Annotation tables as people save them: any common encoding, delimiter and line ending."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tsrflow.datasets.tree import Tree
from tsrflow.errors import InputError

_DELIMITERS = ";,\t|"
_HEADER_SEARCH_LINES = 20
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,9}([.,]0{1,2}|\.0{4,})?")


@dataclass(frozen=True, slots=True)
class Row:
    file: str
    line: int
    cells: dict[str, str]

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            raise InputError(
                f"{self.place} has no value for '{column}'. The file may be cut off: "
                "copy it again, or mend the row."
            )
        return self.cells[column]

    def integer(self, column: str) -> int:
        value = self.text(column)
        if not _WHOLE_NUMBER.fullmatch(value):
            raise InputError(
                f"{self.place}: '{column}' is '{value[:40]}', not a whole number. Mend the row."
            )
        return int(value.replace(",", ".").partition(".")[0])


def decode_text(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content[:4]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def read_rows(
    tree: Tree, name: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Row]:
    """The rows below a header that holds `columns`, in any order and letter case."""
    file, lines = _read_lines(tree, name)
    wanted = {_plain(column): column for column in (*columns, *optional)}
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES], 1):
        for delimiter in _DELIMITERS:
            header = [wanted.get(_plain(cell)) for cell in _split(file, start, line, delimiter)]
            if set(columns) <= set(header):
                return _rows(file, lines, start, delimiter, header)
    raise InputError(f"{file} has no header with the columns {', '.join(columns)}. Restore it.")


def read_headerless_rows(tree: Tree, name: str, columns: Sequence[str]) -> Iterator[Row]:
    """Rows whose cells after the first are numbers. Titles or a header above them are passed."""
    file, lines = _read_lines(tree, name)
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        for delimiter in _DELIMITERS:
            cells = _split(file, start + 1, line, delimiter)
            if sum(bool(_WHOLE_NUMBER.fullmatch(cell)) for cell in cells[1:]) >= 2:
                return _rows(file, lines, start, delimiter, list(columns))
    raise InputError(f"{file} has no rows of the form {';'.join(columns)}. Restore it.")


def _read_lines(tree: Tree, name: str) -> tuple[str, list[str]]:
    text = decode_text(tree.read(name)).rstrip("\x1a")
    if not text.strip():
        raise InputError(f"{tree.locate(name)} is empty. Copy or download it again.")
    return tree.locate(name), re.split(r"\r\r\n|\r\n|\r|\n", text)


def _rows(
    file: str, lines: list[str], start: int, delimiter: str, header: list[str | None]
) -> Iterator[Row]:
    for number, line in enumerate(lines[start:], start + 1):
        cells = _split(file, number, line, delimiter)
        if any(cells[len(header) :]):
            raise InputError(
                f"{file}, line {number} has {len(cells)} values where {len(header)} are expected. "
                f"Remove the extra ones, or quote values that hold '{delimiter}'."
            )
        if any(cells):
            named = zip(header, cells, strict=False)
            yield Row(file, number, {column: cell for column, cell in named if column})


def _split(file: str, number: int, line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{file}, line {number} cannot be read ({error}). Mend it.") from None
    return [cell.strip() for cell in cells]


def _plain(column: str) -> str:
    return re.sub(r"[^a-z0-9]", "", column.lower())
