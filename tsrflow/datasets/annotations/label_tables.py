"""Tables with a column of file names and one of classes, and perhaps boxes."""

import posixpath
import re
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.io.files import counting_order
from tsrflow.core.limits import IMAGE_BYTES
from tsrflow.datasets.annotations.class_names import FILE_COLUMN
from tsrflow.datasets.listing import Findings
from tsrflow.datasets.raw.delimited import Row, find_rows
from tsrflow.datasets.raw.numerals import as_thousands, regrouped
from tsrflow.datasets.raw.tree import Tree, stem

_NEEDED = {
    "file": FILE_COLUMN,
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
    "unread_box": ("x", "bbox", "box", "xcenter", "cx"),
}
NAMED_TRACK = re.compile(r"(?:[0-9]{5}_)?([0-9]{5})_[0-9]{5}")  # as GTSRB names its files
MAX_SHARE_IN_SCENE = 0.15  # of its image that the median box covers
_PROBES = 25


class LabelRow(NamedTuple):
    label: str
    corners: list[float] | None
    size: tuple[int, int] | None
    track: str | None
    place: str


def label_tables(tree: Tree, skip_empty: bool = False) -> Iterator[tuple[str, Iterator[Row]]]:
    for name in tree.ending(".csv", ".tsv"):
        if stem(name).lower() == "meta" or (skip_empty and not tree.text(name).strip()):
            continue
        if rows := find_rows(tree, name, _NEEDED, _OPTIONAL):
            yield name, rows


def require_tables_read(tree: Tree, only: str | None = None) -> None:
    """Where images are left with no class: name the column that their table lacks."""
    for name in tree.ending(".csv", ".tsv"):
        lacks = [key for key, words in _NEEDED.items() if not find_rows(tree, name, {key: words})]
        if len(lacks) == 1 and only in (None, name):
            raise InputError(
                f"{tree.locate(name)} has no column for the {lacks[0]}. "
                f"Name that column one of: {', '.join(_NEEDED[lacks[0]])}. "
                "If it holds no labels, move it out of the set."
            )


def plain_class(name: str) -> str:
    return re.sub(r"^0*([0-9]+)[.,]0+$|^0*([0-9]+)$", r"\1\2", name)


def class_in(row: Row) -> str:
    if row.text("class").startswith(("[{", '{"')):
        raise InputError(
            f"{row.place} has JSON for a class, as in Label Studio's CSV, which tsrflow does not "
            "read. Export the labels as JSON, and move this file out of the set."
        )
    return plain_class(row.text("class"))


def corners_in(row: Row, columns: Sequence[str], findings: Findings) -> list[float]:
    corners = [row.number(column) for column in columns]
    if other := regrouped(corners, [row.cells[column] for column in columns]):
        findings.add("thousands_separators", row.place)
    return other or corners


def named_track(source: str) -> str | None:
    parts = NAMED_TRACK.fullmatch(stem(source))
    return f"{posixpath.dirname(source)}/{parts[1]}" if parts else None


def parse_row(row: Row, source: str, findings: Findings) -> LabelRow:
    has_box = any(row.cells.get(corner) for corner in _CORNERS)
    if row.cells.get("unread_box") and not has_box:
        raise InputError(
            f"{row.place} has a box whose convention cannot be told. Give xmin, ymin, xmax, ymax."
        )
    if has_box and (absent := _CORNERS.keys() - row.columns):
        spellings = ", ".join(_CORNERS[min(absent)][1:])
        raise InputError(f"{row.file} lacks a corner's column. Name it one of: {spellings}.")
    size = None
    if has_box and row.cells.get("width") and row.cells.get("height"):
        width, height = (as_thousands(row.cells[c]) or row.integer(c) for c in ("width", "height"))
        size = width, height
    corners = corners_in(row, list(_CORNERS), findings) if has_box else None
    if corners and max(corners) <= 1:
        raise InputError(f"{row.place} has corners from 0 to 1. Give them in pixels.")
    if corners and size == (corners[2] - corners[0], corners[3] - corners[1]):
        size = size if corners[:2] == [0, 0] else None  # those of the box, not of the image
    track = row.cells.get("track") and f"{posixpath.dirname(source)}/{row.cells['track']}"
    return LabelRow(class_in(row), corners, size, track or named_track(source), row.place)


def holds_scenes(tree: Tree, rows: dict[str, list[LabelRow]]) -> bool:
    boxed = sorted((source for source in rows if rows[source][0].corners), key=counting_order)
    shares = []
    for source in boxed[:: len(boxed) // _PROBES + 1]:
        first = rows[source][0]
        size, box = first.size or stated_size(tree.read(source, IMAGE_BYTES)), first.corners
        if size and box and min(size) > 0:
            shares.append((box[2] - box[0]) * (box[3] - box[1]) / (size[0] * size[1]))
    return bool(shares) and statistics.median(shares) < MAX_SHARE_IN_SCENE
