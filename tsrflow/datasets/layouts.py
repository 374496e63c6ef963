"""Tell the known layouts apart, and read one."""

import pkgutil
from collections import Counter
from types import ModuleType

from tsrflow.core.errors import InputError
from tsrflow.datasets import readers
from tsrflow.datasets.annotations.class_folders import is_published_set
from tsrflow.datasets.annotations.formats import refusal
from tsrflow.datasets.annotations.label_tables import require_tables_read
from tsrflow.datasets.annotations.unread import masks, unread_annotations, unread_pictures
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree, folded, stem
from tsrflow.datasets.readers import (
    btsc,
    coco,
    cvat,
    drawn,
    folders,
    gtsdb,
    gtsrb,
    label_studio,
    labelme,
    lisa,
    mtsd,
    one_hot,
    parquet,
    tt100k,
    udacity,
    voc,
    yolo,
)

_FIXED = (drawn, lisa, gtsdb, btsc, gtsrb)  # in this order: BelgiumTSC would pass for GTSRB
_EXPORTS = (coco, voc, yolo)
_NATIVE = (cvat, labelme, label_studio, mtsd, tt100k)  # often kept beside an export made from them
_LAST = (parquet, udacity, one_hot, folders)
_TARS = (".tar", ".tar.gz", ".tgz", ".rar", ".7z")


def _name(reader: ModuleType) -> str:
    return reader.__name__.rpartition(".")[2]


_READERS = {_name(reader): reader for reader in (*_FIXED, *_EXPORTS, *_NATIVE, *_LAST)}


def _recognises(reader: ModuleType, tree: Tree) -> bool:
    """A reader that can list its annotation files needs no other test."""
    return reader.recognises(tree) if hasattr(reader, "recognises") else bool(reader.files(tree))


def find_layout(tree: Tree) -> str:
    for reader in _FIXED:
        if reader.recognises(tree):
            is_own = reader in (btsc, gtsrb) and not is_published_set(tree, _name(reader))
            return "folders" if is_own else _name(reader)
    exports, natives = ([r for r in some if r.files(tree)] for some in (_EXPORTS, _NATIVE))
    if natives and not exports and folders.files(tree):
        exports = [folders]
    if len(found := exports or natives) > 1:
        raise _two_kinds(tree, *found[:2])
    for native in natives if exports else ():
        if _has_more_signs(tree, native, exports[0]):
            raise _two_kinds(tree, exports[0], native)
    for reader in found or _LAST:
        if _recognises(reader, tree):
            return _name(reader)
    if archives := tree.ending(*_TARS):
        raise InputError(f"{tree.locate(archives[0])} is no zip. Unpack it, and give the folder.")
    _refuse_unread(tree, unread_annotations(tree, ()))
    require_tables_read(tree)
    if not tree.images and (pictures := unread_pictures(tree)):
        raise InputError(
            f"{tree.locate(pictures[0])} is in a format, or under a suffix, that tsrflow does not "
            "read. Save the pictures as .jpg or .png."
        )
    raise InputError(
        f"{tree.path} holds no annotation file and no class folders. Expected COCO, YOLO, Pascal "
        "VOC, CVAT, labelme, Label Studio, MTSD, TT100K, Parquet, Udacity's pickles, a CSV of "
        "filename and class, GT-*.csv or Train.csv (GTSRB, BelgiumTSC), gt.txt (GTSDB) or "
        "allAnnotations.csv (LISA)."
    )


def read_listing(tree: Tree, layout: str = "auto") -> Listing:
    """Read the annotations in the given layout, or in the one that the files show."""
    is_guess = layout == "auto"
    # Corrected BelgiumTSC tables look just like GTSRB's, so the user's word decides there.
    if is_guess or not _recognises(_READERS["gtsrb" if layout == "btsc" else layout], tree):
        found = find_layout(tree)
        if layout not in ("auto", found):
            raise InputError(
                f"{tree.path} is laid out as {found}, not {layout}. "
                "Correct the data set's path or layout in params.yaml."
            )
        layout = found
    elif layout == "gtsrb" and btsc.recognises(tree):
        raise InputError(
            f"{tree.path} is laid out as btsc, not gtsrb. Correct its layout in params.yaml."
        )
    reader = _READERS[layout]
    unread = {} if reader in _FIXED else unread_annotations(tree, reader.files(tree))
    if is_guess and reader is folders and not folders.files(tree):
        # The folders may well be drives or days, and not classes.
        _refuse_unread(tree, unread | dict.fromkeys(masks(tree), "a segmentation mask"))
    listing = reader.read(tree)
    listing.findings.add("unread_annotations", *unread)
    listing.findings.add("unread_pictures", *unread_pictures(tree))
    _note_line_ends(tree, listing)
    listing.findings.add("guessed_encoding", *(f"{n} ({how})" for n, how in tree.guesses.items()))
    return listing


def _refuse_unread(tree: Tree, unread: dict[str, str | None]) -> None:
    for name, form in unread.items():
        if form:
            raise refusal(tree, name, form)
    for name in unread:
        require_tables_read(tree, name)
        raise refusal(tree, name, None)


def _has_more_signs(tree: Tree, native: ModuleType, export: ModuleType) -> bool:
    def signs(reader: ModuleType) -> Counter[str]:
        entries = reader.read(tree).entries.values()
        return Counter(folded(stem(entry.source)) for entry in entries for _ in entry.signs)

    exported = signs(export)
    try:
        return bool(signs(native) - exported)
    except InputError:
        return False


def _two_kinds(tree: Tree, first: ModuleType, second: ModuleType) -> InputError:
    return InputError(
        f"{tree.path} has annotations as both {_name(first)} and {_name(second)}, which may "
        f"differ: {first.files(tree)[0]} and {second.files(tree)[0]}. Move one kind out of it. "
        "In a workspace, the data set's layout in params.yaml can choose instead."
    )


def _note_line_ends(tree: Tree, listing: Listing) -> None:
    for name in [*tree.ending(".csv"), *tree.named("gt.txt")]:
        text = tree.text(name)
        if "\r\n" in text:
            listing.findings.add("crlf_line_ends", name)
        # The only trace of a cut that leaves the last row looking whole.
        if not text.endswith(("\n", "\r")):
            listing.findings.add("no_final_line_end" if text else "empty_files", name)


def layout_names() -> list[str]:
    """Return the name of every layout, which is that of its reader's file."""
    return sorted(module.name for module in pkgutil.iter_modules(readers.__path__))
