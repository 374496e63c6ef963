"""A folder for each class, numbered or named; or a table that gives each image's class."""

import posixpath

from tsrflow.core.errors import InputError
from tsrflow.datasets.annotations.class_names import read_class_names
from tsrflow.datasets.annotations.collect import Collector
from tsrflow.datasets.annotations.label_tables import (
    LabelRow,
    holds_scenes,
    label_tables,
    named_track,
    parse_row,
    plain_class,
    require_tables_read,
)
from tsrflow.datasets.annotations.split_names import Side, side_of, split_named, wrapper
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree, folded, stem

_PLAIN_FOLDERS = ("images", "imgs", "img", "data")
_MAX_STRAYS = 2


def recognises(tree: Tree) -> bool:
    return len(set(map(posixpath.dirname, tree.images))) > 1 or any(label_tables(tree))


def files(tree: Tree) -> list[str]:
    return [name for name, _ in label_tables(tree, skip_empty=True)]


def read(tree: Tree) -> Listing:
    collector = Collector(tree, "folders", "crops")
    names, read_files = read_class_names(tree)
    listed: dict[str, tuple[Side | None, list[LabelRow]]] = {}
    image_folders = set(map(posixpath.dirname, tree.images)) - {wrapper(tree.names).rstrip("/")}
    for table, table_rows in label_tables(tree):
        read_files.append(table)
        folder = posixpath.dirname(table)
        for row in table_rows:
            reference = row.text("file")
            # A table within a class's folder means that folder, and never another class's file.
            found = tree.find_image(folder, reference)
            if found is None and folder not in image_folders:
                found = tree.find_anywhere(table, reference)
            if source := collector.listing.resolved(folder, reference, found):
                side = split_named(row.cells.get("split", "")) or split_named(stem(table))
                parsed = parse_row(row, source, collector.findings)
                listed.setdefault(source, (side, []))[1].append(parsed)
    unread = [
        name for name in tree.ending(".csv", ".tsv", ".json", ".xml") if name not in read_files
    ]
    collector.findings.add("unread_files", *unread)

    rest = [name for name in tree.every_image if name not in listed and not _is_drawing(name)]
    places = _places(tree, [*listed, *rest] if rest else [], is_strict=not listed)
    if not listed:
        _require_no_loose_images(tree, places)
    is_scenes = holds_scenes(tree, {source: rows for source, (_, rows) in listed.items()})
    for source, (side, rows) in listed.items():
        for one in rows:
            if is_scenes and not one.corners:
                collector.leave_out(source, "rows_without_box")
                continue
            side = side or places.get(source, (None, None))[0]
            entry = collector.image(source, side, one.size, one.track)
            collector.sign(entry, one.corners, one.label, one.place)
    if not is_scenes:  # a scene's folder cannot say where its signs are
        classes = _folder_classes(places, listed, names)
        for source in rest:
            if label := classes.get(posixpath.dirname(source)):
                entry = collector.image(
                    source, places[source][0] or "train", None, named_track(source)
                )
                collector.sign(entry, None, label, tree.locate(source))
                collector.findings.add("images_without_row", *[source] * bool(listed))
    listing = collector.finish(names)
    listing.kind = "scenes" if is_scenes else "crops"
    return listing


def _folder_classes(
    places: dict[str, tuple[Side | None, str | None]],
    listed: dict[str, tuple[Side | None, list[LabelRow]]],
    names: dict[int, str],
) -> dict[str, str]:
    """The class of those images in each folder that no row names."""
    titles = {posixpath.dirname(name): title for name, (_, title) in places.items() if title}
    if not listed:
        return titles
    given: dict[str, set[str]] = {}
    for source, (_, rows) in listed.items():
        given.setdefault(posixpath.dirname(source), set()).update(row.label for row in rows)
    known = {*map(str, names), *names.values()}.union(*given.values())
    known = {folded(name) for name in known}
    # A folder with no rows is a class only among class folders: it may hold unsorted originals.
    parents = {
        posixpath.dirname(folder)
        for folder, title in titles.items()
        if folded(plain_class(title)) in known
    }
    for folder, title in titles.items():
        if posixpath.dirname(folder) in parents:
            given.setdefault(folder, {title})
    return {f: min(classes) for f, classes in given.items() if len(classes) == 1 and f in titles}


def _is_drawing(name: str) -> bool:
    return posixpath.basename(posixpath.dirname(name)).lower() == "meta"  # Kaggle's, one a class


def _places(
    tree: Tree, images: list[str], is_strict: bool
) -> dict[str, tuple[Side | None, str | None]]:
    """Each image's split and class, by its folders."""
    # A preview or two beside the data would hide the folders that wrap it.
    depths = sorted(name.count("/") for name in images)
    usual = depths[len(depths) // 2] if len(depths) > 4 and depths[_MAX_STRAYS] == depths[-1] else 0
    outer = wrapper(name for name in images if name.count("/") >= usual)
    paths = {n: n[len(outer) :].split("/")[:-1] if n.startswith(outer) else [] for n in images}
    deepest = max(map(len, paths.values()), default=0)
    # A level is one of splits only if every name there is: a sign may well be called "train".
    levels = [{path[i] for path in paths.values() if len(path) > i} for i in range(deepest)]
    split = next(
        (i for i, names in enumerate(levels) if names and all(map(split_named, names))), None
    )
    places = {}
    for name, path in paths.items():
        side = side_of(path[split]) if split is not None and split < len(path) else None
        above = path if split is None else path[split + 1 :] or path[:split]
        classes = [folder for folder in above if folded(folder) not in _PLAIN_FOLDERS]
        if len(classes) > 1 and is_strict:
            raise InputError(
                f"{tree.locate(name)} lies within both '{classes[0]}' and '{classes[-1]}', "
                "so its class cannot be told. Keep one level of class folders, or add annotations: "
                "a CSV of filename and class, or for LISA its allAnnotations.csv."
            )
        places[name] = side, classes[0] if len(classes) == 1 else None
    return places


def _require_no_loose_images(tree: Tree, places: dict[str, tuple[Side | None, str | None]]) -> None:
    """Many images beside the class folders mean that an annotation file has gone missing."""
    parents = {posixpath.dirname(posixpath.dirname(name)) for name, (_, c) in places.items() if c}
    loose = [name for name, (_, label) in places.items() if not label]
    loose = [name for name in loose if posixpath.dirname(name) in parents or not parents]
    if len(loose) > _MAX_STRAYS or not parents:
        require_tables_read(tree)
        raise InputError(
            f"{tree.locate(min(loose, default=''))} and {len(loose) - 1:,} more images lie in no "
            "class folder. Move them, or restore the file that labels them, such as GTSDB's gt.txt."
        )
