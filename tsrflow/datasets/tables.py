"""The schemas of the tables that every reader gives."""

from typing import NamedTuple

import polars as pl

CORNERS = ("x1", "y1", "x2", "y2")
SPLITS = ("train", "validation", "test")
WITHHELD = "withheld"  # the side of an image that its history bars from all three
# The statuses of a rejected box. A rejected file is missing or unreadable.
LEFT_OUT, UNKNOWN_CLASS = "left out", "unknown class"
DRAWN = "drawn"  # the layout of scenes made from drawings
SCENE_KEY = "scene "  # in the packs, a crop goes by its bare hash

IMAGES = pl.Schema(
    {
        "image_id": pl.String,
        "source": pl.String,
        "width": pl.Int64,
        "height": pl.Int64,
        "content_hash": pl.String,
        "official_split": pl.String,
        "sequence": pl.String,
        "track": pl.String,
        "stated_width": pl.Int64,
        "stated_height": pl.Int64,
        "thumbnail": pl.String,
        "sketch": pl.String,
    }
)
BOXES = pl.Schema(
    {
        "image_id": pl.String,
        **dict.fromkeys(CORNERS, pl.Int64),
        "class_id": pl.Int64,
        "crop_x": pl.Int64,
        "crop_y": pl.Int64,
        "crop_width": pl.Int64,
        "crop_height": pl.Int64,
        "crop_hash": pl.String,
    }
)
REJECTED = pl.Schema({"source": pl.String, "status": pl.String, "reason": pl.String})

# True for a row of `Tables.signs()` whose box has an area and lies within its image.
BOX_IS_INSIDE = (
    (pl.col("x1") >= 0)
    & (pl.col("y1") >= 0)
    & (pl.col("x2") > pl.col("x1"))
    & (pl.col("y2") > pl.col("y1"))
    & (pl.col("x2") <= pl.col("width"))
    & (pl.col("y2") <= pl.col("height"))
)
# Equal for rows that mark the same pixels, in one image or in its copies.
SAME_BOX = (
    pl.col("crop_hash"),
    *(pl.col(f"{axis}{end}") - pl.col(f"crop_{axis}") for axis in "xy" for end in "12"),
)


class Tables(NamedTuple):
    images: pl.DataFrame
    boxes: pl.DataFrame
    rejected: pl.DataFrame

    def signs(self) -> pl.DataFrame:
        """Each box beside its image's columns."""
        return self.boxes.join(self.images, on="image_id", how="left", maintain_order="left")
