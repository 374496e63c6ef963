"""Find the image and the issue that a decision is about, after the files may have changed."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou, share_inside
from tsrflow.datasets.ingest.decoding import rescale
from tsrflow.datasets.listing import Box
from tsrflow.datasets.store import Dataset
from tsrflow.review.corrections.decisions import Decision, IssueFields
from tsrflow.review.issues import issue_records
from tsrflow.splits.grouping.names import read_names
from tsrflow.splits.ledger.entries import SHORT_HASH
from tsrflow.splits.ledger.recognition import sure_versions

# Two boxes mark the same thing if this share of the smaller one lies within the other.
_MIN_OVERLAP = 0.5
_MIN_IOU = 0.5  # for a suggested box to be one that the user has deleted


@dataclass(frozen=True)
class Placed:
    """A decision on an image of today's data set, which may have another name and size.

    Attributes:
        row: The image's row in the table of images.
        size: Its (width, height) today.
    """

    decision: Decision
    row: int
    size: tuple[int, int]

    @property
    def box(self) -> Box:
        """The decision's `box`, in pixels of today's image."""
        return rescale(self.decision.box, self.decision.size, self.size)

    @property
    def new_box(self) -> Box:
        """The box as the decision leaves it, in pixels of today's image."""
        return rescale(self.decision.new_box or self.decision.box, self.decision.size, self.size)

    def is_same_box(self, first: Sequence[float], second: Sequence[float]) -> bool:
        """Say whether two boxes differ by no more than an export's rounding, at either size."""
        scale = max(now / then for now, then in zip(self.size, self.decision.size, strict=True))
        tolerance = 1 if self.size == self.decision.size else 1 + scale
        return all(abs(one - other) <= tolerance for one, other in zip(first, second, strict=True))


def place(decisions: Sequence[Decision], images: pl.DataFrame) -> list[Placed]:
    """Find each decision's image, and any exact copies of it. The order of `decisions` is kept.

    An image is known by its pixels. If none has them, it is the one that the ledger would surely
    take for the same picture. A decision whose image is gone is left out.

    Args:
        decisions: The decisions.
        images: The data set's table of images.
    """
    rows_of_pixels = defaultdict(list)
    for row, pixels in enumerate(images.select(SHORT_HASH).to_series()):
        rows_of_pixels[pixels].append(row)
    altered = [decision for decision in decisions if decision.pixels not in rows_of_pixels]
    versions = _versions(altered, images) if altered else {}
    sizes = images.select("width", "height").rows()
    return [
        Placed(decision, row, sizes[row])
        for decision in decisions
        for row in rows_of_pixels.get(versions.get(decision.pixels, decision.pixels), [])
    ]


def are_decided(
    issues: Iterable[IssueFields], decisions: Sequence[Decision], images: pl.DataFrame
) -> pl.Series:
    """Say of each issue whether the user has answered it, under its own kind or another.

    Args:
        issues: The issues. An issue's "image" is a `source` in `images`.
        decisions: The decisions, as `CorrectionsFile.read` gives them.
        images: The table of images of the data set that was reviewed.
    """
    by_image = defaultdict(list)
    for placed in place(decisions, images):
        by_image[images["source"][placed.row]].append(placed)
    answers = [
        any(_settles(one, issue) or _would_undo(issue, one) for one in by_image[issue["image"]])
        for issue in issues
    ]
    return pl.Series(answers, dtype=pl.Boolean)


def without_decided(
    issues: pl.DataFrame, decisions: Sequence[Decision], dataset: Dataset
) -> pl.DataFrame:
    """Return the rows of a table of `ISSUES` that the user has not answered."""
    records = issue_records(issues, dataset.labels)
    return issues.filter(~are_decided(records, decisions, dataset.images))


def _overlap(first: Sequence[float], second: Sequence[float]) -> bool:
    """Say whether two boxes mark the same thing, though one may be far too large."""
    one, other = np.array([first]), np.array([second])
    return bool(max(share_inside(one, other)[0], share_inside(other, one)[0]) >= _MIN_OVERLAP)


def _settles(placed: Placed, issue: IssueFields) -> bool:
    """Say whether a decision was made on this issue of its image."""
    decision = placed.decision
    if decision.kind != issue["kind"]:
        return False
    if decision.kind == "missing_box":
        return _overlap(placed.box, issue["suggested_box"])
    # The label may be as the decision found it, or as the decision has left it.
    has_class = issue["class"] in (decision.class_name, decision.new_class)
    has_box = any(placed.is_same_box(box, issue["box"]) for box in (placed.box, placed.new_box))
    if decision.action != "reject":
        return has_class and has_box
    # A rejection confirms either the box or the class, and outlasts a change to the other.
    if decision.kind == "bad_box":
        return has_box
    return has_class and _overlap(placed.box, issue["box"])


def _would_undo(issue: IssueFields, placed: Placed) -> bool:
    """Say whether an issue doubts the very class, box or deletion that a decision has chosen."""
    decision = placed.decision
    if issue["kind"] == "missing_box":
        overlap = iou(np.array([placed.box]), np.array([issue["suggested_box"]])).item()
        return decision.action == "remove" and overlap >= _MIN_IOU
    if decision.action not in ("add", "change"):
        return False
    has_box = placed.is_same_box(placed.new_box, issue["box"])
    if issue["kind"] == "wrong_class":
        return has_box and issue["class"] == decision.new_class
    if issue["kind"] == "bad_box":
        return has_box and (decision.action == "add" or decision.new_box is not None)
    return has_box  # whoever fixes a label has seen a sign there


def _versions(decisions: Sequence[Decision], images: pl.DataFrame) -> dict[str, str]:
    """Map the `pixels` of decisions to those of the images that are versions of their pictures."""

    def described(table: pl.DataFrame) -> pl.DataFrame:
        names = read_names(table.with_columns(track=None))
        return table.select(
            SHORT_HASH, "likeness", names["series"], name=names["lasting_name"], is_origin=False
        )

    rows = [(decision.image, decision.pixels, decision.likeness) for decision in decisions]
    wanted = pl.DataFrame(rows, ["source", "content_hash", "likeness"], orient="row").unique()
    then, now = described(wanted), described(images)
    pairs = sure_versions(then, now).join(then, on="content_hash")
    pairs = pairs.join(now, left_on="same_as", right_on="content_hash", suffix="_now")
    # When a frame has been deleted, the next one of its video looks like a version of it.
    in_one_series = (pl.col("series") == pl.col("series_now")).fill_null(False)
    is_neighbour = in_one_series & (pl.col("name") != pl.col("name_now"))
    return dict(pairs.filter(~is_neighbour).select("content_hash", "same_as").iter_rows())
