"""What a reader finds in a data set's annotations, before any image is decoded."""

import posixpath
from dataclasses import dataclass, field
from typing import Literal

from tsrflow.datasets.labels import LabelSet
from tsrflow.errors import name_some

Box = tuple[int, int, int, int]
Sign = tuple[Box | None, int]  # a box, or None for the whole image, and a class id
RELATIVE_SIZE = 10**8, 10**8  # the stated size of an image whose boxes are shares of its sides

_MESSAGES = {
    "axes_swapped": "rows have width and height, and x and y, swapped; they were swapped back",
    "box_outside_image": "boxes are empty or reach outside their image",
    "boxes_clipped": "boxes reach a little outside their image; they were cut to it",
    "boxes_ignored": "images have an impossible box; the whole image was used",
    "class_differs_from_folder": "rows give another class than their folder; the row was used",
    "class_out_of_range": "boxes have a class that the data set does not define",
    "crlf_line_ends": "annotation files end their lines with CRLF",
    "crop_folders_ignored": "images lie in class folders beside the scenes and were left out",
    "crowds_ignored": "annotations mark a crowd rather than one sign, and were left out",
    "duplicate_images": "images have the same pixels as an earlier one",
    "empty_classes": "classes have no image",
    "few_tracks": "classes have fewer than 10 training tracks, so their scores will be noisy",
    "grey_images": "images have no colour",
    "guessed_encoding": "files are not UTF-8; if their letters were misread, save them as that",
    "images_without_row": "images have no annotation row; their folder gives the class",
    "images_without_signs": "scenes have no annotation row and count as holding no sign",
    "inclusive_corners": "boxes have inclusive corners; they were made half-open",
    "labels_in_separate_file": "test label files have no ClassId; another file gave the labels",
    "missing_images": "annotated images are absent",
    "mixed_tracks": "tracks hold more than one class",
    "no_final_line_end": "annotation files end in mid-line, and may be cut off",
    "other_suffix": "rows name a file that is here under another suffix",
    "repeated_rows": "rows repeat an earlier one and were left out",
    "resized_images": "images differ in size from their row; their boxes were scaled",
    "rows_out_of_order": "annotation files are not in class order; their rows were sorted",
    "single_track_classes": "classes have one track, so they cannot be both trained and scored",
    "stale_path_prefix": "rows have a leading path that does not exist here; it was dropped",
    "track_numbers_restart": "track numbers recur across classes; class and number name a track",
    "uneven_tracks": "tracks differ from the usual length",
    "unlabelled_images": "images have no label and were left out",
    "unnamed_classes": "lists of names are absent, so the classes go by their numbers",
    "unread_files": "files are of no known kind or split, and were not read",
    "unreadable_images": "images cannot be decoded",
    "validation_merged": "validation images joined the training ones, to be split anew by track",
}


@dataclass(frozen=True)
class Finding:
    code: str
    count: int
    message: str


class Findings:
    """Counts each kind of oddity, and keeps a few examples to name."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._examples: dict[str, list[str]] = {}

    def add(self, code: str, *examples: str) -> None:
        if examples:
            self._counts[code] = self._counts.get(code, 0) + len(examples)
            kept = self._examples.setdefault(code, [])
            kept += examples[: 3 - len(kept)]

    def summary(self) -> list[Finding]:
        return [
            Finding(code, n, f"{n:,} {_MESSAGES[code]}: {name_some(self._examples[code], n)}")
            for code, n in sorted(self._counts.items())
        ]


@dataclass(slots=True)
class Entry:
    """One image. Entries of one `sequence`, by `position` and id, are in filming order."""

    image_id: str
    source: str
    official_split: Literal["train", "test"]
    sequence: str
    track: str | None = None
    position: int = 0
    stated_size: tuple[int, int] | None = None
    signs: list[Sign] = field(default_factory=list)


@dataclass
class Listing:
    layout: str
    kind: Literal["crops", "scenes"]
    labels: LabelSet
    entries: dict[str, Entry] = field(default_factory=dict)
    missing: dict[str, None] = field(default_factory=dict)  # a set that keeps its order
    findings: Findings = field(default_factory=Findings)
    overhang: float = 0.0  # the share of its side by which a box may reach out, and be cut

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

    def resolved(self, folder: str, reference: str, found: str | None) -> str | None:
        """Return `found`, having noted how it differs from what the annotation said."""
        reference = reference.replace("\\", "/")
        if found is None:
            self.missing[posixpath.join(folder, reference.lstrip("/"))] = None
            return None
        (said, said_suffix), (real, real_suffix) = (
            posixpath.splitext(name.lower()) for name in (reference, found)
        )
        if said_suffix != real_suffix:
            self.findings.add("other_suffix", reference)
        if not real.endswith(said.removeprefix("./")):
            self.findings.add("stale_path_prefix", reference)
        return found
