"""Find the tables with a column of file names and one of classes, whatever they are called."""

import posixpath
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.table_columns import BOX_COLUMNS, TITLES, guess_columns
from tsrflow.datasets.raw.delimited import Header, Row, Table, find_rows, match_titles
from tsrflow.datasets.raw.tree import Tree, is_image_name, mentions_image

NAME_THE_COLUMNS = (
    f"Say what each column holds with {setting('columns', 'file,x1,y1,width,height,class,-')}, "
    "where - skips one."
)

_NEEDED = ("file", "class")
_SKIPPED = ("-", "_", "")
_NOT_TABLES = ("readme", "licen", "meta.")  # the starts of names; Kaggle's GTSRB lists icons there
_SAMPLE_BYTES = 2**14  # of a text file, within which a table names an image
_SAMPLE_ROWS = 200  # from which the columns of a table with no header are told
_FEW_ROWS = 10  # so few may each have a class of their own


@dataclass(frozen=True)
class LabelTable:
    """A table of labels, and what its columns hold.

    Attributes:
        name: The file's name in the tree.
        table: Its lines.
        header: Its columns are keys of `TITLES`, or `OTHER` and a title that is not known.
        is_guessed: Whether the columns were told from their values.
    """

    name: str
    table: Table
    header: Header
    is_guessed: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(filter(None, self.header.columns))

    @property
    def box_columns(self) -> tuple[str, ...]:
        """The key of `BOX_COLUMNS` whose columns the table has. It is empty if there is none."""
        return next((group for group in BOX_COLUMNS if set(group) <= set(self.columns)), ())

    def rows(self) -> Iterator[Row]:
        return self.table.rows(self.header)


def table_files(tree: Tree) -> list[str]:
    """Return the files that may be tables of labels, judging by their names and first bytes."""
    return [
        name
        for name in tree.ending(".csv", ".tsv", ".txt")
        if not posixpath.basename(name).lower().startswith(_NOT_TABLES)
        and not (name.lower().endswith(".txt") and tree.is_named_after_image(name))
        and _is_delimited(tree, name)
    ]


def label_tables(tree: Tree) -> list[LabelTable]:
    """Return the data set's tables of labels. Empty files are skipped."""
    found = (find_table(tree, name) for name in table_files(tree) if tree.text(name).strip())
    tables = list(filter(None, found))
    # A list with no header may hold anything, so it counts only if nothing else gives the labels.
    if stated := [table for table in tables if not table.is_guessed]:
        return stated
    return tables if any(_says_more_than_folders(tree, table) for table in tables) else []


def starts_like_table(tree: Tree, name: str) -> bool:
    """Say whether a text file names an image near its start."""
    return mentions_image(tree.text_start(name, _SAMPLE_BYTES))


def _is_delimited(tree: Tree, name: str) -> bool:
    if name.lower().endswith(".txt"):
        return starts_like_table(tree, name)
    return name.lower().endswith((".csv", ".tsv"))


def find_table(tree: Tree, name: str) -> LabelTable | None:
    """Tell a file's columns as the user names them, or by their titles, or by their values."""
    table = Table.read(tree, name)
    if tree.options.columns:
        return _with_named_columns(tree, name, table)
    if header := table.find_header(TITLES, _NEEDED):
        return LabelTable(name, table, header)
    return _with_guessed_columns(tree, name, table)


def _with_named_columns(tree: Tree, name: str, table: Table) -> LabelTable | None:
    names = tree.options.columns
    header = match_titles(names, TITLES)
    for given, column in zip(names, header, strict=True):
        if column is None and given not in _SKIPPED:
            raise InputError(f"columns: '{given}' is unknown or repeated. {suggest(given, TITLES)}")
    if not set(_NEEDED) <= set(header):
        raise InputError("columns must include both file and class. Add them.")
    for index, delimiter, cells in table.first_lines():
        if len(cells) >= len(header) and not any(cells[len(header) :]):
            reference = cells[header.index("file")]
            if is_image_name(reference) or tree.namesakes(name, reference):
                return LabelTable(name, table, Header(index, delimiter, header))
    return None


def _with_guessed_columns(tree: Tree, name: str, table: Table) -> LabelTable | None:
    first = table.first_row()
    if first is None:
        return None
    start, delimiter, cells = first
    width = sum(map(bool, cells))
    above = [line.strip(delimiter).split(delimiter) for line in table.lines[:start]]
    if any(len(titles) >= max(width, 2) for titles in above):
        return None  # it has a header, whose titles are not those of labels
    try:
        rows = [row for _, row in islice(table.records(start, delimiter, width), _SAMPLE_ROWS)]
    except InputError:
        return None  # it is not a table at all
    columns = guess_columns(tree, name, rows)
    if columns is None:
        return None
    return LabelTable(name, table, Header(start, delimiter, columns), is_guessed=True)


def _says_more_than_folders(tree: Tree, table: LabelTable) -> bool:
    """Say whether a table has boxes, or gives the images of one folder several classes."""
    if table.box_columns:
        return True
    labels_by_folder: dict[str, list[str]] = defaultdict(list)
    for row in table.rows():
        for source in tree.namesakes(table.name, row.cells.get("file", ""))[:1]:
            labels_by_folder[posixpath.dirname(source)].append(row.cells.get("class", ""))
    # Values that never repeat, such as checksums, are not classes.
    return any(
        1 < len(set(labels)) < max(len(labels), _FEW_ROWS) for labels in labels_by_folder.values()
    )


def refuse_incomplete_tables(tree: Tree) -> None:
    """Raise an error for a CSV file that has a column of files or of classes, but not both."""
    for name in tree.ending(".csv", ".tsv"):
        _refuse_lacking_column(tree, name)


def refuse_unclear_table(tree: Tree, name: str) -> None:
    """Raise an error if a file that looks like annotations is a table, which `columns` can read."""
    if _is_delimited(tree, name):
        _refuse_lacking_column(tree, name)
        if Table.read(tree, name).first_row():
            _refuse_table(tree, name, "looks like annotations, but its columns cannot be told")


def _refuse_lacking_column(tree: Tree, name: str) -> None:
    lacking = [key for key in _NEEDED if not find_rows(tree, name, {key: TITLES[key]})]
    if len(lacking) == 1:
        _refuse_table(tree, name, f"has no column for the {lacking[0]}")


def _refuse_table(tree: Tree, name: str, cause: str) -> NoReturn:
    raise InputError(
        f"{tree.locate(name)} {cause}. {NAME_THE_COLUMNS} "
        f"If it holds no labels, give {setting('exclude', name)}."
    )
