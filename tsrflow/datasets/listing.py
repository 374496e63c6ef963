"""What a reader finds in a data set's annotations, before any image is decoded."""

import posixpath
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from tsrflow.core.labels import LabelSet
from tsrflow.datasets.findings import Findings

Box = tuple[int, int, int, int]  # [x1, y1, x2, y2) in pixels
Sign = tuple[Box | None, int]  # a box, or None for the whole image, and a class id
Kind = Literal["crops", "scenes"]
OfficialSplit = Literal["train", "test"]

# The stated size of an image whose boxes are given as fractions of its sides. The fractions are
# multiplied by this size, and are scaled to pixels once the image has been decoded.
RELATIVE_SIZE = 10**8, 10**8


class IgnoreRegion(NamedTuple):
    """A part of a scene that shows signs without a usable label, so it is not background.

    Nothing is trained on it, and a detection of any class on it is neither right nor wrong.

    Attributes:
        box: Where it is, in the same coordinates as the scene's signs. Ingesting clips it.
        reason: A word or two for the user, such as "crowd" or "difficult".
        class_id: The class that the annotation gives it, if any. It matters only when the data
            set is saved again.
    """

    box: Box
    reason: str
    class_id: int | None = None


@dataclass(slots=True)
class Entry:
    """One image in a listing.

    Attributes:
        image_id: A name that is unique within the data set.
        source: The image's name in the `Tree`.
        official_split: The split that the data set itself puts the image in.
        sequence: Entries of one sequence, sorted by `position` and id, are in filming order.
        track: A name shared by all images of one physical sign, if the data set gives one.
        position: The image's place within its sequence.
        stated_size: The (width, height) that the boxes refer to, if the annotation states it.
        signs: The labelled signs. A scene may have none.
        regions: A scene's ignore regions.
    """

    image_id: str
    source: str
    official_split: OfficialSplit
    sequence: str
    track: str | None = None
    position: int = 0
    stated_size: tuple[int, int] | None = None
    signs: list[Sign] = field(default_factory=list)
    regions: list[IgnoreRegion] = field(default_factory=list)


@dataclass
class Listing:
    """A data set's images and their labels, as a reader returns them.

    Attributes:
        kind: "crops" if each image shows one sign, or "scenes" if signs must be detected.
        labels: The classes, in the order of their ids.
        entries: The images, by id.
        missing: Annotated images that are absent. The dictionary serves as an ordered set.
        findings: What was fixed or left out.
        overhang: The fraction of its side by which a box may leave its image and be clipped.
        layout: The name of the reader. `read_listing` fills it in.
    """

    kind: Kind
    labels: LabelSet
    entries: dict[str, Entry] = field(default_factory=dict)
    missing: dict[str, None] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)
    overhang: float = 0.0
    layout: str = ""

    @property
    def has_class_names(self) -> bool:
        """Whether some class has a name, rather than only a number."""
        return not all(label.name.isdecimal() for label in self.labels)

    def add(self, entry: Entry, sign: Sign | None = None) -> None:
        """Add an image, or one more sign to an image that is already listed."""
        known = self.entries.setdefault(entry.image_id, entry)
        if known.source != entry.source:  # another file of the same name, as in a later batch
            entry.image_id = f"{entry.image_id} ({entry.source})"
            known = self.entries.setdefault(entry.image_id, entry)
        if sign in known.signs:
            self.findings.add("repeated_rows", known.source)
        elif sign is not None:
            known.signs.append(sign)

    def drop_splits(self) -> None:
        """Put every image in the training split, as if the data set named no splits."""
        for entry in self.entries.values():
            entry.official_split = "train"
        self.findings.discard("split_conflicts", "split_from_word")  # both say where images went

    def add_missing(self, annotation: str, reference: str) -> None:
        """Record that the image which the file `annotation` calls `reference` is absent."""
        relative = reference.replace("\\", "/").lstrip("/")
        self.missing[posixpath.join(posixpath.dirname(annotation), relative)] = None

    def resolved(self, annotation: str, reference: str, found: str | None) -> str | None:
        """Record the result of looking for an image: absent, or found under another name.

        Args:
            annotation: The name of the annotation file.
            reference: The image's path as the annotation gives it.
            found: The image's name in the `Tree`, or None if it was not found.

        Returns:
            `found`, unchanged.
        """
        if found is None:
            self.add_missing(annotation, reference)
            return None
        reference = reference.replace("\\", "/")
        stated_path, stated_suffix = posixpath.splitext(reference.lower())
        real_path, real_suffix = posixpath.splitext(found.lower())
        if stated_suffix != real_suffix:
            self.findings.add("other_suffix", reference)
        if not real_path.endswith(stated_path.removeprefix("./")):
            self.findings.add("stale_path_prefix", reference)
        return found
