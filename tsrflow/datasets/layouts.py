"""Detect a data set's layout, and read it with that layout's reader."""

from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.agreement import first_difference
from tsrflow.datasets.annotations.formats import refuse_format
from tsrflow.datasets.annotations.label_tables import refuse_incomplete_tables, refuse_unclear_table
from tsrflow.datasets.annotations.split_names import is_split_name, split_named
from tsrflow.datasets.annotations.unread import masks, unread_annotations, unread_pictures
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree, folded, stem
from tsrflow.datasets.registry import Precedence, Reader, load_readers, reader_names

_OTHER_ARCHIVES = (".tar", ".tar.gz", ".tgz", ".rar", ".7z")
_READERS_OPTIONS = {"columns", "bbox_format", "class_folder"}  # only some layouts use these


def layout_names() -> list[str]:
    """Return the name of every layout that can be read, without importing any reader."""
    return reader_names()


def read_listing(tree: Tree, layout: str | None = None) -> Listing:
    """Read a data set's annotations. No image is decoded yet.

    Args:
        tree: The data set's files.
        layout: One of `layout_names()`, or "auto" to detect it from the files. The default is
            the layout in the tree's options.

    Raises:
        InputError: If the files are not in that layout or in any, or are damaged or ambiguous.
    """
    layout = layout or tree.options.layout
    reader = _choose_reader(tree, layout)
    for key in tree.options.model_dump(include=_READERS_OPTIONS, exclude_defaults=True):
        if key not in reader.options:
            raise InputError(
                f"{tree.path} is laid out as {reader.name}, which has no use for {key}. Drop that "
                f"option, or choose a layout, as with {setting('layout', 'folders')}."
            )
    files = reader.files(tree)
    unread: dict[str, str | None] = {}
    if reader.precedence != Precedence.PUBLISHED or not reader.recognises(tree):
        unread = unread_annotations(tree, files)
        if layout == "auto" and reader.precedence == Precedence.LAST_RESORT and not files:
            # Only the folders' names are left to go by, and they may be drives or days.
            _refuse_unread(tree, unread | dict.fromkeys(masks(tree), "a segmentation mask"))

    listing = reader.read(tree)
    listing.layout = reader.name
    if tree.options.splits == "ignore":
        listing.drop_splits()
    listing.findings.add("unread_annotations", *unread)
    listing.findings.add("unread_pictures", *unread_pictures(tree))
    for label in listing.labels:
        # "Train" is a word in the names of many signs, but "test" is not.
        if is_split_name(label.name) or split_named(label.name) == "test":
            listing.findings.add("classes_named_like_splits", label.name)
    # Each of YOLO's text files is one image's, and commonly has no closing line end.
    tables = [] if reader.precedence == Precedence.EXPORT else files
    _check_line_ends(tree, listing, [name for name in tables if name.lower().endswith(".txt")])
    for name, guess in tree.guesses.items():
        listing.findings.add("guessed_encoding", f"{name} ({guess})")
    return listing


def find_layout(tree: Tree) -> str:
    """Return the name of the layout that the files show. `Precedence` explains the rules."""
    reader = (
        next(_recognising(tree, Precedence.SPECIFIC, Precedence.PUBLISHED), None)
        or _export_or_tool(tree)
        or next(_recognising(tree, Precedence.GENERIC, Precedence.LAST_RESORT), None)
    )
    if reader is None:
        _refuse_unrecognised(tree)
    return reader.defers_to(tree) or reader.name


def _choose_reader(tree: Tree, layout: str) -> Reader:
    readers = load_readers()
    if layout == "auto":
        return readers[find_layout(tree)]
    if layout not in readers:
        raise InputError(f"There is no layout '{layout}'. {suggest(layout, layout_names())}")
    if not readers[layout].accepts(tree):
        detected = find_layout(tree)
        if detected != layout:
            raise InputError(
                f"{tree.path} is laid out as {detected}, not {layout}. "
                "Correct the data set's path or its layout."
            )
    return readers[layout]


def _recognising(tree: Tree, *precedences: Precedence) -> Iterator[Reader]:
    """Yield the readers with these precedences that recognise the data set, asking each in turn."""
    for reader in load_readers().values():
        if reader.precedence in precedences and reader.recognises(tree):
            yield reader


def _export_or_tool(tree: Tree) -> Reader | None:
    """A tool's own files are often kept beside an export that was made from them."""
    exports = list(_recognising(tree, Precedence.EXPORT))
    tools = list(_recognising(tree, Precedence.TOOL))
    if tools and not exports:
        # A plain table beside a tool's files is an export too.
        exports = [one for one in _recognising(tree, Precedence.LAST_RESORT) if one.files(tree)]
    if not exports:
        return _fullest_of_copies(tree, tools) if tools else None

    export = _fullest_of_copies(tree, exports)
    for tool in tools:
        if _has_more_signs(tree, tool, export):
            _refuse_two_formats(tree, export, tool, f"{tool.title} has more signs.")
    return export


def _fullest_of_copies(tree: Tree, readers: list[Reader]) -> Reader:
    """Return the reader whose files say all that the others' do. It is an error if none does."""
    if len(readers) == 1:
        return readers[0]
    try:
        listings = {reader: reader.read(tree) for reader in readers}
    except InputError as error:
        _refuse_two_formats(tree, readers[0], readers[1], f"One cannot be read: {error}")

    def fullness(reader: Reader) -> tuple[bool, int, int]:
        entries = listings[reader].entries.values()
        regions = sum(len(entry.regions) for entry in entries)
        tests = sum(entry.official_split == "test" for entry in entries)
        return listings[reader].has_class_names, regions, tests

    fullest = max(readers, key=fullness)
    listing = listings.pop(fullest)
    for other, copy in listings.items():
        if difference := first_difference(tree, listing, copy):
            _refuse_two_formats(tree, fullest, other, f"They differ in {difference}.")
    return fullest


def _has_more_signs(tree: Tree, tool: Reader, export: Reader) -> bool:
    """Say whether the tool's files give some image more signs than the export does."""

    def signs_per_image(reader: Reader) -> Counter[str]:
        entries = reader.read(tree).entries.values()
        return Counter(folded(stem(entry.source)) for entry in entries for _ in entry.signs)

    exported = signs_per_image(export)
    try:
        return bool(signs_per_image(tool) - exported)
    except InputError:
        return False  # the export can be read without the tool's files


def _refuse_two_formats(tree: Tree, first: Reader, second: Reader, detail: str) -> NoReturn:
    examples = first.files(tree)[:1] + second.files(tree)[:1]
    raise InputError(
        f"{tree.path} has annotations as both {first.name} and {second.name}, which may differ: "
        f"{' and '.join(examples)}. {detail} Choose one with {setting('layout', first.name)}, or "
        f"layout={second.name}."
    )


def _refuse_unread(tree: Tree, unread: dict[str, str | None]) -> None:
    """Name one of these files, if there is any. A known format makes the clearest message."""
    for name, title in unread.items():
        if title:
            refuse_format(tree, name, title)
    for name in unread:
        refuse_unclear_table(tree, name)
        refuse_format(tree, name)


def _refuse_unrecognised(tree: Tree) -> NoReturn:
    """Give the most specific reason why no reader recognises the data set."""
    if archives := tree.ending(*_OTHER_ARCHIVES):
        raise InputError(
            f"{tree.locate(archives[0])} is not a zip. Unpack it, and give the folder."
        )
    _refuse_unread(tree, unread_annotations(tree, ()))
    refuse_incomplete_tables(tree)
    pictures = [] if tree.images else unread_pictures(tree)
    if pictures:
        raise InputError(
            f"{tree.locate(pictures[0])} is in a format, or under a suffix, that tsrflow does not "
            "read. Save the pictures as .jpg or .png."
        )
    raise InputError(
        f"{tree.path} holds no annotation file and no class folders. Expected one of these "
        f"layouts: {'; '.join(reader.title for reader in load_readers().values())}."
    )


def _check_line_ends(tree: Tree, listing: Listing, text_tables: list[str]) -> None:
    for name in [*tree.ending(".csv"), *text_tables]:
        text = tree.text(name)
        if "\r\n" in text:
            listing.findings.add("crlf_line_ends", name)
        if not text:
            listing.findings.add("empty_files", name)
        elif not text.endswith(("\n", "\r")):
            # This is the only trace of a cut that leaves the last row looking whole.
            listing.findings.add("no_final_line_end", name)
