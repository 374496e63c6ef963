"""Tables with a column of file names and one of classes, and perhaps with boxes."""

import posixpath
import re
import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.io.files import counting_order
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.annotations.class_names import FILE_TITLES
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.raw.delimited import Row, find_rows
from tsrflow.datasets.raw.numerals import as_thousands, regrouped
from tsrflow.datasets.raw.tree import Tree, stem

GTSRB_IMAGE_NAME = re.compile(r"(?:[0-9]{5}_)?(?P<track>[0-9]{5})_[0-9]{5}")
MAX_BOX_FRACTION_IN_SCENE = 0.15  # if the median box covers more of its image, they are crops

_NEEDED = {
    "file": FILE_TITLES,
    "class": ("classid", "class", "label", "category", "labelid", "categoryid", "classname"),
}
_CORNERS = {
    "x1": ("roix1", "x1", "xmin", "left"),
    "y1": ("roiy1", "y1", "ymin", "top"),
    "x2": ("roix2", "x2", "xmax", "right"),
    "y2": ("roiy2", "y2", "ymax", "bottom"),
}
_OPTIONAL = _CORNERS | {
    "width": ("width",),
    "height": ("height",),
    "track": ("track", "trackid"),
    "split": ("split", "subset", "set"),
    "ambiguous_box": ("x", "bbox", "box", "xcenter", "cx"),
}
_PROBES = 25  # images whose boxes are measured to tell scenes from crops


@dataclass(frozen=True, slots=True)
class LabelRow:
    """One parsed row. `size` is the image's (width, height), and `place` is for messages."""

    label: str
    corners: list[float] | None
    size: tuple[int, int] | None
    track: str | None
    place: str


def label_tables(tree: Tree, skip_empty: bool = False) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yield the name and rows of each such table. An empty file is an error, unless skipped."""
    for name in tree.ending(".csv", ".tsv"):
        if stem(name).lower() == "meta":  # Kaggle's GTSRB lists its icons there
            continue
        if skip_empty and not tree.text(name).strip():
            continue
        if rows := find_rows(tree, name, _NEEDED, _OPTIONAL):
            yield name, rows


def refuse_incomplete_tables(tree: Tree, only: str | None = None) -> None:
    """Raise an error for a table, or `only` that one, with a file or class column but not both."""
    for name in tree.ending(".csv", ".tsv"):
        lacking = [
            column
            for column, titles in _NEEDED.items()
            if not find_rows(tree, name, {column: titles})
        ]
        if len(lacking) == 1 and only in (None, name):
            raise InputError(
                f"{tree.locate(name)} has no column for the {lacking[0]}. "
                f"Name that column one of: {', '.join(_NEEDED[lacking[0]])}. "
                "If it holds no labels, move it out of the set."
            )


def plain_class(name: str) -> str:
    """Write a numbered class plainly: "007" and "7.0" both become "7"."""
    return re.sub(r"^0*([0-9]+)[.,]0+$|^0*([0-9]+)$", r"\1\2", name)


def class_in(row: Row) -> str:
    """Return the value of the row's `class` column."""
    if row.text("class").startswith(("[{", '{"')):
        raise InputError(
            f"{row.place} has JSON for a class, as in Label Studio's CSV, which tsrflow does not "
            "read. Export the labels as JSON, and move this file out of the set."
        )
    return plain_class(row.text("class"))


def corners_in(row: Row, columns: Sequence[str], findings: Findings) -> list[float]:
    """Return x1, y1, x2 and y2 from these columns, and report any thousands separator in them."""
    corners = [row.number(column) for column in columns]
    with_thousands = regrouped(corners, [row.cells[column] for column in columns])
    if with_thousands:
        findings.add("thousands_separators", row.place)
    return with_thousands or corners


def track_from_name(source: str) -> str | None:
    """Return the track of an image that is named as GTSRB's are."""
    parts = GTSRB_IMAGE_NAME.fullmatch(stem(source))
    return f"{posixpath.dirname(source)}/{parts['track']}" if parts else None


def parse_row(row: Row, source: str, findings: Findings) -> LabelRow:
    """Parse a row of `label_tables`, whose image is `source`."""
    corners = None
    size = None
    if any(row.cells.get(corner) for corner in _CORNERS):
        corners, size = _box_and_image_size(row, findings)
    elif row.cells.get("ambiguous_box"):
        raise InputError(
            f"{row.place} has a box whose convention cannot be told. Give xmin, ymin, xmax, ymax."
        )
    if row.cells.get("track"):
        track: str | None = f"{posixpath.dirname(source)}/{row.cells['track']}"
    else:
        track = track_from_name(source)
    return LabelRow(label=class_in(row), corners=corners, size=size, track=track, place=row.place)


def _box_and_image_size(row: Row, findings: Findings) -> tuple[list[float], tuple[int, int] | None]:
    if absent := _CORNERS.keys() - row.columns:
        titles = ", ".join(_CORNERS[min(absent)][1:])
        raise InputError(f"{row.file} lacks a corner's column. Name it one of: {titles}.")
    size = None
    if row.cells.get("width") and row.cells.get("height"):
        size = _pixels_in(row, "width"), _pixels_in(row, "height")
    corners = corners_in(row, list(_CORNERS), findings)
    if max(corners) <= 1:
        raise InputError(f"{row.place} has corners from 0 to 1. Give them in pixels.")
    x1, y1, x2, y2 = corners
    if size == (x2 - x1, y2 - y1) and (x1, y1) != (0, 0):
        size = None  # the columns give the size of the box, not of the image
    return corners, size


def _pixels_in(row: Row, column: str) -> int:
    return as_thousands(row.cells[column]) or row.integer(column)


def holds_scenes(tree: Tree, rows: Mapping[str, Sequence[LabelRow]]) -> bool:
    """Tell scenes from crops by how much of its image a box covers. `rows` are by image."""
    with_box = sorted((source for source in rows if rows[source][0].corners), key=counting_order)
    fractions = []
    for source in with_box[:: len(with_box) // _PROBES + 1]:
        first = rows[source][0]
        size = first.size or stated_size(tree.read(source, IMAGE_BYTES))
        if size and first.corners and min(size) > 0:
            x1, y1, x2, y2 = first.corners
            fractions.append((x2 - x1) * (y2 - y1) / (size[0] * size[1]))
    return bool(fractions) and statistics.median(fractions) < MAX_BOX_FRACTION_IN_SCENE
