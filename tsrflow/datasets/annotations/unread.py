"""Find what a reader has skipped: files that look like annotations, or like pictures."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from tsrflow.core.imaging.headers import is_image
from tsrflow.datasets.raw.tree import Tree, folded, stem
from tsrflow.datasets.registry import file_formats

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".lst", ".dat", ".idl")
_NESTED_SUFFIXES = (".json", ".jsonl", ".ndjson", ".manifest", ".odgt", ".xml", ".yaml", ".yml")
_TEXT_SUFFIXES = _TABLE_SUFFIXES + _NESTED_SUFFIXES
_DOCUMENTATION = ("readme", "licen", "meta.csv")  # the starts of such files' names
# Files of these formats nearly always hold a data set.
_CONTAINER_FORMATS = {
    ".tfrecord": "a TFRecord file",
    ".record": "a TFRecord file",
    ".arrow": "an Arrow file",
}
# Files of these formats may hold anything, so their names must suggest labels.
_BINARY_FORMATS = {
    ".mat": "a MATLAB file",
    ".xlsx": "a spreadsheet",
    ".xls": "a spreadsheet",
    ".ods": "a spreadsheet",
}
_FORMAT_BY_HEADER = {
    "Pixel Value,": "the key to segmentation masks",
    "filename,file_size,file_attributes,": "VGG Image Annotator CSV",
    "ImageID,Source,LabelName,": "Open Images CSV",
}
_PICTURE_SUFFIXES = (
    ".gif", ".heic", ".heif", ".avif", ".jp2", ".jxl", ".svg", ".psd", ".tga", ".exr", ".pbm",
    ".pnm", ".flif", ".dng", ".raw", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".raf", ".rw2",
)  # fmt: skip
_LABEL_WORD = re.compile(
    r"label|class|categor|annot|truth|box|polygon|points|x_?min|objects|shapes|regions|\bgt\b", re.I
)
_METADATA_TITLE = re.compile(
    r"file|name|path|im(a?g)e?|url|link|source|licen[cs]e|author|credit|date|time|gps|lat|lon|"
    r"width|height|size|bytes|hash|md5|sha|camera|split|fold|^\W*(id|index)?\W*$",
    re.I,
)
_MASK_FOLDER = re.compile(r"(^|/)((masks?|labels|annotations)/|segmentation[^/]*/)[^/]*$", re.I)
_CELL_END = re.compile(r"""["'<>,;\t|\r\n]+""")
_SAMPLE_BYTES = 2**17  # from the start of a text file
_PICTURE_HEADER_BYTES = 32


class _ImageNames:
    """The data set's images, by their folded names with and without the suffix."""

    def __init__(self, tree: Tree) -> None:
        self.by_name = {folded(posixpath.basename(name)): name for name in tree.every_image}
        self.by_stem = {folded(stem(name)): name for name in tree.images}


def unread_annotations(tree: Tree, read: Collection[str]) -> dict[str, str | None]:
    """Find the files that look like annotations, other than those that are `read`.

    Returns:
        Each such file's name, with the title of its format, or None if that is unknown.
    """
    images = _ImageNames(tree)
    found: dict[str, str | None] = {}
    for name in sorted(set(tree.other_files) - set(read)):
        base = folded(posixpath.basename(name))
        suffix = posixpath.splitext(base)[1]
        if title := file_formats(tree).get(name) or _CONTAINER_FORMATS.get(suffix):
            found[name] = title
        elif suffix in _BINARY_FORMATS and _LABEL_WORD.search(base):
            found[name] = _BINARY_FORMATS[suffix]
        elif suffix in _TEXT_SUFFIXES and not base.startswith(_DOCUMENTATION):
            text = tree.text_start(name, _SAMPLE_BYTES)
            if title := _format_by_header(text):
                found[name] = title
            elif stem(base) in images.by_stem or stem(base) in images.by_name:
                if _LABEL_WORD.search(text):  # one image's own file may be mere metadata
                    found[name] = None
            elif _labels_images(base, text, images):
                found[name] = "Hugging Face's metadata" if base == "metadata.jsonl" else None
    return found


def _format_by_header(text: str) -> str | None:
    for header, title in _FORMAT_BY_HEADER.items():
        if text.startswith(header):
            return title
    return None


def _labels_images(base: str, text: str, images: _ImageNames) -> bool:
    """Say whether a file says more about the images that it names than their folders do."""
    lines = text.splitlines()
    is_nested = base.endswith(_NESTED_SUFFIXES)
    has_label_word = bool(_LABEL_WORD.search(text if is_nested else "".join(lines[:1])))
    if has_label_word and "annotation" in base:
        return True

    mentions = _mentions(lines, images, match_stems=has_label_word)
    if is_nested:
        return len(list(mentions)) >= (1 if has_label_word else 2)
    header = _CELL_END.split(lines[0]) if lines else []
    is_header = not any(folded(stem(cell.strip())) in images.by_stem for cell in header)
    is_metadata = len(header) > 1 and is_header and all(map(_METADATA_TITLE.search, header))
    if is_metadata and not has_label_word:
        return False

    # A list that gives all images of a folder the same values adds nothing to the folders.
    values_by_folder: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for image, cells, index in mentions:
        values_by_folder[posixpath.dirname(image)].add((*cells[:index], *cells[index + 1 :]))
    return any(len(values) > 1 for values in values_by_folder.values())


def _mentions(
    lines: list[str], images: _ImageNames, match_stems: bool
) -> Iterator[tuple[str, list[str], int]]:
    """Yield each image that the lines name, the cells of its line, and its index among them."""
    for line in lines:
        cells = [cell.strip() for cell in _CELL_END.split(line) if cell.strip()]
        if not any(_file_name(cell) in images.by_name for cell in cells):
            cells = [word for cell in cells for word in cell.split()]
        for index, name in enumerate(map(_file_name, cells)):
            image = images.by_name.get(name)
            # Without its suffix, a name such as 12 may be any number.
            is_small_number = name.isdecimal() and len(name) < 4
            if not image and match_stems and not is_small_number:
                image = images.by_stem.get(stem(name))
            if image:
                yield image, cells, index


def _file_name(path: str) -> str:
    return folded(path.replace("\\", "/").rpartition("/")[2])


def masks(tree: Tree) -> list[str]:
    """Return the segmentation masks of other images. Their folder would pass for a class."""
    in_mask_folder = dict.fromkeys(name for name in tree.images if _MASK_FOLDER.search(name))
    other_stems = {stem(name) for name in tree.images if name not in in_mask_folder}
    return [name for name in in_mask_folder if stem(name).removesuffix("_mask") in other_stems]


def unread_pictures(tree: Tree) -> list[str]:
    """Return the pictures in a format that is not read, or under a suffix that hides theirs."""
    return [name for name in tree.other_files if _is_picture(tree, name)]


def _is_picture(tree: Tree, name: str) -> bool:
    if name.lower().endswith(_TEXT_SUFFIXES):
        return False
    if name.lower().endswith(_PICTURE_SUFFIXES):
        return True
    return is_image(tree.start(name, _PICTURE_HEADER_BYTES))
