"""The result of a review, and how it is stored."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_json, read_table, reading, write_json, write_table
from tsrflow.review.issues import ISSUES

TWO_SIGNS = "two_signs"  # one class that looks like two signs
ONE_SIGN = "one_sign"  # two classes that look like one sign


@dataclass(frozen=True)
class ClassDoubt:
    """A doubt about a whole class.

    Attributes:
        kind: `TWO_SIGNS` or `ONE_SIGN`.
        class_ids: The class that looks like two signs, or the two that look like one.
        examples: For each of the two parts or classes, a few rows of `Dataset.boxes`.
    """

    kind: str
    class_ids: list[int]
    examples: list[list[int]]


@dataclass(frozen=True)
class Review:
    """The result of a review.

    Attributes:
        issues: A table of `ISSUES`, the most likely first. A label has at most one issue.
        examples: For each class id, a few rows of `Dataset.boxes` that are typical of the class.
        class_doubts: The classes that look like two signs, and the pairs that look like one.
        notes: Sentences for the user: one per class doubt, and what could not be judged.
        is_too_small: Whether the data set was too small to judge. A note then says so.
    """

    issues: pl.DataFrame = field(default_factory=ISSUES.to_frame)
    examples: dict[int, list[int]] = field(default_factory=dict)
    class_doubts: list[ClassDoubt] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_too_small: bool = False


def write_review(folder: Path, review: Review) -> None:
    """Store a review as issues.parquet and review.json."""
    write_table(folder / "issues.parquet", review.issues)
    content = {
        "examples": {str(class_id): rows for class_id, rows in sorted(review.examples.items())},
        "class_doubts": [asdict(doubt) for doubt in review.class_doubts],
        "notes": review.notes,
        "is_too_small": review.is_too_small,
    }
    write_json(folder / "review.json", content)


def read_review(folder: Path) -> Review:
    """Read what `write_review` has stored."""
    path = folder / "review.json"
    stored = read_json(path)
    with reading(path, KeyError, TypeError):
        return Review(
            issues=read_table(folder / "issues.parquet"),
            examples={int(class_id): rows for class_id, rows in stored["examples"].items()},
            class_doubts=[ClassDoubt(**doubt) for doubt in stored["class_doubts"]],
            notes=stored["notes"],
            is_too_small=stored["is_too_small"],
        )
