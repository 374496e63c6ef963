"""Tell what each column of a table of labels holds: by its title, or else by its values."""

import math
import re
import statistics
from collections.abc import Sequence

from tsrflow.datasets.annotations.class_names import FILE_TITLES
from tsrflow.datasets.annotations.flags import FLAG_NAMES
from tsrflow.datasets.annotations.split_names import is_split_name, words
from tsrflow.datasets.raw.numerals import as_number, is_numeral, regrouped
from tsrflow.datasets.raw.tree import Tree, is_image_name

_BOX_PREFIXES = ("roi", "", "bbox", "box")


def _with_prefixes(*titles: str) -> tuple[str, ...]:
    return tuple(prefix + title for prefix in _BOX_PREFIXES for title in titles)


def _first_corner(axis: str, *sides: str) -> tuple[str, ...]:
    forms = "{}0 {}1 {}min min{} {}from {}start start{} {}tl topleft{} upperleftcorner{}"
    return (*_with_prefixes(*forms.replace("{}", axis).split(), *sides), f"bbox{axis}")


def _second_corner(axis: str, *sides: str) -> tuple[str, ...]:
    # x1 is the second corner if x0 was taken for the first.
    forms = "{}2 {}max max{} {}to {}end end{} {}br bottomright{} lowerrightcorner{} {}1"
    return _with_prefixes(*forms.replace("{}", axis).split(), *sides)


def _centre(axis: str) -> tuple[str, ...]:
    forms = "c{} {}c {}center center{} {}centre centre{} {}mid"
    return _with_prefixes(*forms.replace("{}", axis).split())


# The titles that each column may have. A title goes to the first column here that is still free.
TITLES = {
    "file": FILE_TITLES,
    "class": (
        *("classid", "class", "label", "category", "labelid", "categoryid", "classname"),
        *("labelname", "categoryname", "classlabel", "signclass", "signtype", "annotationtag"),
    ),
    "x1": _first_corner("x", "left", "leftcol"),
    "y1": _first_corner("y", "top", "toprow"),
    "x2": _second_corner("x", "right", "rightcol"),
    "y2": _second_corner("y", "bottom", "bottomrow"),
    "cx": _centre("x"),
    "cy": _centre("y"),
    "x": ("x", "boxx"),
    "y": ("y", "boxy"),
    "width": ("bboxwidth", "boxwidth", "bboxw", "boxw", "w", "width"),
    "height": ("bboxheight", "boxheight", "bboxh", "boxh", "h", "height"),
    "image_width": ("imagewidth", "imgwidth", "imgw", "width"),
    "image_height": ("imageheight", "imgheight", "imgh", "height"),
    "bbox": ("bbox", "box", "boundingbox"),
    "score": ("score", "confidence", "conf"),
    "track": ("track", "trackid"),
    "split": ("split", "subset", "set"),
    **FLAG_NAMES,
}
CORNERS = ("x1", "y1", "x2", "y2")
# The columns that make up a box, and the conventions that they may be in.
BOX_COLUMNS: dict[tuple[str, ...], tuple[str, ...]] = {
    CORNERS: ("xyxy",),
    ("x1", "y1", "width", "height"): ("xywh",),
    ("cx", "cy", "width", "height"): ("cxcywh",),
    ("x", "y", "width", "height"): ("xywh", "cxcywh"),
    ("bbox",): (),  # four numbers in one cell, in any convention
}
POSITIONS = {*CORNERS, "cx", "cy", "x", "y", "bbox"}

# A column whose title ends in one of these holds numbers that are no part of a box.
_METADATA_WORDS = {
    *("id", "idx", "index", "unnamed", "number", "frame", "fold", "bytes", "filesize"),
    *("date", "year", "time", "timestamp", "speed", "heading"),
    *("lat", "latitude", "lon", "lng", "long", "longitude", "altitude"),
}
_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:e-?[0-9]+)?")
_MOST = 0.75  # of a column's cells decide what it holds, since some may be mistyped
_SIZE_PROBES = 3  # images whose real size is compared with the columns

Cells = Sequence[str]


def numbers_in(cell: str) -> list[str]:
    """Return the numbers of a cell that holds one, or a list such as "[1, 2]" or "1 2"."""
    if is_numeral(cell):
        return [cell]
    is_list = cell.startswith(("[", "(", "{")) or not _NUMBER.sub("", cell).strip(" ,;")
    return _NUMBER.findall(cell) if is_list else []


def is_metadata(title: str) -> bool:
    """Say whether a column with this title says nothing about where a sign is."""
    return not _METADATA_WORDS.isdisjoint(words(title)[-1:])


def guess_columns(tree: Tree, name: str, rows: Sequence[Cells]) -> list[str | None] | None:
    """Tell the columns of a table with no header from its first rows.

    The file, the image's size, the split and a score show in their values. What remains must be
    a class, alone or before or after the four numbers of a box.

    Returns:
        A key of `TITLES` for each column, or None for an empty one. None if it cannot be told.
    """
    width = max(map(len, rows))
    # The rows of images with no sign hold only a file name.
    filled = [[*row, *[""] * (width - len(row))] for row in rows if sum(map(bool, row)) > 1]
    free = {index: cells for index, cells in enumerate(zip(*filled, strict=True)) if any(cells)}
    header: list[str | None] = [None] * width

    def assign(indices: Sequence[int], columns: Sequence[str]) -> None:
        for index, column in zip(indices, columns, strict=True):
            header[index] = column
            del free[index]

    files = [index for index, cells in free.items() if _mostly(list(map(is_image_name, cells)))]
    if len(files) != 1:
        return None
    sizes = _real_sizes(tree, name, free[files[0]])
    assign(files, ["file"])
    for index in list(free):
        if len(free) in (1, 5):
            break
        if index not in free:
            continue
        if index + 1 in free and _are_sizes(free[index], free[index + 1], sizes):
            assign([index, index + 1], ["image_width", "image_height"])
        elif all(map(is_split_name, free[index])):
            assign([index], ["split"])
    scores = [index for index, cells in free.items() if all(map(_is_score, cells))]
    if len(free) == 6 and len(scores) == 1:
        assign(scores, ["score"])

    if len(free) == 1:
        assign(list(free), ["class"])
    elif len(free) == 5 and (columns := _class_and_box(list(free.values()))):
        assign(list(free), columns)
    return None if free else header


def _mostly(answers: Sequence[bool]) -> bool:
    return sum(answers) >= _MOST * len(answers)


def _is_score(cell: str) -> bool:
    return is_numeral(cell) and not cell.isdecimal() and 0 <= as_number(cell) <= 1


def _real_sizes(tree: Tree, name: str, references: Cells) -> dict[int, tuple[int, int]]:
    """Return the (width, height) of the first few images that exist, by the index of their row."""
    sizes = {}
    for index, reference in enumerate(references):
        for source in tree.namesakes(name, reference)[:1]:
            if size := tree.image_size(source):
                sizes[index] = size
        if len(sizes) == _SIZE_PROBES:
            break
    return sizes


def _are_sizes(widths: Cells, heights: Cells, sizes: dict[int, tuple[int, int]]) -> bool:
    return bool(sizes) and all(
        is_numeral(cell) and as_number(cell) == side
        for row, size in sizes.items()
        for cell, side in zip((widths[row], heights[row]), size, strict=True)
    )


def _class_and_box(columns: list[Cells]) -> tuple[str, ...] | None:
    """Name five columns, of which the first or the last is the class."""
    is_numeric = [_mostly(list(map(is_numeral, cells))) for cells in columns]
    if not all(is_numeric[1:4]) or not any(is_numeric[::4]):
        return None
    distortions = {}
    if is_numeric[0]:
        distortions[*CORNERS, "class"] = _distortion(columns[:4])
    if is_numeric[4]:
        distortions["class", *CORNERS] = _distortion(columns[1:])
    best = min(distortions, key=distortions.__getitem__)
    if distortions[best] < math.inf:
        return best
    if len(distortions) == 2:
        return None  # any four numbers make a position and a size
    sizes = ("x", "y", "width", "height")
    return (*sizes, "class") if is_numeric[0] else ("class", *sizes)


def _distortion(columns: list[Cells]) -> float:
    """Measure how far from square, as signs are, these corners are. It is infinite for no boxes."""
    distortions = []
    for texts in zip(*columns, strict=True):
        if all(map(is_numeral, texts)):
            numbers = list(map(as_number, texts))
            x1, y1, x2, y2 = regrouped(numbers, texts) or numbers
            is_box = x2 > x1 and y2 > y1
            distortions.append(abs(math.log((x2 - x1) / (y2 - y1))) if is_box else math.inf)
    if not distortions or not _mostly([value < math.inf for value in distortions]):
        return math.inf
    return statistics.median(distortions)
