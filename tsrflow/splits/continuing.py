"""Split a data set so that every picture stays where the ledger has it."""

import hashlib
from dataclasses import dataclass

import polars as pl

from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.datasets.tables import WITHHELD
from tsrflow.splits.established import CopyTest, divide_groups, part_names
from tsrflow.splits.ledger.entries import (
    EVER,
    HASH_DIGITS,
    SHORT_HASH,
    Ledger,
    entries_for,
    image_set_entries,
    in_both_official_splits,
    merge_entries,
    withheld_settings,
)
from tsrflow.splits.ledger.recognition import Recognition
from tsrflow.splits.split import split_images


@dataclass(frozen=True)
class ContinuedSplit:
    """A split, and what follows from it.

    Attributes:
        table: The split, as `split_images` returns it.
        additions: What the ledger must gain in order to record it.
        on_both_sides: The ids of the images that are withheld because their picture has been both
            tested and trained on, as happens on different branches.
        divided_groups: How many groups have images both in the test split and outside it.
    """

    table: pl.DataFrame
    additions: Ledger
    on_both_sides: list[str]
    divided_groups: int


def continue_split(
    images: pl.DataFrame,
    *,
    boxes: pl.DataFrame,
    links: pl.DataFrame,
    ledger: Ledger,
    recognition: Recognition,
    params: SplitParams,
    tracks: TracksParams,
    is_copy: CopyTest,
) -> ContinuedSplit:
    """Assign the new images, and keep the others in their splits. An empty ledger binds nothing.

    Any link may depend on the labels: a class decides a crop's folder, and boxes decide which
    pixels are compared. So if these very pictures have been split before, no link counts, and each
    gets what it got then.

    Args:
        images: The table of groups.parquet.
        boxes: One row per sign, with its `image_id` and `class_id`.
        links: The table of links.parquet.
        ledger: The data set's ledger.
        recognition: The result of `recognise` for these images and this ledger.
        params: The `split` section of params.yaml.
        tracks: Its `tracks` section.
        is_copy: Says of two image ids whether the images are altered copies of each other.
    """
    full_hashes = images["content_hash"]
    images = images.select("image_id", SHORT_HASH, "official_split", "track", "group")
    images = images.join(recognition.pictures, on="content_hash", maintain_order="left")
    history = recognition.history(ledger.entries)
    image_set = _digest_image_set(images, tracks)

    if image_set in ledger.entries["content_hash"]:
        links = links.clear()
    once_withheld = history.filter(settings=withheld_settings(image_set))["content_hash"]
    is_splittable = pl.col("official_split") == "train"
    barred = is_splittable & pl.col("content_hash").is_in(once_withheld.implode())
    parts = divide_groups(images.with_columns(barred=barred), links, history, params, is_copy)
    barred_ids = parts.filter("barred")["image_id"].to_list()
    split = split_images(parts, boxes, params, history, barred=barred_ids)

    # The ledger is per picture, so the versions of one are withheld together.
    split = split.with_columns(images["group"], images["picture"], images["official_split"])
    is_withheld = (pl.col("side") == WITHHELD).any().over("picture", "official_split")
    split = split.with_columns(
        side=pl.when(is_withheld).then(pl.lit(WITHHELD)).otherwise("side"),
        fold=pl.when(~is_withheld).then("fold"),
    )

    entries = merge_entries(
        [
            entries_for(split, params, in_both_official_splits(images)),
            image_set_entries(image_set, split.filter(is_splittable, side=WITHHELD)),
        ]
    )
    sides_per_group = (pl.col("side") == "test").n_unique().over("group")
    divided = split.filter(pl.col("side") != WITHHELD).filter(sides_per_group > 1)
    two_sided = history.filter(settings=EVER).filter(pl.len().over("content_hash") > 1)
    withheld = split.filter(side=WITHHELD)
    return ContinuedSplit(
        table=_final_table(split, params).with_columns(full_hashes),
        additions=Ledger(ledger.missing(entries), recognition.descriptions),
        on_both_sides=sorted(withheld.join(two_sided, "content_hash", how="semi")["image_id"]),
        divided_groups=divided["group"].n_unique(),
    )


def _digest_image_set(images: pl.DataFrame, tracks: TracksParams) -> str:
    """Digest the pictures, and what the user has said about which of them belong together."""
    # A track's folder is left out, because it may be its class.
    track_name = pl.col("track").str.replace(".*/", "")
    facts = images.select("picture", "official_split", track_name).unique().sort(pl.all())
    text = f"{tracks.detect}\n{facts.write_csv()}"
    return hashlib.sha256(text.encode()).hexdigest()[:HASH_DIGITS]


def _final_table(split: pl.DataFrame, params: SplitParams) -> pl.DataFrame:
    """Name the parts of groups by where they went, so that equal splits give equal tables."""
    if params.strategy == "track":
        groups = part_names("side", "fold")
    else:
        split = split.with_columns(pl.col("side").replace("validation", "train").alias("part"))
        groups = part_names("part")
    return split.select("image_id", "content_hash", groups.alias("group"), "side", "fold")
