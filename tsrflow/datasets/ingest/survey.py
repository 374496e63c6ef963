"""Findings that show only in the finished tables."""

import polars as pl

from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import Tables

FEW_TRACKS = 10  # a class with fewer training tracks gets noisy scores


def survey(tables: Tables, listing: Listing) -> None:
    """Add findings about duplicate images, empty classes and tracks to `listing`."""
    duplicates = tables.images.filter(~pl.col("content_hash").is_first_distinct())
    listing.findings.add("duplicate_images", *duplicates["source"])
    signs = tables.signs()
    _find_empty_classes(signs, listing)
    tracked = signs.drop_nulls("track")
    if not tracked.is_empty():
        _find_odd_tracks(tracked, listing)
        _find_classes_with_few_tracks(tracked, listing)


def _find_empty_classes(signs: pl.DataFrame, listing: Listing) -> None:
    splits = signs["official_split"].unique().sort()
    present = set(signs.select("official_split", "class_id").unique().iter_rows())
    for class_id, label in enumerate(listing.labels):
        absent = [split for split in splits if (split, class_id) not in present]
        if absent:
            listing.findings.add("empty_classes", f"{label.name} ({', '.join(absent)})")


def _find_odd_tracks(signs: pl.DataFrame, listing: Listing) -> None:
    tracks = (
        signs.group_by("track")
        .agg(frames=pl.col("image_id").n_unique(), classes=pl.col("class_id").n_unique())
        .sort("track")
    )
    listing.findings.add("mixed_tracks", *tracks.filter(pl.col("classes") > 1)["track"])

    uneven = tracks.filter(pl.col("frames") != pl.col("frames").mode().max())
    if len(uneven) < len(tracks) / 10:  # a length is unusual only where one length is the rule
        for track, frames in uneven.select("track", "frames").iter_rows():
            listing.findings.add("uneven_tracks", f"{track} (length {frames})")

    if listing.kind == "crops":
        numbers = tracks["track"].str.split("/").list.last()
        repeated = numbers.filter(numbers.is_duplicated()).unique().sort()
        listing.findings.add("track_numbers_restart", *repeated)


def _find_classes_with_few_tracks(signs: pl.DataFrame, listing: Listing) -> None:
    training = signs.filter(official_split="train")
    counts = training.group_by("class_id").agg(pl.col("track").n_unique()).sort("class_id")
    for class_id, count in counts.iter_rows():
        name = listing.labels[class_id].name
        if count == 1:
            listing.findings.add("single_track_classes", name)
        elif count < FEW_TRACKS:
            listing.findings.add("few_tracks", f"{name} ({count})")
