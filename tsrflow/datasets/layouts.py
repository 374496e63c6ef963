"""Detect a data set's layout, and read it with that layout's reader."""

from collections import Counter
from typing import NoReturn

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.reading import setting
from tsrflow.datasets.annotations.agreement import first_difference, has_names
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
    readers = list(load_readers().values())
    reader = (
        _first_to_recognise(tree, readers, Precedence.SPECIFIC, Precedence.PUBLISHED)
        or _export_or_tool(tree, readers)
        or _first_to_recognise(tree, readers, Precedence.GENERIC, Precedence.LAST_RESORT)
    )
    if reader is None:
        _refuse_unrecognised(tree, readers)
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


def _having(readers: list[Reader], *precedences: Precedence) -> list[Reader]:
    return [reader for reader in readers if reader.precedence in precedences]


def _first_to_recognise(
    tree: Tree, readers: list[Reader], *precedences: Precedence
) -> Reader | None:
    for reader in _having(readers, *precedences):
        if reader.recognises(tree):
            return reader
    return None


def _export_or_tool(tree: Tree, readers: list[Reader]) -> Reader | None:
    """A tool's own files are often kept beside an export that was made from them."""
    exports = [reader for reader in _having(readers, Precedence.EXPORT) if reader.recognises(tree)]
    tools = [reader for reader in _having(readers, Precedence.TOOL) if reader.recognises(tree)]
    if tools and not exports:
        # A plain table beside a tool's files is an export too.
        last_resorts = _having(readers, Precedence.LAST_RESORT)
        exports = [reader for reader in last_resorts if reader.files(tree)]

    candidates = exports or tools
    if not candidates:
        return None
    chosen = candidates[0] if len(candidates) == 1 else _fullest_of_copies(tree, candidates)
    if exports:
        for tool in tools:
            if _has_more_signs(tree, tool, chosen):
                _refuse_two_formats(tree, chosen, tool, f"{tool.title} has more signs.")
    return chosen


def _fullest_of_copies(tree: Tree, readers: list[Reader]) -> Reader:
    """Return the reader whose files say all that the others' do. It is an error if none does."""
    try:
        listings = {reader: reader.read(tree) for reader in readers}
    except InputError as error:
        _refuse_two_formats(tree, readers[0], readers[1], f"One cannot be read: {error}")

    def fullness(reader: Reader) -> tuple[bool, int, int]:
        entries = listings[reader].entries.values()
        regions = sum(len(entry.regions) for entry in entries)
        tests = sum(entry.official_split == "test" for entry in entries)
        return has_names(listings[reader]), regions, tests

    fullest = max(readers, key=fullness)
    for other in readers:
        if other is fullest:
            continue
        if difference := first_difference(tree, listings[fullest], listings[other]):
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


def _refuse_unrecognised(tree: Tree, readers: list[Reader]) -> NoReturn:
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
        f"layouts: {'; '.join(reader.title for reader in readers)}."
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
