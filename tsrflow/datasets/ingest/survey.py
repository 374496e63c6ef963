"""Findings that show only in the finished tables."""

import polars as pl

from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import Tables

FEW_TRACKS = 10


def survey(tables: Tables, listing: Listing) -> None:
    add, signs = listing.findings.add, tables.signs()
    repeats = tables.images.filter(~pl.col("content_hash").is_first_distinct())
    add("duplicate_images", *repeats["source"])

    splits = signs["official_split"].unique().sort()
    present = set(signs.select("official_split", "class_id").unique().iter_rows())
    for class_id, label in enumerate(listing.labels):
        if absent := [split for split in splits if (split, class_id) not in present]:
            add("empty_classes", f"{label.name} ({', '.join(absent)})")
    _survey_tracks(signs.drop_nulls("track"), listing)


def _survey_tracks(signs: pl.DataFrame, listing: Listing) -> None:
    add = listing.findings.add
    tracks = (
        signs.group_by("track")
        .agg(frames=pl.col("image_id").n_unique(), classes=pl.col("class_id").n_unique())
        .sort("track")
    )
    if tracks.is_empty():
        return
    add("mixed_tracks", *tracks.filter(pl.col("classes") > 1)["track"])
    uneven = tracks.filter(pl.col("frames") != pl.col("frames").mode().max())
    if len(uneven) < len(tracks) / 10:  # worth a word only where one length is the rule
        add("uneven_tracks", *(f"{track} (length {n})" for track, n, _ in uneven.iter_rows()))
    if listing.kind == "crops":
        numbers = tracks["track"].str.split("/").list.last()
        add("track_numbers_restart", *numbers.filter(numbers.is_duplicated()).unique().sort())

    training = signs.filter(official_split="train")
    counts = training.group_by("class_id").agg(pl.col("track").n_unique()).sort("class_id")
    for class_id, count in counts.iter_rows():
        name = listing.labels[class_id].name
        if count == 1:
            add("single_track_classes", name)
        elif count < FEW_TRACKS:
            add("few_tracks", f"{name} ({count})")
