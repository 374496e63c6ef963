"""LISA: video frames, and one `allAnnotations.csv` that names each frame's track."""

import posixpath

from tsrflow.core.labels import lisa_labels
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.delimited import read_rows
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.registry import Precedence, Reader

_CORNERS = (
    "Upper left corner X",
    "Upper left corner Y",
    "Lower right corner X",
    "Lower right corner Y",
)
_ORIGIN = ("Origin file", "Origin frame number", "Origin track")


class LisaReader(Reader):
    title = "LISA's allAnnotations.csv"
    precedence = Precedence.PUBLISHED
    order = 1

    def files(self, tree: Tree) -> list[str]:
        return tree.named("allannotations.csv")

    def read(self, tree: Tree) -> Listing:
        rows = [
            (posixpath.dirname(table), row)
            for table in self.files(tree)
            for row in read_rows(tree, table, ("Filename", "Annotation tag", *_CORNERS, *_ORIGIN))
        ]
        labels = lisa_labels(row.text("Annotation tag") for _, row in rows)
        class_ids = {label.name: class_id for class_id, label in enumerate(labels)}
        listing = Listing("scenes", labels)
        for folder, row in rows:
            reference = row.text("Filename")
            x1, y1, x2, y2 = map(row.integer, _CORNERS)
            # File names tell neither the class nor the frame number; only the row does.
            video = row.text("Origin file")
            frame = row.integer("Origin frame number")
            track = f"{video}/{row.text('Origin track')}"
            if source := listing.resolved(folder, reference, tree.find_image(folder, reference)):
                image_id = posixpath.splitext(source.removeprefix(folder).lstrip("/"))[0]
                entry = Entry(
                    image_id, source, "train", sequence=video, track=track, position=frame
                )
                listing.add(entry, ((x1, y1, x2, y2), class_ids[row.text("Annotation tag")]))

        listed = {entry.source for entry in listing.entries.values()}
        unlisted = [name for name in tree.images if name not in listed]
        listing.findings.add("unlabelled_images", *unlisted)
        return listing
