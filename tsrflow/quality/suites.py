"""What the gates after ingest, split and preprocess expect.

Checked columns hold numbers, truth values and hashes only: Data Docs show them unescaped.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tsrflow.core.errors import counted
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import DatasetParams
from tsrflow.datasets.tables import (
    BOX_IS_INSIDE,
    BOXES,
    IMAGES,
    LEFT_OUT,
    SAME_BOX,
    SPLITS,
    UNKNOWN_CLASS,
    Tables,
)
from tsrflow.quality.audit import without_copies_of_test_signs
from tsrflow.quality.gate import Check, Suite, between, holds, unique

_SOURCE = pl.col("source")


def _schema_suite(tables: Tables) -> Suite:
    rows = [
        (f"{name}.{column}", table.schema.get(column) == kind, _is_filled(table, column))
        for name, table, schema in (
            ("images", tables.images, IMAGES),
            ("boxes", tables.boxes, BOXES),
        )
        for column, kind in schema.items()
        if column not in ("thumbnail", "sketch")  # which format 1 lacks
    ]
    mend = "Ingest the data set again."
    return Suite(
        "schema",
        pl.DataFrame(rows, ["column", "is_typed", "is_filled"], orient="row"),
        pl.col("column"),
        [
            holds("every column is there, with its type", "is_typed", mend=mend),
            holds("no needed value is empty", "is_filled", mend=mend),
        ],
    )


def _is_filled(table: pl.DataFrame, column: str) -> bool:
    return column == "track" or column not in table.columns or not table[column].has_nulls()


def _class_table(labels: LabelSet, signs: pl.DataFrame, **counts: pl.Expr) -> pl.DataFrame:
    """The classes that occur, by name, with the given aggregates."""
    names = pl.DataFrame({"class_id": range(len(labels)), "name": [lb.name for lb in labels]})
    return names.join(signs.group_by("class_id").agg(**counts), on="class_id").sort("class_id")


def ingest_suites(tables: Tables, labels: LabelSet, settings: DatasetParams) -> Iterator[Suite]:
    yield _schema_suite(tables)
    allow_missing, named = settings.allow_missing, pl.format("{} ({})", "source", "reason")

    usable = tables.images.select("source", status=pl.lit("usable"), reason=pl.lit(""))
    yield Suite(
        "files",
        pl.concat([tables.rejected, usable]).with_columns(
            exists=pl.col("status") != "missing", decodes=pl.col("status") != "unreadable"
        ),
        named,
        [
            holds("every image decodes", "decodes", mend="Replace the files."),
            holds(
                "every annotated image exists",
                "exists",
                severity="warning" if allow_missing else "error",
                mend="" if allow_missing else "Restore them, or set the data set's allow_missing.",
            ),
        ],
    )

    signs, status = tables.signs(), pl.col("status")
    kept = signs.select("source", status=pl.lit("kept"), reason=pl.lit(""))
    yield Suite(
        "rows",
        pl.concat(
            [tables.rejected.filter(status.is_in([LEFT_OUT, UNKNOWN_CLASS])), kept]
        ).with_columns(is_kept=status != LEFT_OUT, is_known=status != UNKNOWN_CLASS),
        named,
        [
            holds(
                f"at most {100 * settings.max_left_out:g} % of the boxes are left out",
                "is_kept",
                tolerance=settings.max_left_out,
                mend="Mend those rows, or raise the data set's max_left_out.",
            ),
            # Only a published set has a fixed list of classes, so this is no slip of the hand.
            holds("every class id is a known one", "is_known", mend="Mend the annotation rows."),
        ],
    )

    yield Suite(
        "images",
        tables.images,
        _SOURCE,
        [unique("no two images are the same", "content_hash", severity="warning")],
    )

    mend = "Mend the annotation rows."
    yield Suite(
        "boxes",
        signs.with_columns(
            is_inside=BOX_IS_INSIDE,
            classes_given=pl.col("class_id").n_unique().over(*SAME_BOX),
        ),
        pl.format("{} (class {}, box {} {} {} {})", "source", "class_id", "x1", "y1", "x2", "y2"),
        [
            between("every class id is a known one", "class_id", 0, len(labels) - 1, mend=mend),
            holds("every box lies inside its image", "is_inside", mend=mend),
            between("copies of one sign have one class", "classes_given", 1, 1, mend=mend),
        ],
    )

    in_training = (pl.col("official_split") == "train").sum()
    yield Suite(
        "classes",
        _class_table(labels, signs, training_signs=in_training),
        pl.col("name"),
        [between("every class has training images", "training_signs", 1, None, severity="warning")],
    )


def _one_side_per_group(by_track: bool) -> Check:
    if by_track:
        mend = "Run the split stage again."
        return between("no group is on two sides", "sides", 1, 1, mend=mend)
    mend = "split.strategy is random, so validation scores are inflated by leakage."
    return between("no group is on two sides", "sides", 1, 1, severity="warning", mend=mend)


def split_suites(
    split: pl.DataFrame, boxes: pl.DataFrame, labels: LabelSet, by_track: bool
) -> Iterator[Suite]:
    counts = {f"{key}s": pl.col(key).n_unique() for key in ("side", "fold")}
    checks = [_one_side_per_group(by_track)]
    if by_track:
        checks += [between("no group is in two folds", "folds", 1, 1)]
    yield Suite(
        "groups", split.group_by("group").agg(**counts).sort("group"), pl.col("group"), checks
    )

    signs = boxes.join(split, on="image_id")
    own = without_copies_of_test_signs(signs)["side"]
    sizes = pl.DataFrame({"side": SPLITS, "signs": [(own == side).sum() for side in SPLITS]})
    groups_to_deal = split.filter(pl.col("side") != "test")["group"].n_unique()
    mend = (
        f"Outside the test side, the images form only {counted(groups_to_deal, 'group')}. A class "
        "needs three to be on every side: add pictures of other signs."
        if groups_to_deal
        else "All images lie in the test split, so nothing is left to train on: add training "
        "images, or rename the test folder to have it split."
    )
    if "test" not in own and "test" in split["side"]:
        mend = "The test split has no labelled sign: label it, or remove it to have one dealt."
    yield Suite(
        "sides",
        sizes,
        pl.col("side"),
        [between("every side has signs", "signs", 1, None, mend=mend)],
    )

    groups = {side: pl.col("group").filter(pl.col("side") == side).n_unique() for side in SPLITS}
    few = "These classes have too few tracks for every side."
    yield Suite(
        "classes",
        _class_table(labels, signs, **groups),
        pl.col("name"),
        [
            between(
                f"every class is on the {side} side", side, 1, None, severity="warning", mend=few
            )
            for side in SPLITS
        ],
    )


def preprocess_suites(
    samples: pl.DataFrame,
    pixels: np.ndarray,
    shape: tuple[int, int, int],
    classes: int,
    by_track: bool,
) -> Iterator[Suite]:
    """`samples` has one row for each image of `pixels`, and `contrast`, its range of values."""
    fits = pixels.shape == (len(samples), *shape) and pixels.dtype == np.uint8
    yield Suite(
        "schema",
        pl.DataFrame({"array": [f"{pixels.dtype}{list(pixels.shape)}"], "fits": [fits]}),
        pl.col("array"),
        [holds("there is one uint8 image of the model's shape for each sample", "fits")],
    )
    is_test, is_train = pl.col("side") == "test", pl.col("side") == "train"
    yield Suite(
        "samples",
        samples.with_columns(
            sides=pl.col("side").n_unique().over("dataset", "group"),
            is_unseen=~(is_test & is_train.any().over("crop_hash")),
        ),
        pl.format("{} {}", "dataset", "image_id"),
        [
            # The id after the last is that of "no known sign".
            between("every class id is a known one", "class_id", 0, classes),
            between("no crop is blank", "contrast", 1, 255, severity="warning"),
            holds("no test crop is trained on", "is_unseen", mend="Run the audit stage again."),
            _one_side_per_group(by_track),
        ],
    )
