"""Apply the user's decisions to a data set's tables. The source files are never changed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError, counted, name_some, suggest
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.labels import BELGIAN, GERMAN
from tsrflow.core.params.schema import PublishedLayout
from tsrflow.datasets.ingest.decode_cache import DecodeCache
from tsrflow.datasets.ingest.scan import scan
from tsrflow.datasets.listing import Box, IgnoreRegion, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import CORNERS, Tables
from tsrflow.review.corrections.decisions import Decision
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.corrections.matching import Placed, place

UNSURE = "unsure"  # the reason of an ignore region that the user has made
# A label with this IoU is taken for the same sign as a box that is to be added or removed.
_SAME_SIGN_IOU = 0.3

Outcome = Literal["applied", "at source", "gave way", "no class", "official", "no image"]
# What is said of the corrections with each outcome. One that fits several copies of an image
# counts under the first outcome that it has on any of them.
_MESSAGES: dict[Outcome, str] = {
    "applied": "applied {count} from {file}.",
    "at source": "skipped {count} that the source's labels already have.",
    "gave way": "skipped {count}, because the label has since been changed at its source: {names}.",
    "no class": (
        "skipped {count}, because the data set no longer has the class {classes}. If you have "
        "renamed a class, rename it in {file} too."
    ),
    "official": "skipped {count} to the benchmark's test set, which keeps its labels: {names}.",
    "no image": "skipped {count}, because the image is no longer in the data set: {names}.",
}


@dataclass
class _Label:
    """A label while it is being corrected.

    Attributes:
        versions: Each box and class name that it has had, from the source's to the latest. A
            decision may name any of them, as it may have been made before or after the others.
        state: Whether it is still a label, or has become an ignore region or nothing.
    """

    versions: list[tuple[Box, str]]
    state: Literal["label", "ignored", "removed"] = "label"

    @property
    def box(self) -> Box:
        return self.versions[-1][0]

    @property
    def class_name(self) -> str:
        return self.versions[-1][1]


@dataclass
class Corrector:
    """Applies a corrections file while a data set is ingested, as `write_dataset`'s `correct`.

    Attributes:
        file: The corrections.
        tree: The data set's files.
        listing: What the reader found in them.
        synthetic: Whether the images are the demo's, which stand in for a benchmark.
        outcomes: After the call, what became of each decision that changes a label.
    """

    file: CorrectionsFile
    tree: Tree
    listing: Listing
    synthetic: bool = False
    outcomes: dict[Decision, Outcome] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # The file is read now, so that a fault in it shows before any image is decoded.
        self._decisions = [one for one in self.file.read() if one.action != "reject"]
        self._names = [label.name for label in self.listing.labels]

    def __call__(self, tables: Tables, cache: DecodeCache) -> Tables:
        """Return the corrected tables. Only the images whose labels change are decoded again.

        Raises:
            InputError: A decision gives a label a class that the data set does not have.
        """
        if not self._decisions:
            return tables
        self.outcomes = dict.fromkeys(self._decisions, "no image")
        images = tables.images.select("image_id", "official_split").rows()
        placements = place(self._decisions, tables.images)
        labels = self._labels_of(tables, [images[placed.row][0] for placed in placements])
        changed = {}
        for placed in placements:
            image_id, official_split = images[placed.row]
            if official_split == "test" and self._is_benchmark():
                outcome: Outcome = "official"
            else:
                outcome = self._apply(placed, labels[image_id])
            earlier = self.outcomes[placed.decision]
            self.outcomes[placed.decision] = min(outcome, earlier, key=list(_MESSAGES).index)
            if outcome == "applied":
                changed[image_id] = labels[image_id]
        return self._with_labels(tables, changed, cache) if changed else tables

    def messages(self) -> list[str]:
        """Say what was applied, and what was skipped and why."""
        messages = []
        for outcome, message in _MESSAGES.items():
            decisions = [one for one, found in self.outcomes.items() if found == outcome]
            if decisions:
                text = message.format(
                    count=counted(len(decisions), "correction"),
                    names=name_some(list(dict.fromkeys(one.image for one in decisions))),
                    classes=name_some(sorted({f"'{one.class_name}'" for one in decisions})),
                    file=self.file.path,
                )
                messages.append(text)
        return messages

    def _is_benchmark(self) -> bool:
        """Scores on a published test set can be compared with the papers' only on its labels."""
        is_published = self.listing.layout in get_args(PublishedLayout)
        return is_published and self.listing.labels in (GERMAN, BELGIAN) and not self.synthetic

    def _labels_of(self, tables: Tables, image_ids: list[str]) -> dict[str, list[_Label]]:
        labels = defaultdict(list)
        boxes = tables.boxes.filter(pl.col("image_id").is_in(image_ids))
        for image_id, class_id, *box in boxes.select("image_id", "class_id", *CORNERS).iter_rows():
            labels[image_id].append(_Label([(tuple(box), self._names[class_id])]))
        return labels

    def _apply(self, placed: Placed, labels: list[_Label]) -> Outcome:
        """Apply one decision to the labels of its image, in place."""
        decision = placed.decision
        if decision.kind == "missing_box":
            if _on_same_sign(labels, placed.new_box):
                return _why_skipped(placed, labels)
            label = _Label([(placed.box, "")])
            labels.append(label)
        elif found := _label_named_by(placed, labels):
            label = found
        else:
            outcome = _why_skipped(placed, labels)
            is_class_gone = decision.class_name not in self._names
            return "no class" if outcome == "gave way" and is_class_gone else outcome

        if decision.new_class is not None and decision.new_class not in self._names:
            raise InputError(
                f"{self.file.path}, line {self.file.line_number(decision)}: the data set has no "
                f"class '{decision.new_class}'. {suggest(decision.new_class, self._names)} If you "
                "have renamed the class, rename it in this file too."
            )
        box = placed.new_box if decision.new_box else label.box
        label.versions.append((box, decision.new_class or label.class_name))
        if decision.action == "remove":
            label.state = "removed"
        else:
            label.state = "ignored" if decision.action == "ignore" else "label"
        return "applied"

    def _with_labels(
        self, tables: Tables, changed: dict[str, list[_Label]], cache: DecodeCache
    ) -> Tables:
        """Give some images new labels, by scanning them again as if their source had those."""
        class_ids = {name: class_id for class_id, name in enumerate(self._names)}
        listing = Listing(self.listing.kind, self.listing.labels)
        for image_id, labels in changed.items():
            signs = [(one.box, class_ids[one.class_name]) for one in labels if one.state == "label"]
            regions = [
                IgnoreRegion(one.box, UNSURE, class_ids.get(one.class_name))
                for one in labels
                if one.state == "ignored"
            ]
            if signs or listing.kind == "scenes":  # a crop that loses its label is left out
                listing.entries[image_id] = replace(
                    self.listing.entries[image_id],
                    stated_size=None,  # the boxes are in the image's own pixels by now
                    signs=list(dict.fromkeys(signs)),
                    regions=regions,
                )

        kept = tables.boxes.filter(~pl.col("image_id").is_in(list(changed)))
        parts = [tables._replace(boxes=kept)]
        if listing.entries:
            parts.append(scan(self.tree, listing, cache))
        boxes = pl.concat(part.boxes for part in parts)
        # The images keep their rows, and with them the thumbnails by which they are grouped.
        images = tables.images
        if listing.kind == "crops":
            images = images.join(boxes, on="image_id", how="semi", maintain_order="left")
        return Tables(
            images=images,
            boxes=images.select("image_id").join(boxes, "image_id", maintain_order="left_right"),
            rejected=pl.concat(part.rejected for part in parts),
            regions=pl.concat(part.regions for part in parts),
        )


def _label_named_by(placed: Placed, labels: Iterable[_Label]) -> _Label | None:
    """Find the label that has, or has had, the decision's class and box."""
    candidates = [
        (np.abs(np.subtract(box, placed.box)).sum(), label)
        for label in labels
        for box, class_name in label.versions
        if class_name == placed.decision.class_name and placed.is_same_box(box, placed.box)
    ]
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _on_same_sign(labels: Iterable[_Label], box: Box) -> list[_Label]:
    return [
        label
        for label in labels
        if label.state == "label" and iou(np.array([label.box]), np.array([box])) >= _SAME_SIGN_IOU
    ]


def _why_skipped(placed: Placed, labels: Iterable[_Label]) -> Outcome:
    """Tell a fix that the user has also made at the source from another change made there."""
    decision = placed.decision
    present = _on_same_sign(labels, placed.new_box)
    if decision.action in ("remove", "ignore"):
        return "gave way" if present else "at source"
    for label in present:
        has_class = decision.new_class in (None, label.class_name)
        has_box = decision.new_box is None or placed.is_same_box(label.box, placed.new_box)
        if has_class and has_box:
            return "at source"
    return "gave way"
