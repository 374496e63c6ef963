"""The tables of an ingested data set, which are the same for every layout.

Column names and status values are stored in users' workspaces, so they cannot be renamed.
"""

from typing import NamedTuple

import polars as pl

CORNERS = ("x1", "y1", "x2", "y2")
SPLITS = ("train", "validation", "test")
WITHHELD = "withheld"  # the split of an image that its history bars from all three
# The statuses of a rejected box. A rejected file has the status "missing" or "unreadable".
LEFT_OUT = "left out"
UNKNOWN_CLASS = "unknown class"
DRAWN = "drawn"  # the layout of synthetic scenes made from drawings

IMAGES = pl.Schema(
    {
        "image_id": pl.String,
        "source": pl.String,  # the file's path within the data set
        "width": pl.Int64,
        "height": pl.Int64,
        "content_hash": pl.String,  # the digest of its pixels
        "official_split": pl.String,  # the publisher's: "train" or "test"
        "sequence": pl.String,  # the images of one sequence are in filming order
        "track": pl.String,  # the physical sign, if the annotations name it
        "stated_width": pl.Int64,  # the size at which the image was labelled
        "stated_height": pl.Int64,
        "thumbnail": pl.String,  # this and "sketch" are keys in the packs
        "sketch": pl.String,
        "likeness": pl.String,  # by which the ledger knows it once it has been re-encoded
        "file_hash": pl.String,  # the name of its stored file; null if it is stored as a crop
    }
)
BOXES = pl.Schema(
    {
        "image_id": pl.String,
        **dict.fromkeys(CORNERS, pl.Int64),
        "class_id": pl.Int64,
        "crop_x": pl.Int64,  # the stored crop, which is the box with some surroundings
        "crop_y": pl.Int64,
        "crop_width": pl.Int64,
        "crop_height": pl.Int64,
        "crop_hash": pl.String,  # the digest of its pixels, and its key if the packs hold it
        "crop_thumbnail": pl.String,  # if they do not, the key of the sign's thumbnail
    }
)
# The ignore regions of scenes; see `listing.IgnoreRegion`. Each lies within its image.
REGIONS = pl.Schema(
    {
        "image_id": pl.String,
        **dict.fromkeys(CORNERS, pl.Int64),
        "reason": pl.String,
        "class_id": pl.Int64,  # null if the annotation gives it no known class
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
    """One row per image, per labelled sign, per unusable file or box, and per ignore region."""

    images: pl.DataFrame
    boxes: pl.DataFrame
    rejected: pl.DataFrame
    regions: pl.DataFrame

    def signs(self) -> pl.DataFrame:
        """Return the boxes in their order, each with the columns of its image."""
        return self.boxes.join(self.images, on="image_id", how="left", maintain_order="left")
