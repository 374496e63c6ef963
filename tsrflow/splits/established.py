"""Keep weak links from overriding the splits that the ledger has established.

The `tracks` stage errs towards joining, and many of its links come and go with the labels. That
costs little among new images. But where a group spans several established splits, only its *cores*
must stay whole: the sets of images that strong links join.
"""

from collections.abc import Callable

import polars as pl

from tsrflow.core.params.schema import SplitParams
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.ledger.entries import (
    EVER,
    fold_settings,
    in_both_official_splits,
    split_settings,
)

STRONG_LINKS = ("same pixels", "named track", "same origin", "copy")

# Says of two image ids whether the images are altered copies of each other.
CopyTest = Callable[[str, str], bool]


def divide_groups(
    images: pl.DataFrame,
    links: pl.DataFrame,
    history: pl.DataFrame,
    params: SplitParams,
    is_copy: CopyTest,
) -> pl.DataFrame:
    """Divide each group into parts that can be assigned whole without a weak link moving an image.

    Cores with the same history stay together. A core with no history joins the test part or the
    part that is trained on. If its group has both, it could leak either way, and is barred.

    Args:
        images: One row per image, with its `image_id`, `content_hash`, `official_split`, `group`,
            `picture`, and whether it is `barred` from all splits already.
        links: The links that formed the groups, as in links.parquet.
        history: The ledger's entries for these images.
        params: The `split` section of params.yaml.
        is_copy: The test that makes a weak link a strong one.

    Returns:
        `images` with the parts in the column `group`, and with `barred` brought up to date.
    """
    table = _with_history(images, history, params)
    spans_test_split = pl.col("tested").any().over("group") & pl.col("trained").any().over("group")
    table = table.with_columns(spans_test_split=spans_test_split)
    table = table.with_columns(core=_cores(table, links, is_copy))
    table = table.with_columns(
        pl.col("tested", "trained").any().over("group", "core"),
        pl.col("is_validation", "fold").min().over("group", "core"),
    )

    is_new = ~pl.col("tested") & ~pl.col("trained")
    # The text sorts training before validation, and is null where the ledger has neither value.
    place = pl.when(pl.any_horizontal(pl.col("is_validation", "fold").is_not_null())).then(
        pl.format("{} {}", pl.col("is_validation").fill_null(0), pl.col("fold").fill_null(-1))
    )
    table = table.with_columns(
        barred=pl.col("barred") | (is_new & pl.col("spans_test_split")),
        place=pl.when(~pl.col("tested")).then(place),
    )
    part = (
        pl.when("barred")
        .then(pl.lit("barred"))
        .when("tested", "trained")
        .then(pl.format("core {}", "core"))
        .when(pl.col("tested").any().over("group"), ~pl.col("trained"))
        .then(pl.lit("test"))
        .otherwise(pl.coalesce("place", pl.col("place").min().over("group")))
    )
    return table.with_columns(part=part).with_columns(group=part_names("part"))[images.columns]


def part_names(*columns: str) -> pl.Expr:
    """Name the parts into which some columns divide each group. An undivided one keeps its name."""
    is_whole = pl.len().over("group", *columns) == pl.len().over("group")
    first_image = pl.col("image_id").first().over("group", *columns)
    return pl.when(is_whole).then("group").otherwise(first_image)


def _with_history(images: pl.DataFrame, history: pl.DataFrame, params: SplitParams) -> pl.DataFrame:
    """Add whether each image was ever `tested` or `trained` on, its `is_validation` and `fold`."""
    settings = pl.col("settings")
    # Under other settings, no group is bound to the validation split or to a fold.
    binds_groups = pl.lit(params.keep_sides and params.strategy == "track")
    is_validation = (pl.col("side") == "validation").cast(pl.Int8)
    known = history.group_by("content_hash").agg(
        tested=((settings == EVER) & (pl.col("side") == "test")).any(),
        trained=((settings == EVER) & (pl.col("side") == "train")).any(),
        is_validation=is_validation.filter(settings == split_settings(params), binds_groups).min(),
        fold=pl.col("fold").filter(settings == fold_settings(params), binds_groups).min(),
    )
    table = images.join(known, on="content_hash", how="left", maintain_order="left")
    is_bound = ~in_both_official_splits(images)
    return table.with_columns(pl.col("tested", "trained").fill_null(False) & is_bound)


def _cores(images: pl.DataFrame, links: pl.DataFrame, is_copy: CopyTest) -> pl.Series:
    """Return a number for each image's core."""
    rows = images.with_row_index("row")
    joiner = Joiner(len(rows))
    versions = rows.select("row", first=pl.col("row").first().over("picture"))
    joiner.join(versions.to_numpy(), "same picture")

    others = rows.select(other_image_id="image_id", other_row="row")
    links = links.join(rows, on="image_id").join(others, on="other_image_id")
    is_strong = pl.col("reason").is_in(STRONG_LINKS)
    joiner.join(links.filter(is_strong).select("row", "other_row").to_numpy(), "strong")
    # The search for copies skips the images that a weak link has already joined.
    weak = links.filter(~is_strong, "spans_test_split")
    copies = [is_copy(*pair) for pair in weak.select("image_id", "other_image_id").iter_rows()]
    hidden = weak.filter(pl.Series(copies, dtype=pl.Boolean))
    joiner.join(hidden.select("row", "other_row").to_numpy(), "copy")
    return pl.Series([joiner.root(row) for row in range(len(rows))])
