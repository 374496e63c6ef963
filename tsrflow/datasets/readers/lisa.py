"""LISA: video frames, and one `allAnnotations.csv` that names each frame's track."""

import posixpath

from tsrflow.core.errors import InputError
from tsrflow.core.labels import lisa_labels
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.delimited import read_rows
from tsrflow.datasets.raw.tree import Tree

_CORNERS = tuple(
    f"{corner} corner {axis}" for corner in ("Upper left", "Lower right") for axis in "XY"
)
_ORIGIN = ("Origin file", "Origin frame number", "Origin track")


def recognises(tree: Tree) -> bool:
    return bool(tree.named("allannotations.csv"))


def read(tree: Tree) -> Listing:
    if not recognises(tree):
        raise InputError(f"{tree.path} has no allAnnotations.csv. Put it above the frame folders.")
    rows = [
        (posixpath.dirname(table), row)
        for table in tree.named("allannotations.csv")
        for row in read_rows(tree, table, ("Filename", "Annotation tag", *_CORNERS, *_ORIGIN))
    ]
    labels = lisa_labels(row.text("Annotation tag") for _, row in rows)
    class_ids = {label.name: class_id for class_id, label in enumerate(labels)}
    listing = Listing("lisa", "scenes", labels)
    for folder, row in rows:
        reference = row.text("Filename")
        x1, y1, x2, y2 = map(row.integer, _CORNERS)
        # File names tell neither the class nor the frame number; only the row does.
        video, frame = row.text("Origin file"), row.integer("Origin frame number")
        track = f"{video}/{row.text('Origin track')}"
        if source := listing.resolved(folder, reference, tree.find_image(folder, reference)):
            image_id = posixpath.splitext(source.removeprefix(folder).lstrip("/"))[0]
            entry = Entry(image_id, source, "train", video, track, frame)
            listing.add(entry, ((x1, y1, x2, y2), class_ids[row.text("Annotation tag")]))
    listed = {entry.source for entry in listing.entries.values()}
    listing.findings.add("unlabelled_images", *(name for name in tree.images if name not in listed))
    return listing
