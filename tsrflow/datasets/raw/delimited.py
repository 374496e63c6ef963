"""CSV files as people save them: with any common delimiter, line ending, or title above."""

import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from tsrflow.core.errors import InputError
from tsrflow.datasets.raw.numerals import as_number, as_thousands, is_numeral
from tsrflow.datasets.raw.tree import Tree, is_image_name

# Maps each column to the titles that it may have, best first, in lower-case letters and digits.
Columns = Mapping[str, Sequence[str]]
OTHER = "other:"  # a column that was not asked for goes by its title, after this prefix

_DELIMITERS = ";,\t|"
_HEADER_SEARCH_LINES = 20  # a title and notes above the header take no more than this
_MAX_HEADER_LENGTH = 100_000  # below the csv module's limit for one cell
_LINE_END = re.compile(r"\r\r\n|\r\n|\r|\n")
_EXCEL_DELIMITER_HINT = re.compile(r"^sep=.")
# No decoded text holds a lone surrogate, so a cell with this one has run to the end of the file.
_END_OF_FILE = "\ud800"

_WHOLE_NUMBER = re.compile(r"[+-]?[0-9]{1,9}([.,]0{1,2}|\.0{4,})?")  # 12, 12.0 or 12,00
_SCIENTIFIC = re.compile(r"[+-]?[0-9](?:[.,](?P<decimals>[0-9]+))?[eE]\+?0*(?P<exponent>[0-9])")
_GROUPED = re.compile(  # 1'024, 1 024 or 1,024.00
    r"[0-9]{1,3}['\u2019\s][0-9]{3}([.,]0+)?|[0-9]{1,3}(,[0-9]{3}\.|\.[0-9]{3},)0+"
)


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table. Its methods raise an InputError that names the file and the line.

    Attributes:
        file: The table's path, for messages.
        line: The row's first line, counted from 1.
        cells: The values by column. A short row lacks its last columns.
        columns: The table's columns, in order.
    """

    file: str
    line: int
    cells: dict[str, str]
    columns: Collection[str]

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def text(self, column: str) -> str:
        """Return a cell that must not be empty."""
        if not self.cells.get(column):
            raise InputError(
                f"{self.place} has no value for '{column}'. The file may be cut off: "
                "copy it again, or fix the row."
            )
        return self.cells[column]

    def integer(self, column: str) -> int:
        """Return a cell that must be a whole number, in any format that a spreadsheet writes."""
        value = self.text(column)
        if value.isascii() and value.isdecimal() and len(value) < 10:
            return int(value)
        if _WHOLE_NUMBER.fullmatch(value):
            return int(value.replace(",", ".").partition(".")[0])
        if thousands := as_thousands(value):
            if thousands % 1000 == 0:
                raise InputError(
                    f"{self._quoted(column)}, which may be {thousands // 1000} or {thousands}. "
                    "Write it without a separator."
                )
            return thousands
        if _SCIENTIFIC.fullmatch(value) or _GROUPED.fullmatch(value):
            number = self.number(column)
            if number.is_integer():
                return int(number)
        raise InputError(f"{self._quoted(column)}, which is not a whole number. Fix the row.")

    def number(self, column: str) -> float:
        """Return a cell that must be a number, with a decimal point or a decimal comma."""
        value = self.text(column)
        scientific = _SCIENTIFIC.fullmatch(value)
        if scientific and len(scientific["decimals"] or "") < int(scientific["exponent"]):
            raise InputError(
                f"{self._quoted(column)}, which may have lost digits. Save it as a plain number."
            )
        try:
            return as_number(value)
        except ValueError:
            raise InputError(
                f"{self._quoted(column)}, which is not a number. Fix the row."
            ) from None

    def _quoted(self, column: str) -> str:
        return f"{self.place}: '{column}' is {self.cells[column][:40]!r}"


def read_rows(
    tree: Tree, name: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Row]:
    """Read the rows of a table that must have the given columns.

    Args:
        tree: The data set's files.
        name: The table's name in `tree`.
        columns: The titles that the header must hold, in any order and letter case.
        optional: The titles of columns that are read if they are there.
    """
    rows = find_rows(
        tree,
        name,
        needed={column: (_plain_title(column),) for column in columns},
        optional={column: (_plain_title(column),) for column in optional},
    )
    if rows is None:
        raise InputError(
            f"{tree.locate(name)} has no header with the columns {', '.join(columns)}. Restore it."
        )
    return rows


def find_rows(
    tree: Tree, name: str, needed: Columns, optional: Columns | None = None
) -> Iterator[Row] | None:
    """Read the rows of a table if it has the needed columns, and return None if it does not.

    Args:
        tree: The data set's files.
        name: The table's name in `tree`. An empty file is an error.
        needed: The columns that the header must hold, each with the titles that it may have.
        optional: Columns that are read if they are there.
    """
    table = Table.read(tree, name)
    header = table.find_header({**needed, **(optional or {})}, needed)
    return table.rows(header) if header else None


def read_cells(text: str, file: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Read a table whose header, if it has one, is not known.

    Args:
        text: The decoded file. Its delimiter is the one that occurs in the most lines.
        file: The file's path, for messages.
        width: How many columns are wanted. Short rows are padded, and further cells are dropped.

    Yields:
        The line number and the `width` cells of each row in which one of them has a value.
    """
    text = _EXCEL_DELIMITER_HINT.sub("", text.rstrip("\x1a"))  # DOS ends a file with this byte
    table = Table(file, _LINE_END.split(text))
    # On a tie, the delimiter that is least likely to be part of a name comes first.
    delimiter = max("\t;,|", key=lambda mark: sum(mark in line for line in table.lines))
    for number, cells in table.records(0, delimiter, width):
        wanted = (cells + [""] * width)[:width]
        if any(wanted):
            yield number, wanted


@dataclass(frozen=True)
class Header:
    """How a table is laid out, whether or not one of its lines says so.

    Attributes:
        start: The index of the line at which the rows start.
        delimiter: What separates the cells.
        columns: What each column holds, from left to right, or None for one that is skipped.
    """

    start: int
    delimiter: str
    columns: Sequence[str | None]


@dataclass(frozen=True)
class Table:
    """The lines of a file whose delimiter and header are yet to be found."""

    file: str
    lines: list[str]

    @staticmethod
    def read(tree: Tree, name: str) -> "Table":
        text = tree.text(name)
        if not text.strip():
            raise InputError(
                f"{tree.locate(name)} is empty. Copy it again, or remove it if it is not needed."
            )
        return Table(tree.locate(name), _LINE_END.split(text))

    def first_lines(self) -> Iterator[tuple[int, str, list[str]]]:
        """Split each of the first lines in every way. Yields its index, a delimiter and cells."""
        lines = self.lines[:_HEADER_SEARCH_LINES]
        has_delimiter = any(mark in line for line in lines for mark in _DELIMITERS)
        is_spaced = self.file.lower().endswith(".txt") and not has_delimiter
        for index, line in enumerate(lines):
            if len(line) >= _MAX_HEADER_LENGTH:
                continue
            for delimiter in " " if is_spaced else _DELIMITERS:
                reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
                yield index, delimiter, [cell.strip() for cell in next(reader, [])]

    def find_header(self, known: Columns, needed: Collection[str]) -> Header | None:
        """Find the first line that has a title for each of the `known` columns that is `needed`."""
        for index, delimiter, titles in self.first_lines():
            matched = match_titles(titles, known)
            if len(titles) > 1 and set(needed) <= set(matched):
                columns = [
                    column or (OTHER + title if title else None)
                    for column, title in zip(matched, titles, strict=True)
                ]
                return Header(index + 1, delimiter, columns)
        return None

    def first_row(self) -> tuple[int, str, list[str]] | None:
        """Find the first line that holds values rather than titles, as `first_lines` gives it."""
        for index, delimiter, cells in self.first_lines():
            values = cells[1:]
            whole = [v for v in values if _WHOLE_NUMBER.fullmatch(v) or _SCIENTIFIC.fullmatch(v)]
            has_numbers = len(whole) > 1 or sum(map(is_numeral, values)) > 3
            if has_numbers or (values and any(map(is_image_name, cells))):
                return index, delimiter, cells
        return None

    def rows(self, header: Header) -> Iterator[Row]:
        """Yield the rows that are not empty."""
        columns = tuple(filter(None, header.columns))
        width = len(header.columns)
        for number, cells in self.records(header.start, header.delimiter, width):
            if any(cells[width:]):
                raise InputError(
                    f"{self.file}, line {number} has {len(cells)} values where {width} are "
                    "expected. Remove the extra ones, or quote values that hold "
                    f"'{header.delimiter}'."
                )
            if any(cells):
                pairs = zip(header.columns, cells, strict=False)
                named = {column: cell for column, cell in pairs if column}
                yield Row(self.file, number, named, columns)

    def records(self, start: int, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's first line number and its cells."""
        source = (f"{line}\n" for line in itertools.chain(self.lines[start:], [_END_OF_FILE]))
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        while start + reader.line_num < len(self.lines):
            number = start + reader.line_num + 1
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(
                    f"{self.file}, line {number} is not CSV ({error}). Fix the line."
                ) from None
            for cell in cells:
                # A quoted cell may span lines, but not so that it swallows a whole row.
                holds_a_row = "\n" in cell and cell.count(delimiter) >= width - 1
                if holds_a_row or _END_OF_FILE in cell:
                    raise InputError(
                        f"{self.file}, line {number} opens a quote that it never closes. "
                        "Close or remove the quote."
                    )
            yield number, [cell.strip() for cell in cells]


def match_titles(titles: Sequence[str], columns: Columns) -> list[str | None]:
    """Return the column that each title stands for, or None."""
    plain = [_plain_title(title) for title in titles]
    header: list[str | None] = [None] * len(titles)
    for column, spellings in columns.items():
        for spelling in spellings:
            if spelling in plain and header[plain.index(spelling)] is None:
                header[plain.index(spelling)] = column
                break
    return header


def _plain_title(title: str) -> str:
    return re.sub(r"[^a-z0-9]", "", title.lower())
