"""What a reader has passed over: files that look like annotations, and like pictures."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Collection

from tsrflow.core.imaging.headers import stated_size
from tsrflow.core.io.text import decode
from tsrflow.datasets.annotations.formats import formats
from tsrflow.datasets.raw.tree import Tree, folded, stem

_TABLES = (".csv", ".tsv", ".txt", ".lst", ".dat", ".idl")
_NESTED = (".json", ".jsonl", ".ndjson", ".manifest", ".odgt", ".xml", ".yaml", ".yml")
_PACKED = {".tfrecord": "a TFRecord file", ".record": "a TFRecord file", ".arrow": "an Arrow file"}
_OPAQUE = {".mat": "a MATLAB file"} | dict.fromkeys((".xlsx", ".xls", ".ods"), "a spreadsheet")
_HEADERS = {
    "Pixel Value,": "the key to segmentation masks",
    "filename,file_size,file_attributes,": "VGG Image Annotator CSV",
    "ImageID,Source,LabelName,": "Open Images CSV",
}
_PICTURES = (
    ".gif", ".heic", ".heif", ".avif", ".jp2", ".jxl", ".svg", ".psd", ".tga", ".exr", ".pbm",
    ".pnm", ".flif", ".dng", ".raw", ".cr2", ".cr3", ".nef", ".arw", ".orf", ".raf", ".rw2",
)  # fmt: skip
_LABEL_WORD = re.compile(
    r"label|class|categor|annot|truth|box|polygon|points|x_?min|objects|shapes|regions|\bgt\b", re.I
)
_NO_LABEL = re.compile(
    r"file|name|path|im(a?g)e?|url|link|source|licen[cs]e|author|credit|date|time|gps|lat|lon|"
    r"width|height|size|bytes|hash|md5|sha|camera|split|fold|^\W*(id|index)?\W*$",
    re.I,
)
_MASK_FOLDER = re.compile(r"(^|/)((masks?|labels|annotations)/|segmentation[^/]*/)[^/]*$", re.I)
_MASK_END = re.compile(r"_mask$")
_CELL_END = re.compile(r"""["'<>,;\t|\r\n]+""")
_START_BYTES = 2**17


def unread_annotations(tree: Tree, read: Collection[str]) -> dict[str, str | None]:
    """Those files that are not among `read`, each with the name of its format, if it is known."""
    images = {folded(posixpath.basename(name)): name for name in tree.every_image}
    stems = {folded(stem(name)): name for name in tree.images}
    found: dict[str, str | None] = {}
    for name in sorted(set(tree.other_files) - set(read)):
        base = folded(posixpath.basename(name))
        suffix = posixpath.splitext(base)[1]
        if form := formats(tree).get(name) or _PACKED.get(suffix):
            found[name] = form
        elif suffix in _OPAQUE and _LABEL_WORD.search(base):
            found[name] = _OPAQUE[suffix]
        elif suffix in _TABLES + _NESTED and not base.startswith(("readme", "licen", "meta.csv")):
            text = decode(tree.start(name, _START_BYTES)).text
            if forms := [form for start, form in _HEADERS.items() if text.startswith(start)]:
                found[name] = forms[0]
            elif stem(base) in stems or stem(base) in images:
                if _LABEL_WORD.search(text):
                    found[name] = None
            elif _labels_images(base, text, images, stems):
                found[name] = "Hugging Face's metadata" if base == "metadata.jsonl" else None
    return found


def _labels_images(base: str, text: str, images: dict[str, str], stems: dict[str, str]) -> bool:
    """Whether a file says more of the images that it names than their folders do."""
    lines = text.splitlines()
    is_nested = base.endswith(_NESTED)
    has_word = bool(_LABEL_WORD.search(text if is_nested else "".join(lines[:1])))
    if has_word and "annotation" in base:
        return True
    said: dict[str, list[tuple[str, ...]]] = defaultdict(list)  # beside each name, by folder
    for line in lines:
        cells = [cell.strip() for cell in _CELL_END.split(line) if cell.strip()]
        if not any(_key(cell) in images for cell in cells):
            cells = [word for cell in cells for word in cell.split()]
        for place, key in enumerate(map(_key, cells)):
            # Without its suffix, a name such as 12 may be any number.
            is_bare = has_word and not (key.isdecimal() and len(key) < 4)
            if image := images.get(key) or (stems.get(stem(key)) if is_bare else None):
                rest = () if is_nested else (*cells[:place], *cells[place + 1 :])
                said[posixpath.dirname(image)].append(rest)
    if is_nested:
        return sum(map(len, said.values())) >= (1 if has_word else 2)
    header = _CELL_END.split(lines[0]) if lines else []
    is_titled = not any(folded(stem(cell.strip())) in stems for cell in header)
    if len(header) > 1 and is_titled and not has_word and all(map(_NO_LABEL.search, header)):
        return False
    return any(len(set(rests)) > 1 for rests in said.values())


def _key(path: str) -> str:
    return folded(path.replace("\\", "/").rpartition("/")[2])


def masks(tree: Tree) -> list[str]:
    """Pictures that label others of the same name, and whose folder would pass for a class."""
    is_mask = {name: bool(_MASK_FOLDER.search(name)) for name in tree.images}
    stems = {stem(name) for name in tree.images if not is_mask[name]}
    return [
        name for name in tree.images if is_mask[name] and _MASK_END.sub("", stem(name)) in stems
    ]


def unread_pictures(tree: Tree) -> list[str]:
    """Pictures in a format that is not read, or under a suffix that hides theirs."""
    return [
        name
        for name in tree.other_files
        if not name.lower().endswith(_TABLES + _NESTED)
        and (name.lower().endswith(_PICTURES) or _starts_as_picture(tree.start(name, 32)))
    ]


def _starts_as_picture(start: bytes) -> bool:
    return start.startswith((b"\xff\xd8\xff", b"II*\0", b"MM\0*")) or bool(stated_size(start))
