"""`Collector`, with which a reader builds its listing one image and one sign at a time."""

import math
import posixpath
from collections.abc import Iterator, Mapping, Sequence

from tsrflow.core import limits
from tsrflow.core.errors import InputError
from tsrflow.core.io.files import counting_order
from tsrflow.datasets.annotations.class_ids import RawLabel, assign_class_ids, clean_name
from tsrflow.datasets.annotations.flags import CROWD, DIFFICULT
from tsrflow.datasets.annotations.references import ImageResolver
from tsrflow.datasets.annotations.split_names import (
    Split,
    SplitFolders,
    common_folder,
    contradict,
    listed_splits,
    split_named,
    split_of_path,
)
from tsrflow.datasets.listing import Box, Entry, IgnoreRegion, Kind, Listing
from tsrflow.datasets.raw.tree import Tree, folded, stem

_OVERHANG = 0.25  # of a box's side; labelling tools let a drag end outside the image
_MAX_COORDINATE = 1e9
NO_CLASS = "no class"  # a reason to ignore a box
_FINDING_BY_REASON = {CROWD: "crowds_ignored", NO_CLASS: "boxes_without_class"}


class Collector:
    """Collects images and signs, checks them, gives the classes ids, and returns a `Listing`.

    Args:
        tree: The data set's files.
        kind: "scenes" if signs must be detected in the images, or "crops" if each shows one sign.
        containers: The files that hold the images, if the images are not files of their own.

    Attributes:
        listing: The listing that is being built. It is complete only after `finish`.
        findings: The listing's findings.
        resolver: Finds images in the ways that `find_image` does not cover.
        listed_splits: The split of each image that a list such as test.txt names.
    """

    def __init__(self, tree: Tree, kind: Kind, containers: Sequence[str] = ()) -> None:
        self.tree = tree
        self.listing = Listing(kind, labels=(), overhang=_OVERHANG)
        self.findings = self.listing.findings
        self.resolver = ImageResolver(tree)
        self._common_folder = common_folder(containers or tree.images)
        self.listed_splits = listed_splits(tree, self.findings)
        self._split_folders = SplitFolders(map(self._inner_folder, containers or tree.images))
        self._stated_splits: dict[str, Split] = {}
        self._annotations: dict[str, str] = {}
        self._regions: list[tuple[Entry, Box, RawLabel, str]] = []
        self._signs: list[tuple[Entry, Box | None, RawLabel]] = []
        self._entries: dict[str, Entry] = {}
        self._left_out: set[str] = set()

    def find_image(self, annotation: str, reference: str, *folders: str) -> str | None:
        """Find the image that an annotation refers to, or record that it is missing.

        Args:
            annotation: The name of the annotation file.
            reference: The image's path as that file gives it. Its folders, suffix and letter case
                may be out of date.
            folders: Where the format keeps its images, relative to the annotation file.

        Returns:
            The image's name in the tree, or None if it is missing.
        """
        found = self.resolver.by_reference(annotation, reference, *folders)
        return self.listing.resolved(annotation, reference, found)

    def add_image(
        self,
        source: str,
        *,
        split: Split | None = None,
        size: tuple[int, int] | None = None,
        track: str | None = None,
        annotation: str | None = None,
    ) -> Entry:
        """List an image. Adding it again returns the same entry.

        Args:
            source: The image's name in the tree.
            split: Its split. If None, lists such as test.txt decide, or else its folders.
            size: The (width, height) that its boxes refer to. They are scaled if the image differs.
            track: A name shared by all images of one physical sign, which then stay in one split.
            annotation: The file that labels it, so that a second such file can be reported.
        """
        if source not in self._entries:
            self._entries[source] = Entry(
                image_id=posixpath.splitext(source.removeprefix(self._common_folder))[0],
                source=source,
                official_split="train",  # until `finish` has heard all annotations
                sequence=self._inner_folder(source),
                track=track,
                stated_size=size,
            )
        if split and contradict(self._stated_splits.setdefault(source, split), split):
            self.findings.add("split_conflicts", f"{source} ({self._stated_splits[source]})")
        if annotation and self._annotations.setdefault(source, annotation) != annotation:
            self.findings.add("several_files", f"{source} ({annotation})")
        return self._entries[source]

    def add_sign(
        self,
        entry: Entry,
        corners: Sequence[float] | None,
        label: RawLabel,
        place: str,
        ignore: str | None = None,
    ) -> None:
        """Add a sign to an image.

        Args:
            entry: What `add_image` returned.
            corners: The box as [x1, y1, x2, y2) in pixels, or None for the whole image.
            label: The class's name or number.
            place: The file and the row or object, for error messages.
            ignore: A word or two on why the box is to be an ignore region, such as "crowd". It is
                then neither a sign nor background.
        """
        box = None
        if corners is not None:
            if not all(math.isfinite(value) and abs(value) < _MAX_COORDINATE for value in corners):
                raise InputError(f"{place} has a box whose corners are not numbers. Fix the box.")
            x1, y1, x2, y2 = (math.floor(value + 0.5) for value in corners)
            box = x1, y1, x2, y2
        if isinstance(label, str):
            label = clean_name(label)
        if ignore and box:
            code = _FINDING_BY_REASON.get(ignore, "flagged_boxes")
            self.findings.add(code, f"{entry.source} ({ignore})")
            self._regions.append((entry, box, label, ignore))
        elif label == "":
            raise InputError(f"{place} has a sign with no class. Label or remove it.")
        elif isinstance(label, int) and label < 0:
            raise InputError(
                f"{place} has the class {label}, which means unlabelled. Label or remove it."
            )
        else:
            self._signs.append((entry, box, label))

    def split_in(self, value: str | None) -> Split | None:
        """Return the split that an annotation's field names, and report any other value."""
        split = split_named(value or "")
        if value and not split and value != "default":  # as CVAT calls a task with no subset
            self.findings.add("unknown_splits", value)
        return split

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

    def finish(
        self,
        names: Mapping[int, str] | None = None,
        order: Sequence[str] = (),
        class_list: str = "",
    ) -> Listing:
        """Complete the listing. Images of the tree that were never added are reported.

        Args:
            names: The names of numbered classes.
            order: The data set's own order of class names. Other names follow alphabetically.
            class_list: Where the format keeps `names`. It is reported as absent if the classes
                have only numbers.
        """
        listing = self.listing
        used = [label for _, _, label in self._signs]
        # A difficult sign still shows that the data set has its class.
        used += [
            label for _, _, label, reason in self._regions if reason == DIFFICULT and label != ""
        ]
        listing.labels, class_ids = assign_class_ids(used, names or {}, order)
        if len(listing.labels) > limits.CLASSES:
            raise InputError(
                f"{self.tree.path} has more than {limits.CLASSES:,} classes. Check its labels."
            )
        if class_list and used and not names and not listing.has_class_names:
            self.findings.add("unnamed_classes", f"no {class_list}")
        for position, source in enumerate(sorted(self._entries, key=counting_order)):
            self._entries[source].position = position
            self._assign_split(self._entries[source])
            listing.add(self._entries[source])
        for entry, box, label in self._signs:
            listing.add(entry, (box, class_ids[label]))
        for entry, region, label, reason in self._regions:
            entry.regions.append(IgnoreRegion(region, reason, class_ids.get(label)))

        if listing.kind == "scenes":
            entries = self._entries.values()
            empty = (entry.source for entry in entries if not entry.signs and not entry.regions)
            self.findings.add("images_without_signs", *empty)
        known = self._entries.keys() | self._left_out
        unlisted = (name for name in self.tree.every_image if name not in known)
        self.findings.add("unlabelled_images", *unlisted)
        return listing

    def _inner_folder(self, source: str) -> str:
        return posixpath.dirname(source.removeprefix(self._common_folder))

    def _assign_split(self, entry: Entry) -> None:
        """What an annotation states comes first, then the lists, and then the folders' names."""
        source = entry.source
        listed = self.listed_splits.get(source) or self.listed_splits.get(folded(stem(source)))
        stated = self._stated_splits.get(source) or listed
        folder = self._split_folders.likeliest(self._inner_folder(source)) or ""
        by_folder = split_named(posixpath.basename(folder))
        is_sure = bool(folder) and self._split_folders.is_split(folder)
        if contradict(stated, listed) or (is_sure and contradict(stated, by_folder)):
            self.findings.add("split_conflicts", f"{source} ({stated})")
        if not stated and by_folder == "test" and not is_sure:
            self.findings.add("split_from_word", source)

        split = stated or by_folder
        if split == "validation":
            self.findings.add("validation_merged", source)
        if split == "test":
            entry.official_split = "test"
