"""Annotation tables as people save them: any common encoding, delimiter and line ending."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.numerals import as_number, as_thousands
from tsrflow.datasets.raw.tree import Tree

_DELIMITERS = ";,\t|"
_HEADER_SEARCH_LINES, _MAX_HEADER = 20, 100_000
Columns = Mapping[str, Sequence[str]]  # each column's spellings, in lower case, the best first
OTHER = "other:"  # as an optional column, it keeps all the rest, with this before their titles
_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,9}([.,]0{1,2}|\.0{4,})?")
_SCIENTIFIC = re.compile(r"[+-]?[0-9](?:[.,]([0-9]+))?[eE]\+?0*([0-9])")
_GROUPED = re.compile(
    r"[0-9]{1,3}['\u2019\s][0-9]{3}([.,]0+)?|[0-9]{1,3}(,[0-9]{3}\.|\.[0-9]{3},)0+"
)
_NUMERAL = re.compile("[+-]?[0-9][0-9.,' \xa0\u202f]*")
_END = "\ud800"  # in no decoded text, so a cell that holds it has run to the end of the file


@dataclass(frozen=True, slots=True)
class Row:
    file: str
    line: int
    cells: dict[str, str]
    columns: Collection[str]  # of its table, in order; a short row has fewer cells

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
        if value.isascii() and value.isdecimal() and len(value) < 10:
            return int(value)
        if _WHOLE_NUMBER.fullmatch(value):
            return int(value.replace(",", ".").partition(".")[0])
        if thousands := as_thousands(value):
            if thousands % 1000:
                return thousands
            raise self._refusal(
                column, f"which may be {thousands // 1000} or {thousands}. Write one."
            )
        if (_SCIENTIFIC.fullmatch(value) or _GROUPED.fullmatch(value)) and (
            number := self.number(column)
        ).is_integer():
            return int(number)
        raise self._refusal(column, "not a whole number. Mend the row.")

    def number(self, column: str) -> float:
        value = self.text(column)
        if (parts := _SCIENTIFIC.fullmatch(value)) and len(parts[1] or "") < int(parts[2]):
            raise self._refusal(column, "which may have lost digits. Save it as a plain number.")
        try:
            return as_number(value)
        except ValueError:
            raise self._refusal(column, "not a number. Mend the row.") from None

    def _refusal(self, column: str, cause: str) -> InputError:
        return InputError(f"{self.place}: '{column}' is {self.cells[column][:40]!r}, {cause}")


def read_rows(
    tree: Tree, name: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Row]:
    """The rows below a header that holds `columns`, in any order and letter case."""
    needed, more = ({column: (_plain(column),) for column in some} for some in (columns, optional))
    if rows := _below_header(*_read_lines(tree, name), needed, more):
        return rows
    raise InputError(
        f"{tree.locate(name)} has no header with the columns {', '.join(columns)}. Restore it."
    )


def find_rows(
    tree: Tree,
    name: str,
    needed: Columns,
    optional: Columns | None = None,
    unless: Sequence[str] = (),
) -> Iterator[Row] | None:
    """As `read_rows`, but None for another kind of table, or one with a column of `unless`."""
    file, lines = _read_lines(tree, name)
    if unless and _below_header(file, lines, {"": unless}, {}):
        return None
    return _below_header(file, lines, needed, optional or {})


def _below_header(
    file: str, lines: list[str], needed: Columns, optional: Columns
) -> Iterator[Row] | None:
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES], 1):
        for delimiter in _DELIMITERS if len(line) < _MAX_HEADER else "":
            cells = list(map(_plain, titles := _split(line, delimiter)))
            header: list[str | None] = [None] * len(cells)
            for column, spellings in {**needed, **optional}.items():
                places = [cells.index(word) for word in spellings if word in cells]
                for place in [place for place in places if header[place] is None][:1]:
                    header[place] = column
            if len(cells) > 1 and set(needed) <= set(header):
                if OTHER in optional:
                    header = [h or (t and OTHER + t) for h, t in zip(header, titles, strict=True)]
                    if len({*header} - {""}) < len(header) - header.count(""):
                        raise InputError(f"{file} has two columns of one name. Rename one.")
                return _rows(file, lines, start, delimiter, header)
    return None


def read_headerless_rows(tree: Tree, name: str, columns: Sequence[str]) -> Iterator[Row]:
    """Rows whose cells after the first are numbers. Titles or a header above them are passed."""
    file, lines = _read_lines(tree, name)
    for start, line in enumerate(lines[:_HEADER_SEARCH_LINES]):
        for delimiter in _DELIMITERS:
            cells = _split(line, delimiter)
            whole = sum(
                bool(_WHOLE_NUMBER.fullmatch(c) or _SCIENTIFIC.fullmatch(c)) for c in cells[1:]
            )
            if whole > 1 or sum(bool(_NUMERAL.fullmatch(cell)) for cell in cells[1:]) > 3:
                return _rows(file, lines, start, delimiter, list(columns))
    raise InputError(f"{file} has no rows of the form {';'.join(columns)}. Restore it.")


def _read_lines(tree: Tree, name: str) -> tuple[str, list[str]]:
    text = tree.text(name)
    if not text.strip():
        raise InputError(f"{tree.locate(name)} is empty. Copy it again, or remove it if unneeded.")
    return tree.locate(name), re.split(r"\r\r\n|\r\n|\r|\n", text)


def _rows(
    file: str, lines: list[str], start: int, delimiter: str, header: list[str | None]
) -> Iterator[Row]:
    columns = tuple(filter(None, header))
    for number, cells in _records(file, lines, start, delimiter, len(header)):
        if any(cells[len(header) :]):
            raise InputError(
                f"{file}, line {number} has {len(cells)} values where {len(header)} are expected. "
                f"Remove the extra ones, or quote values that hold '{delimiter}'."
            )
        if any(cells):
            named = zip(header, cells, strict=False)
            yield Row(file, number, {column: cell for column, cell in named if column}, columns)


def _records(
    file: str, lines: list[str], start: int, delimiter: str, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line and its cells. A quoted cell may span lines, but not whole rows."""
    source = (f"{line}\n" for line in itertools.chain(lines[start:], [_END]))
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    while (number := start + reader.line_num + 1) <= len(lines):
        try:
            cells = next(reader)
        except csv.Error as error:
            raise InputError(f"{file}, line {number} cannot be read ({error}). Mend it.") from None
        if any(_END in c or ("\n" in c and c.count(delimiter) >= width - 1) for c in cells):
            raise InputError(f"{file}, line {number} opens a quote that it never closes. Mend it.")
        yield number, [cell.strip() for cell in cells]


def _split(line: str, delimiter: str) -> list[str]:
    """A line that may be a title, and so no valid row."""
    cells = csv.reader([line[:_MAX_HEADER]], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(cells, [])]


def _plain(column: str) -> str:
    return re.sub(r"[^a-z0-9]", "", column.lower())
