"""The table of issues: one row per label that is likely to be wrong or missing."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from tsrflow.core.labels import LabelSet
from tsrflow.datasets.tables import CORNERS

WRONG_CLASS = "wrong_class"
MISSING_BOX = "missing_box"
BAD_BOX = "bad_box"
NO_SIGN = "no_sign"
KINDS = (WRONG_CLASS, MISSING_BOX, BAD_BOX, NO_SIGN)
SUGGESTED_CORNERS = tuple(f"suggested_{corner}" for corner in CORNERS)

ISSUES = pl.Schema(
    {
        "image_id": pl.String,
        "source": pl.String,  # the file's path within the data set
        "content_hash": pl.String,  # the digest of the image's pixels
        "kind": pl.String,
        # The label as it is. These columns are null for a missing box.
        "row": pl.Int64,  # in `Dataset.boxes`
        **dict.fromkeys(CORNERS, pl.Int64),
        "class_id": pl.Int64,
        # The whole label as it should be. These columns are null for a box with no sign.
        **dict.fromkeys(SUGGESTED_CORNERS, pl.Int64),
        "suggested_class_id": pl.Int64,
        "score": pl.Float64,  # from 0 to 1; the higher, the more likely that the label is at fault
    }
)


def count_kinds(issues: pl.DataFrame) -> dict[str, int]:
    """Return the number of issues of each kind."""
    return {kind: len(issues.filter(kind=kind)) for kind in KINDS}


def issue_records(issues: pl.DataFrame, labels: LabelSet) -> Iterator[dict[str, Any]]:
    """Yield each issue as `tsrflow review --json` prints it."""

    def name(class_id: int | None) -> str | None:
        return None if class_id is None else labels[class_id].name

    def box(issue: dict[str, Any], columns: tuple[str, ...]) -> list[int] | None:
        corners = [issue[column] for column in columns]
        return None if None in corners else corners

    for issue in issues.iter_rows(named=True):
        yield {
            "image": issue["source"],
            "kind": issue["kind"],
            "box": box(issue, CORNERS),
            "class": name(issue["class_id"]),
            "suggested_box": box(issue, SUGGESTED_CORNERS),
            "suggested_class": name(issue["suggested_class_id"]),
            "score": issue["score"],
        }
