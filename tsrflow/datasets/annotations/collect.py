"""`Collector`, with which a reader builds its listing one image and one sign at a time."""

import math
import posixpath
from collections.abc import Iterator, Mapping, Sequence

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import counting_order
from tsrflow.datasets.annotations.class_ids import RawLabel, assign_class_ids, clean_name
from tsrflow.datasets.annotations.split_names import Split, common_folder, split_of_path
from tsrflow.datasets.listing import Box, Entry, Kind, Listing
from tsrflow.datasets.raw.tree import Tree

_OVERHANG = 0.25  # of a box's side; labelling tools let a drag end outside the image
_MAX_COORDINATE = 1e9


class Collector:
    """Collects images and signs, checks them, gives the classes ids, and returns a `Listing`.

    Args:
        tree: The data set's files.
        kind: "scenes" if signs must be detected in the images, or "crops" if each shows one sign.
        containers: The files that hold the images, if the images are not files of their own.

    Attributes:
        listing: The listing that is being built. It is complete only after `finish`.
        findings: The listing's findings.
    """

    def __init__(self, tree: Tree, kind: Kind, containers: Sequence[str] = ()) -> None:
        self.tree = tree
        self.listing = Listing(kind, labels=(), overhang=_OVERHANG)
        self.findings = self.listing.findings
        self._common_folder = common_folder(containers or tree.images)
        self._signs: list[tuple[Entry, Box | None, RawLabel]] = []
        self._entries: dict[str, Entry] = {}
        self._left_out: set[str] = set()

    def find_image(self, annotation: str, reference: str) -> str | None:
        """Find the image that an annotation refers to, or record that it is missing.

        Args:
            annotation: The name of the annotation file.
            reference: The image's path as that file gives it. Its folders, suffix and letter case
                may be out of date.

        Returns:
            The image's name in the tree, or None if it is missing.
        """
        found = self.tree.find_anywhere(annotation, reference)
        return self.listing.resolved(posixpath.dirname(annotation), reference, found)

    def add_image(
        self,
        source: str,
        *,
        split: Split | None = None,
        size: tuple[int, int] | None = None,
        track: str | None = None,
    ) -> Entry:
        """List an image. Adding it again returns the same entry, unchanged.

        Args:
            source: The image's name in the tree.
            split: Its split. If None, the names of its folders decide, or else it is "train".
            size: The (width, height) that its boxes refer to. They are scaled if the image differs.
            track: A name shared by all images of one physical sign, which then stay in one split.
        """
        if source not in self._entries:
            inner = source.removeprefix(self._common_folder)
            folder = posixpath.dirname(inner)
            split = split or split_of_path(folder)
            if split == "validation":
                self.findings.add("validation_merged", source)
            self._entries[source] = Entry(
                image_id=posixpath.splitext(inner)[0],
                source=source,
                official_split="test" if split == "test" else "train",
                sequence=folder,
                track=track,
                stated_size=size,
            )
        return self._entries[source]

    def add_sign(
        self, entry: Entry, corners: Sequence[float] | None, label: RawLabel, place: str
    ) -> None:
        """Add a sign to an image.

        Args:
            entry: What `add_image` returned.
            corners: The box as [x1, y1, x2, y2) in pixels, or None for the whole image.
            label: The class's name or number.
            place: The file and the row or object, for error messages.
        """
        box = None
        if corners is not None:
            if not all(math.isfinite(value) and abs(value) < _MAX_COORDINATE for value in corners):
                raise InputError(f"{place} has a box whose corners are not numbers. Fix the box.")
            x1, y1, x2, y2 = (math.floor(value + 0.5) for value in corners)
            box = x1, y1, x2, y2
        if isinstance(label, str):
            label = clean_name(label)
            if not label:
                raise InputError(f"{place} has a sign with no class. Label or remove it.")
        elif label < 0:
            raise InputError(
                f"{place} has the class {label}, which means unlabelled. Label or remove it."
            )
        self._signs.append((entry, box, label))

    def leave_out(self, source: str, finding: str, detail: str = "") -> None:
        """Leave an image out, and report it under the code `finding` rather than as unlabelled."""
        self._left_out.add(source)
        self.findings.add(finding, f"{source} ({detail})" if detail else source)

    def containers_with_splits(self, files: list[str]) -> Iterator[tuple[str, Split]]:
        """Yield the files that each hold many images, with the splits that their names give.

        If some are named after a split, the others are left out: they tend to be corrupted or
        preprocessed copies, which must not be trained on.
        """
        outer = common_folder(files)
        splits = {name: split_of_path(name.removeprefix(outer)) for name in files}
        for name, split in splits.items():
            if split is None and any(splits.values()):
                self.findings.add("unread_files", name)
            else:
                yield name, split or "train"

    def finish(self, names: Mapping[int, str] | None = None, order: Sequence[str] = ()) -> Listing:
        """Complete the listing. Images of the tree that were never added are reported.

        Args:
            names: The names of numbered classes.
            order: The data set's own order of class names. Other names follow alphabetically.
        """
        listing = self.listing
        used = [label for _, _, label in self._signs]
        listing.labels, class_ids = assign_class_ids(used, names or {}, order)
        if len(listing.labels) > limits.CLASSES:
            raise InputError(
                f"{self.tree.path} has more than {limits.CLASSES:,} classes. Check its labels."
            )
        for position, source in enumerate(sorted(self._entries, key=counting_order)):
            self._entries[source].position = position
            listing.add(self._entries[source])
        for entry, box, label in self._signs:
            listing.add(entry, (box, class_ids[label]))

        if listing.kind == "scenes":
            empty = (source for source, entry in self._entries.items() if not entry.signs)
            self.findings.add("images_without_signs", *empty)
        known = self._entries.keys() | self._left_out
        unlisted = (name for name in self.tree.every_image if name not in known)
        self.findings.add("unlabelled_images", *unlisted)
        return listing
