"""The track detector, run over a data set in its own order."""

import numpy as np
import polars as pl

from tsrflow.splits.tracks import Agreement, consecutive_distances, find_boundaries, number_tracks


def detect_tracks(
    images: pl.DataFrame, boxes: pl.DataFrame, thumbnails: np.ndarray
) -> pl.DataFrame:
    """Add `detected_track` and `distance` (from the previous image) to training images.

    Official test images get none: publishers shuffle them, and they are never split.
    """
    rows = np.flatnonzero((images["official_split"] == "train").to_numpy())
    detected = np.full(len(images), -1)
    distances = np.full(len(images), np.nan)
    if len(rows):
        training = images[rows]
        distances[rows[1:]] = consecutive_distances(thumbnails[rows])
        boundaries = find_boundaries(distances[rows[1:]], view_sizes(training, boxes))
        detected[rows] = number_tracks(boundaries | _changes(training["sequence"]))
    return images.with_columns(
        detected_track=pl.Series(detected).replace(-1, None),
        distance=pl.Series(distances).fill_nan(None),
    )


def view_sizes(images: pl.DataFrame, boxes: pl.DataFrame) -> np.ndarray:
    """The size of what each thumbnail shows: the largest crop, or else the whole image.

    It is the size before any resizing, which would hide that a sign grows along its track.
    """
    by_area = boxes.sort(pl.col("crop_width") * pl.col("crop_height"), maintain_order=True)
    largest = by_area.unique("image_id", keep="last")
    sized = images.join(largest, on="image_id", how="left", maintain_order="left")
    return sized.select(
        pl.coalesce(f"crop_{side}", side) * pl.col(f"stated_{side}") / pl.col(side)
        for side in ("width", "height")
    ).to_numpy()


def agreement(images: pl.DataFrame) -> Agreement | None:
    """How detected tracks compare with named ones, where an image has both."""
    both = images.drop_nulls(["track", "detected_track"])
    if len(both) < 2:
        return None
    return Agreement.of(_changes(both["detected_track"]), _changes(both["track"]))


def _changes(values: pl.Series) -> np.ndarray:
    return (values[1:] != values[:-1]).to_numpy()
