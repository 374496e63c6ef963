"""Leave out the boxes that cannot be right, and report them."""

import polars as pl

from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import (
    BOX_IS_INSIDE,
    CORNERS,
    LEFT_OUT,
    REGIONS,
    SAME_BOX,
    UNKNOWN_CLASS,
    Tables,
)

# These are stored in rejected.parquet, so rewording one changes an input of later stages.
_REASONS = {
    "class_out_of_range": "its class is not defined",
    "box_outside_image": "it is empty, or reaches outside its image",
    "box_with_two_classes": "the same box has another class too",
}


def without_faulty_boxes(tables: Tables, listing: Listing) -> Tables:
    """Move the faulty boxes to the `rejected` table, and add a finding for each to `listing`.

    In a scene, a faulty box probably still marks a sign, so it becomes an ignore region. A crop
    that loses its box is left out.
    """
    signs = _with_faults(tables.signs(), listing)
    faulty = signs.drop_nulls("fault")
    for source, name, fault in faulty.select("source", "name", "fault").iter_rows():
        listing.findings.add(fault, f"{source} ({name})")

    status = (
        pl.when(fault="class_out_of_range").then(pl.lit(UNKNOWN_CLASS)).otherwise(pl.lit(LEFT_OUT))
    )
    reason = pl.format("{}: {}", "name", pl.col("fault").replace(_REASONS))
    rejected = faulty.select("source", status=status, reason=reason)
    boxes = tables.boxes.filter(signs["fault"].is_null())
    images = tables.images
    regions = REGIONS.to_frame()
    if listing.kind == "crops":
        images = images.join(boxes, on="image_id", how="semi", maintain_order="left")
    else:
        left_out = faulty.select(
            "image_id",
            # A box that was drawn backwards has its corners swapped.
            x1=pl.min_horizontal("x1", "x2"),
            y1=pl.min_horizontal("y1", "y2"),
            x2=pl.max_horizontal("x1", "x2"),
            y2=pl.max_horizontal("y1", "y2"),
            reason=pl.col("fault").replace(_REASONS),
            class_id=pl.when(pl.col("fault") != "class_out_of_range").then("class_id"),
        )
        regions = _clipped(pl.concat([tables.regions, left_out]), images)
    return Tables(images, boxes, pl.concat([tables.rejected, rejected]), regions)


def _clipped(regions: pl.DataFrame, images: pl.DataFrame) -> pl.DataFrame:
    """Cut ignore regions to their images, and drop those that are then empty or repeated."""
    return (
        regions.join(images, on="image_id", maintain_order="left")
        .with_columns(pl.col("x1", "x2").clip(0, "width"), pl.col("y1", "y2").clip(0, "height"))
        .filter(BOX_IS_INSIDE)
        .unique(["image_id", *CORNERS], keep="first", maintain_order=True)
        .select(REGIONS.names())
    )


def _with_faults(signs: pl.DataFrame, listing: Listing) -> pl.DataFrame:
    """Add the columns `name`, of the class, and `fault`, which is a finding's code or null."""
    names = {class_id: label.name for class_id, label in enumerate(listing.labels)}
    unnamed = pl.format("class {}", "class_id")
    signs = signs.with_columns(
        name=pl.col("class_id").replace_strict(names, default=unnamed, return_dtype=pl.String),
        fault=pl.when(~pl.col("class_id").is_between(0, len(names) - 1))
        .then(pl.lit("class_out_of_range"))
        .when(~BOX_IS_INSIDE)
        .then(pl.lit("box_outside_image")),
    )
    # Grouping by `fault` too keeps a box that is already left out from spoiling a good one.
    classes = pl.col("name").unique(maintain_order=True)
    has_two_classes = pl.col("fault").is_null() & (classes.len().over("fault", *SAME_BOX) > 1)
    all_names = classes.str.join(" and ").over("fault", *SAME_BOX)
    return signs.with_columns(
        name=pl.when(has_two_classes).then(all_names).otherwise("name"),
        fault=pl.when(has_two_classes).then(pl.lit("box_with_two_classes")).otherwise("fault"),
    )
