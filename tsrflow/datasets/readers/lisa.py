"""LISA: video frames, and a table such as `allAnnotations.csv` that names each frame's track."""

import posixpath
from collections.abc import Iterator

from tsrflow.core.errors import InputError
from tsrflow.core.labels import lisa_labels
from tsrflow.datasets.annotations.class_ids import clean_name
from tsrflow.datasets.annotations.label_tables import label_tables
from tsrflow.datasets.annotations.split_names import enclosing_paths, split_named
from tsrflow.datasets.annotations.table_columns import CORNERS, TITLES
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.delimited import Row, find_rows
from tsrflow.datasets.raw.tree import Tree, folded, stem
from tsrflow.datasets.registry import Precedence, Reader

_PUBLISHED_TABLE = "allannotations.csv"
_COLUMNS = {column: TITLES[column] for column in ("file", "class", *CORNERS)} | {
    "video": ("originfile",),
    "frame": ("originframenumber",),
    "track": ("origintrack",),
}


class LisaReader(Reader):
    title = "LISA's allAnnotations.csv"
    precedence = Precedence.PUBLISHED
    order = 1

    def files(self, tree: Tree) -> list[str]:
        if named := tree.named(_PUBLISHED_TABLE):
            return named
        names = [table.name for table in label_tables(tree)]
        if not all(find_rows(tree, name, _COLUMNS) for name in names):
            return []
        # Each video has a table too, which one in a folder further out repeats.
        folders = set(map(posixpath.dirname, names))

        def is_outermost(name: str) -> bool:
            further_out = map(posixpath.dirname, enclosing_paths(posixpath.dirname(name)))
            return folders.isdisjoint(further_out)

        return list(filter(is_outermost, names))

    def recognises(self, tree: Tree) -> bool:
        # Under another name, the table must not displace an export beside it. The `folders`
        # reader hands it over if there is none.
        return bool(tree.named(_PUBLISHED_TABLE))

    def read(self, tree: Tree) -> Listing:
        rows = [(table, row) for table in self.files(tree) for row in _rows(tree, table)]
        tags = [clean_name(row.text("class")) for _, row in rows]
        # LISA's own spelling wins over a tag that differs from it only in letter case.
        names = [*tags, *(label.name for label in lisa_labels(()))]
        labels = lisa_labels({folded(name): name for name in names}.values())
        class_ids = {folded(label.name): class_id for class_id, label in enumerate(labels)}
        listing = Listing("scenes", labels)
        tables_by_image: dict[str, str] = {}
        for (table, row), tag in zip(rows, tags, strict=True):
            folder = posixpath.dirname(table)
            reference = row.text("file")
            x1, y1, x2, y2 = map(row.integer, CORNERS)
            # File names tell neither the class nor the frame number; only the row does.
            video = row.text("video")
            frame = row.integer("frame")
            track = f"{video}/{row.text('track')}"
            found = tree.find_image(folder, reference) or tree.find_anywhere(table, reference)
            if source := listing.resolved(table, reference, found):
                image_id = posixpath.splitext(source.removeprefix(folder).lstrip("/"))[0]
                entry = Entry(image_id, source, "train", video, track=track, position=frame)
                if split_named(stem(table)) == "test":
                    entry.official_split = "test"
                listing.add(entry, ((x1, y1, x2, y2), class_ids[folded(tag)]))
                if tables_by_image.setdefault(source, table) != table:
                    listing.findings.add("several_files", f"{source} ({table})")

        listed = {entry.source for entry in listing.entries.values()}
        unlisted = [name for name in tree.images if name not in listed]
        listing.findings.add("unlabelled_images", *unlisted)
        return listing


def _rows(tree: Tree, table: str) -> Iterator[Row]:
    rows = find_rows(tree, table, _COLUMNS)
    if rows is None:
        raise InputError(
            f"{tree.locate(table)} has no header with LISA's columns: Filename, Annotation tag, "
            "the four corners, Origin file, Origin frame number and Origin track. Restore it."
        )
    return rows
