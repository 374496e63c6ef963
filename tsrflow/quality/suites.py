"""What the gates after ingest, split and preprocess expect. `wording.py` has the words.

A checked column may hold only numbers, booleans or hashes. Great Expectations puts its values
into the Data Docs unescaped, so a file's name could otherwise inject HTML.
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
    CORNERS,
    IMAGES,
    LEFT_OUT,
    SAME_BOX,
    SPLITS,
    UNKNOWN_CLASS,
    Tables,
)
from tsrflow.quality.audit import without_copies_of_test_signs
from tsrflow.quality.checks import SCHEMA_SUITE, Check, Suite, between, holds, unique

# Tables from earlier releases may lack these columns.
_OPTIONAL_COLUMNS = ("thumbnail", "sketch", "likeness", "file_hash", "crop_thumbnail")
# Only some data sets name their tracks.
_NULLABLE_COLUMNS = ("track",)
_SOURCE_AND_REASON = pl.format("{} ({})", "source", "reason")


def ingest_suites(tables: Tables, labels: LabelSet, settings: DatasetParams) -> Iterator[Suite]:
    """Yield the suites that check an ingested data set. Each is built only when it is asked for."""
    yield _schema_suite(tables)
    yield _files_suite(tables, settings.allow_missing)
    signs = tables.signs()
    yield _annotation_rows_suite(signs, tables.rejected, settings.max_left_out)
    yield Suite(
        "images",
        tables.images,
        row_names=pl.col("source"),
        checks=[unique("images_unique", "content_hash", severity="warning")],
    )
    yield _boxes_suite(signs, labels)
    training_signs = (pl.col("official_split") == "train").sum()
    yield Suite(
        "classes",
        _class_table(labels, signs, training_signs=training_signs),
        row_names=pl.col("name"),
        checks=[
            between("classes_have_training_images", "training_signs", 1, None, severity="warning")
        ],
    )


def _schema_suite(tables: Tables) -> Suite:
    columns = [
        *_describe_columns("images", tables.images, IMAGES),
        *_describe_columns("boxes", tables.boxes, BOXES),
    ]
    return Suite(
        SCHEMA_SUITE,
        pl.DataFrame(columns),
        row_names=pl.col("column"),
        checks=[
            holds("columns_typed", "is_typed", fix="ingest_again"),
            holds("columns_filled", "is_filled", fix="ingest_again"),
        ],
    )


def _describe_columns(name: str, table: pl.DataFrame, schema: pl.Schema) -> Iterator[dict]:
    for column, dtype in schema.items():
        if column in _OPTIONAL_COLUMNS:
            continue
        has_nulls = column in table.columns and table[column].has_nulls()
        yield {
            "column": f"{name}.{column}",
            "is_typed": table.schema.get(column) == dtype,
            "is_filled": column in _NULLABLE_COLUMNS or not has_nulls,
        }


def _files_suite(tables: Tables, allow_missing: bool) -> Suite:
    usable = tables.images.select("source", status=pl.lit("usable"), reason=pl.lit(""))
    files = pl.concat([tables.rejected, usable]).with_columns(
        exists=pl.col("status") != "missing",
        decodes=pl.col("status") != "unreadable",
    )
    if allow_missing:
        images_exist = holds("images_exist", "exists", severity="warning")
    else:
        images_exist = holds("images_exist", "exists", fix="restore_files")
    return Suite(
        "files",
        files,
        row_names=_SOURCE_AND_REASON,
        checks=[holds("images_decode", "decodes", fix="replace_files"), images_exist],
    )


def _annotation_rows_suite(
    signs: pl.DataFrame, rejected: pl.DataFrame, max_left_out: float
) -> Suite:
    status = pl.col("status")
    kept = signs.select("source", status=pl.lit("kept"), reason=pl.lit(""))
    rejected_boxes = rejected.filter(status.is_in([LEFT_OUT, UNKNOWN_CLASS]))
    rows = pl.concat([rejected_boxes, kept]).with_columns(
        is_kept=status != LEFT_OUT,
        is_known=status != UNKNOWN_CLASS,
    )
    return Suite(
        "rows",
        rows,
        row_names=_SOURCE_AND_REASON,
        checks=[
            holds(
                "boxes_kept",
                "is_kept",
                tolerance=max_left_out,
                fix="fix_or_leave_out",
                facts={"share": max_left_out},
            ),
            # There is no tolerance here. Only a published data set has a fixed list of classes,
            # so an unknown class is not a slip made while labelling.
            holds("class_ids_known", "is_known", fix="fix_annotations"),
        ],
    )


def _boxes_suite(signs: pl.DataFrame, labels: LabelSet) -> Suite:
    boxes = signs.with_columns(
        is_inside=BOX_IS_INSIDE,
        classes_given=pl.col("class_id").n_unique().over(*SAME_BOX),
    )
    return Suite(
        "boxes",
        boxes,
        row_names=pl.format("{} (class {}, box {} {} {} {})", "source", "class_id", *CORNERS),
        checks=[
            between("class_ids_known", "class_id", 0, len(labels) - 1, fix="fix_annotations"),
            holds("boxes_inside", "is_inside", fix="fix_annotations"),
            between("copies_share_class", "classes_given", 1, 1, fix="fix_annotations"),
        ],
    )


def _class_table(labels: LabelSet, signs: pl.DataFrame, **aggregates: pl.Expr) -> pl.DataFrame:
    """Return one row per class that occurs, with its `name` and the given aggregates."""
    names = pl.DataFrame({"class_id": range(len(labels)), "name": [label.name for label in labels]})
    per_class = signs.group_by("class_id").agg(**aggregates)
    return names.join(per_class, on="class_id").sort("class_id")


def split_suites(
    split: pl.DataFrame, boxes: pl.DataFrame, labels: LabelSet, by_track: bool
) -> Iterator[Suite]:
    """Yield the suites that check a split.

    Args:
        split: One row per image, with its `group`, its `side` (the split) and its `fold`.
        boxes: The data set's table of boxes.
        labels: The data set's classes.
        by_track: Whether `split.strategy` is "track". If not, a group may be in two splits.
    """
    groups = split.group_by("group").agg(
        splits=pl.col("side").n_unique(),
        folds=pl.col("fold").n_unique(),
    )
    group_checks = [_group_in_one_split(by_track)]
    if by_track:
        group_checks.append(between("group_in_one_fold", "folds", 1, 1))
    yield Suite("groups", groups.sort("group"), row_names=pl.col("group"), checks=group_checks)

    signs = boxes.join(split, on="image_id")
    yield _split_sizes_suite(split, signs)

    groups_per_split = {
        name: pl.col("group").filter(pl.col("side") == name).n_unique() for name in SPLITS
    }
    yield Suite(
        "classes",
        _class_table(labels, signs, **groups_per_split),
        row_names=pl.col("name"),
        checks=[
            between(f"classes_in_{name}", name, 1, None, severity="warning", fix="too_few_tracks")
            for name in SPLITS
        ],
    )


def _group_in_one_split(by_track: bool) -> Check:
    if by_track:
        return between("group_in_one_split", "splits", 1, 1, fix="split_again")
    return between("group_in_one_split", "splits", 1, 1, severity="warning", fix="random_strategy")


def _split_sizes_suite(split: pl.DataFrame, signs: pl.DataFrame) -> Suite:
    # The audit will withhold the copies of test signs, so they do not count here.
    splits_of_signs = without_copies_of_test_signs(signs)["side"]
    sizes = pl.DataFrame(
        {"side": SPLITS, "signs": [(splits_of_signs == name).sum() for name in SPLITS]}
    )
    groups_outside_test = split.filter(pl.col("side") != "test")["group"].n_unique()
    if "test" in split["side"] and "test" not in splits_of_signs:
        fix = "label_test_split"
    elif groups_outside_test:
        fix = "add_groups"
    else:
        fix = "add_training_images"
    facts = {"groups": counted(groups_outside_test, "group")}
    return Suite(
        "splits",
        sizes,
        row_names=pl.col("side"),
        checks=[between("splits_have_signs", "signs", 1, None, fix=fix, facts=facts)],
    )


def preprocess_suites(
    samples: pl.DataFrame,
    pixels: np.ndarray,
    shape: tuple[int, int, int],
    classes: int,
    by_track: bool,
) -> Iterator[Suite]:
    """Yield the suites that check a classifier's preprocessed samples.

    Args:
        samples: One row per sample, with a column `contrast`, the range of its pixel values.
        pixels: The samples' images, (N, height, width, channels) uint8.
        shape: The (height, width, channels) that the network expects.
        classes: The number of classes, not counting "no known sign".
        by_track: Whether `split.strategy` is "track". If not, a group may be in two splits.
    """
    fits = pixels.shape == (len(samples), *shape) and pixels.dtype == np.uint8
    yield Suite(
        SCHEMA_SUITE,
        pl.DataFrame({"array": [f"{pixels.dtype}{list(pixels.shape)}"], "fits": [fits]}),
        row_names=pl.col("array"),
        checks=[holds("pixels_fit", "fits")],
    )

    is_test = pl.col("side") == "test"
    is_trained_on = (pl.col("side") == "train").any().over("crop_hash")
    yield Suite(
        "samples",
        samples.with_columns(
            splits=pl.col("side").n_unique().over("dataset", "group"),
            is_unseen=~(is_test & is_trained_on),
        ),
        row_names=pl.format("{} {}", "dataset", "image_id"),
        checks=[
            # The id after the last class means "no known sign".
            between("class_ids_known", "class_id", 0, classes),
            between("crops_not_blank", "contrast", 1, 255, severity="warning"),
            holds("test_crops_unseen", "is_unseen", fix="audit_again"),
            _group_in_one_split(by_track),
        ],
    )
