"""Leave out the boxes that cannot be right, and say which."""

import polars as pl

from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import BOX_IS_INSIDE, LEFT_OUT, SAME_BOX, UNKNOWN_CLASS, Tables

_REASONS = {
    "class_out_of_range": "its class is not defined",
    "box_outside_image": "it is empty, or reaches outside its image",
    "box_with_two_classes": "the same box has another class too",
}


def without_faulty_boxes(tables: Tables, listing: Listing) -> Tables:
    """They move to `rejected`. A scene stays without them, but a crop is of no use."""
    names = {class_id: label.name for class_id, label in enumerate(listing.labels)}
    number = pl.format("class {}", "class_id")
    signs = tables.signs().with_columns(
        name=pl.col("class_id").replace_strict(names, default=number, return_dtype=pl.String),
        fault=pl.when(~pl.col("class_id").is_between(0, len(names) - 1))
        .then(pl.lit("class_out_of_range"))
        .when(~BOX_IS_INSIDE)
        .then(pl.lit("box_outside_image")),
    )
    rivals = pl.col("name").unique(maintain_order=True)
    is_torn = pl.col("fault").is_null() & (rivals.len().over("fault", *SAME_BOX) > 1)
    signs = signs.with_columns(
        name=pl.when(is_torn)
        .then(rivals.str.join(" and ").over("fault", *SAME_BOX))
        .otherwise("name"),
        fault=pl.when(is_torn).then(pl.lit("box_with_two_classes")).otherwise("fault"),
    )
    faulty = signs.drop_nulls("fault")
    for source, name, fault in faulty.select("source", "name", "fault").iter_rows():
        listing.findings.add(fault, f"{source} ({name})")

    reason = pl.format("{}: {}", "name", pl.col("fault").replace(_REASONS))
    status = (
        pl.when(fault="class_out_of_range").then(pl.lit(UNKNOWN_CLASS)).otherwise(pl.lit(LEFT_OUT))
    )
    rejected = faulty.select("source", status=status, reason=reason)
    images, boxes = tables.images, tables.boxes.filter(signs["fault"].is_null())
    if listing.kind == "crops":
        images = images.join(boxes, on="image_id", how="semi", maintain_order="left")
    return Tables(images, boxes, pl.concat([tables.rejected, rejected]))
