"""Parse the rows of a table of labels."""

import posixpath
import re
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tsrflow.core.errors import InputError
from tsrflow.core.io.files import counting_order
from tsrflow.datasets.annotations.box_conventions import (
    Size,
    StatedBox,
    resolve_boxes,
    with_thousands,
)
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.flags import reason_to_ignore
from tsrflow.datasets.annotations.label_tables import NAME_THE_COLUMNS, LabelTable
from tsrflow.datasets.annotations.split_names import Split, split_named
from tsrflow.datasets.annotations.table_columns import (
    BOX_COLUMNS,
    CORNERS,
    POSITIONS,
    is_metadata,
    numbers_in,
)
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.listing import RELATIVE_SIZE
from tsrflow.datasets.raw.delimited import OTHER, Row
from tsrflow.datasets.raw.numerals import as_number, as_thousands
from tsrflow.datasets.raw.tree import Tree, stem

GTSRB_IMAGE_NAME = re.compile(r"(?:[0-9]{5}_)?(?P<track>[0-9]{5})_[0-9]{5}")
MAX_BOX_FRACTION_IN_SCENE = 0.15  # if the median box covers more of its image, they are crops

_FURTHER_POINT = re.compile(r"[xy]_?[3-9]", re.IGNORECASE)
_OF_A_SIGN = {"class", *POSITIONS}
_PROBES = 25  # images whose boxes are measured to tell scenes from crops

FoundRow = tuple[str, Row]  # a row, after the name of its image


@dataclass(slots=True)
class LabelRow:
    """One parsed row.

    Attributes:
        source: The image's name in the tree.
        table: The table's name in the tree.
        split: The split that the row or its table names.
        label: The class's name or number, or None if the row says that its scene has no sign.
        track: A name shared by all images of one physical sign.
        ignore: Why the box is an ignore region, if it is one.
        place: The file and the line, for messages.
        corners: The box as [x1, y1, x2, y2), if the row has one.
        size: The (width, height) of the image that the box refers to.
    """

    source: str
    table: str
    split: Split | None
    label: str | None
    track: str | None
    ignore: str | None
    place: str
    corners: Sequence[float] | None = None
    size: Size | None = None


def parse_rows(collector: Collector, table: LabelTable, rows: Sequence[FoundRow]) -> list[LabelRow]:
    """Parse a table's rows, and report what is not read.

    Raises:
        InputError: If a column that is not understood may be part of a box.
    """
    findings = collector.findings
    _check_columns(table, [row for _, row in rows], findings)
    columns = table.box_columns
    positions = POSITIONS.intersection(columns)
    split_of_table = split_named(stem(table.name))
    parsed = []
    boxed = []
    for source, row in rows:
        label_row = LabelRow(
            source,
            table.name,
            split=collector.split_in(row.cells.get("split")) or split_of_table,
            label=None if columns and is_background(row) else class_in(row),
            track=_track(source, row),
            ignore=reason_to_ignore(row.cells),
            place=row.place,
        )
        parsed.append(label_row)
        if any(map(row.cells.get, positions)):
            boxed.append((label_row, row))
    if boxed:
        _add_boxes(collector, boxed, columns)
    return parsed


def _add_boxes(
    collector: Collector, boxed: Sequence[tuple[LabelRow, Row]], columns: tuple[str, ...]
) -> None:
    """Set the corners and the size of each parsed row. Only all boxes together show their form."""
    findings = collector.findings
    all_numbers = _box_numbers([row for _, row in boxed], columns, findings)
    boxes = [
        StatedBox(numbers, label_row.source, row.place, _image_size(row, columns))
        for (label_row, row), numbers in zip(boxed, all_numbers, strict=True)
    ]
    conventions = BOX_COLUMNS[columns]
    all_corners, is_normalised = resolve_boxes(collector.tree, boxes, conventions, findings)
    for (label_row, row), corners in zip(boxed, all_corners, strict=True):
        label_row.corners = corners
        label_row.size = RELATIVE_SIZE if is_normalised else _image_size(row, columns, corners)


def _check_columns(table: LabelTable, rows: Sequence[Row], findings: Findings) -> None:
    unknown = [column.removeprefix(OTHER) for column in table.columns if column.startswith(OTHER)]
    findings.add("attributes_ignored", *unknown)
    if table.is_guessed:
        findings.add("columns_guessed", f"{table.name} ({','.join(table.columns)})")
    if "score" in table.columns:
        findings.add("scores_ignored", table.name)

    file = table.table.file
    used = table.box_columns
    unused = [column for column in table.columns if column in POSITIONS and column not in used]
    if used != CORNERS and any(row.cells.get(column) for row in rows for column in unused):
        raise InputError(f"{file} lacks a corner's column. {NAME_THE_COLUMNS}")

    suspects = list(filter(_FURTHER_POINT.fullmatch, unknown))
    if not used:
        counts = {
            title: max(
                (len(numbers_in(row.cells.get(OTHER + title, ""))) for row in rows), default=0
            )
            for title in unknown
            if not is_metadata(title)
        }
        if sum(counts.values()) > 1:  # one number alone cannot place a sign
            suspects = [title for title, count in counts.items() if count]
    if suspects:
        raise InputError(
            f"{file} has columns of numbers that are not understood, and may give the boxes: "
            f"{', '.join(suspects[:8])}. {NAME_THE_COLUMNS}"
        )


def _box_numbers(
    rows: Sequence[Row], columns: Sequence[str], findings: Findings
) -> list[list[float]]:
    """Return the four numbers of each row's box, as they are written."""
    if columns == CORNERS:
        return [corners_in(row, findings) for row in rows]
    if len(columns) == 1:
        return [_numbers_of_cell(row, columns[0]) for row in rows]
    # Corners show whether 1,024 means 1024, by giving a box of a sensible size. A position and a
    # size always do, so here it means 1024 if the table's other numbers are all whole.
    plain = (row.number(c) for row in rows for c in columns if not as_thousands(row.text(c)))
    are_whole = all(number.is_integer() for number in plain)
    boxes = []
    for row in rows:
        thousands = [as_thousands(row.text(column)) if are_whole else None for column in columns]
        if any(thousands):
            findings.add("thousands_separators", row.place)
        boxes.append([one or row.number(c) for one, c in zip(thousands, columns, strict=True)])
    return boxes


def _numbers_of_cell(row: Row, column: str) -> list[float]:
    numbers = numbers_in(row.text(column))
    if len(numbers) != 4 or "{" in row.text(column):
        raise InputError(f"{row.place} has a box that is not a list of four numbers. Fix the row.")
    return list(map(as_number, numbers))


def _image_size(row: Row, box_columns: Sequence[str], corners: Sequence[float] = ()) -> Size | None:
    """Return the size of the image, if the row states it.

    Beside two corners, plain `width` and `height` are usually the image's. They are the box's if
    they equal its sides, and an image of that size could not hold it.
    """
    for columns in (("image_width", "image_height"), ("width", "height")):
        if columns[0] in box_columns or not all(map(row.cells.get, columns)):
            continue
        width, height = (as_thousands(row.cells[c]) or row.integer(c) for c in columns)
        if corners and columns[0] == "width":
            x1, y1, x2, y2 = corners
            is_size_of_box = 0 <= width - (x2 - x1) <= 1 and 0 <= height - (y2 - y1) <= 1
            if is_size_of_box and (x2 > width or y2 > height):
                return None
        return width, height
    return None


def _track(source: str, row: Row) -> str | None:
    if row.cells.get("track"):
        return f"{posixpath.dirname(source)}/{row.cells['track']}"
    return track_from_name(source)


def plain_class(name: str) -> str:
    """Write a numbered class plainly: "007" and "7.0" both become "7"."""
    return re.sub(r"^0*([0-9]+)[.,]0+$|^0*([0-9]+)$", r"\1\2", name)


def is_background(row: Row) -> bool:
    """A row such as `a.jpg,,,,,` names a scene with no sign. A row that is cut off is shorter."""
    return all(row.cells.get(column) == "" for column in row.columns if column in _OF_A_SIGN)


def class_in(row: Row) -> str:
    """Return the value of the row's `class` column."""
    if row.text("class").startswith(("[{", '{"')):
        raise InputError(
            f"{row.place} has JSON for a class, as in Label Studio's CSV, which tsrflow does not "
            "read. Export the labels as JSON in place of this file."
        )
    return plain_class(row.text("class"))


def corners_in(row: Row, findings: Findings) -> list[float]:
    """Return the values of the row's x1, y1, x2 and y2 columns."""
    numbers = list(map(row.number, CORNERS))
    return with_thousands(numbers, list(map(row.text, CORNERS)), findings, row.place)


def track_from_name(source: str) -> str | None:
    """Return the track of an image that is named as GTSRB's are."""
    parts = GTSRB_IMAGE_NAME.fullmatch(stem(source))
    return f"{posixpath.dirname(source)}/{parts['track']}" if parts else None


def holds_scenes(tree: Tree, rows: Mapping[str, Sequence[LabelRow]]) -> bool:
    """Tell scenes from crops by how much of its image a box covers. `rows` are by image."""
    boxed = {source: [row for row in rows[source] if row.corners] for source in rows}
    with_box = sorted((source for source in boxed if boxed[source]), key=counting_order)
    fractions = []
    for source in with_box[:: len(with_box) // _PROBES + 1]:
        # A sign is preferred, since an ignore region may cover much of a scene.
        first = min(boxed[source], key=lambda row: row.ignore is not None)
        size = first.size or tree.image_size(source)
        if size and first.corners and min(size) > 0:
            x1, y1, x2, y2 = first.corners
            fractions.append((x2 - x1) * (y2 - y1) / (size[0] * size[1]))
    return bool(fractions) and statistics.median(fractions) < MAX_BOX_FRACTION_IN_SCENE
