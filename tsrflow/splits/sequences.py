"""Run the track detector over a data set, in the order in which its images were taken."""

import numpy as np
import polars as pl

from tsrflow.splits.tracks import Agreement, consecutive_distances, find_boundaries, number_tracks


def detect_tracks(
    images: pl.DataFrame, boxes: pl.DataFrame, thumbnails: np.ndarray
) -> pl.DataFrame:
    """Number the tracks of the training images.

    Args:
        images: The data set's table of N images, in filming order.
        boxes: The data set's table of boxes.
        thumbnails: The images' thumbnails, (N, 8, 8, 3).

    Returns:
        `images` with the columns `detected_track` and `distance` (from the previous training
        image). Both are null for the publisher's test images, which are shuffled and never split.
    """
    rows = np.flatnonzero((images["official_split"] == "train").to_numpy())
    tracks = np.full(len(images), -1)
    distances = np.full(len(images), np.nan)
    if len(rows):
        training = images[rows]
        distances[rows[1:]] = consecutive_distances(thumbnails[rows])
        boundaries = find_boundaries(distances[rows[1:]], view_sizes(training, boxes))
        tracks[rows] = number_tracks(boundaries | _changes(training["sequence"]))
    return images.with_columns(
        detected_track=pl.Series(tracks).replace(-1, None),
        distance=pl.Series(distances).fill_nan(None),
    )


def view_sizes(images: pl.DataFrame, boxes: pl.DataFrame) -> np.ndarray:
    """Return the width and height, (N, 2), of what each image's thumbnail shows.

    That is the image's largest crop, or the whole image if it has no sign. The size is the one
    before any resizing by the publisher, which would hide that a sign grows along its track.
    """
    by_area = boxes.sort(pl.col("crop_width") * pl.col("crop_height"), maintain_order=True)
    largest = by_area.unique("image_id", keep="last")
    with_crops = images.join(largest, on="image_id", how="left", maintain_order="left")
    return with_crops.select(
        pl.coalesce(f"crop_{extent}", extent) * pl.col(f"stated_{extent}") / pl.col(extent)
        for extent in ("width", "height")
    ).to_numpy()


def agreement(images: pl.DataFrame) -> Agreement | None:
    """Compare detected tracks with named ones. Return None unless two images have both."""
    both = images.drop_nulls(["track", "detected_track"])
    if len(both) < 2:
        return None
    return Agreement.of(_changes(both["detected_track"]), _changes(both["track"]))


def _changes(values: pl.Series) -> np.ndarray:
    """Return, for each value after the first, whether it differs from the one before."""
    return (values[1:] != values[:-1]).to_numpy()
