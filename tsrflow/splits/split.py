"""Seeded, stratified splits in which a group is never on two sides."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import polars as pl

from tsrflow.core.params.schema import SplitParams
from tsrflow.datasets.tables import SPLITS, WITHHELD
from tsrflow.splits.ledger import EVER, fold_settings, merge, side_settings, twins_of

_NO_SIGN, _TEST = -1, SPLITS.index("test")


def split_images(
    images: pl.DataFrame,
    boxes: pl.DataFrame,
    params: SplitParams,
    ledger: pl.DataFrame | None = None,
) -> pl.DataFrame:
    """Give each image (with `group`) a `side` and, if that is train or validation, a `fold`.

    An image that the `ledger` has on the test side is never trained or validated on, and the
    reverse. Groups keep their other side and their fold while the settings for those stay.
    """
    ledger = merge([]) if ledger is None else ledger
    has_test_split = "test" in images["official_split"]
    images = _with_bound_sides(images, ledger, has_test_split)
    by_track = params.strategy == "track"
    unit = "group" if by_track else "image_id"
    free = images.filter(pl.col("side").is_null()).with_columns(unit=pl.col(unit))

    def remembered(settings: str, value: pl.Expr) -> dict[str, int]:
        # A group that comes to span several takes the first: what was trained on stays so.
        known = free.join(ledger.filter(settings=settings), on="content_hash", suffix="_then")
        return (
            dict(known.group_by("unit").agg(value.min()).iter_rows()) if params.keep_sides else {}
        )

    kept = remembered(side_settings(params), (pl.col("side_then") == "validation").cast(pl.Int64))
    shares, seed = [1 - params.validation, params.validation], f"side {params.seed}"
    if not has_test_split:
        # Only groups that are new can join the test side, and always as a whole.
        shares[0] -= params.test
        seen = set(free.filter("was_seen")["group"])
        bound = {group: kept.get(group, 0) if by_track else 0 for group in seen}
        bound |= dict.fromkeys(images.filter(side="test")["group"], _TEST)
        groups = images.filter(pl.col("side").ne_missing(WITHHELD)).with_columns(unit="group")
        dealt = deal(_classes_by_unit(groups, boxes), [*shares, params.test], seed, bound)
        free = free.filter(~pl.col("group").is_in([g for g, at in dealt.items() if at == _TEST]))
        kept |= {group: at for group, at in dealt.items() if by_track and group not in seen}

    classes = _classes_by_unit(free, boxes)
    sides = {name: SPLITS[index] for name, index in deal(classes, shares, seed, kept).items()}
    kept_folds = remembered(fold_settings(params), pl.col("fold"))
    folds = deal(classes, [1 / params.folds] * params.folds, f"fold {params.seed}", kept_folds)
    dealt_side = pl.col(unit).replace_strict(sides, default="test", return_dtype=pl.String)
    return images.select(
        "image_id",
        "content_hash",
        "group",
        side=pl.coalesce("side", dealt_side),
        fold=pl.col(unit).replace_strict(folds, default=None, return_dtype=pl.Int64),
    )


def _with_bound_sides(
    images: pl.DataFrame, ledger: pl.DataFrame, has_test_split: bool
) -> pl.DataFrame:
    """Add `was_seen`, and the `side` of each image that has no choice."""

    def ever(side: str) -> pl.Expr:
        hashes = ledger.filter(settings=EVER, side=side)["content_hash"]
        return pl.col("content_hash").is_in(hashes.implode()) & ~twins_of(images)

    was_seen, was_tested = ever("train"), ever("test")
    # Where a group has come to hold both kinds, its test images stay, so that scores compare.
    may_be_tested = ~was_seen & (was_tested | ~was_seen.any().over("group"))
    side = (
        pl.when(official_split="test")
        .then(pl.when(was_seen).then(pl.lit(WITHHELD)).otherwise(pl.lit("test")))
        .when(was_tested.any().over("group"))
        .then(
            pl.when(may_be_tested & (not has_test_split))
            .then(pl.lit("test"))
            .otherwise(pl.lit(WITHHELD))
        )
    )
    return images.with_columns(was_seen=was_seen, side=side)


def _classes_by_unit(images: pl.DataFrame, boxes: pl.DataFrame) -> dict[str, list[int]]:
    signs = images.join(boxes.select("image_id", "class_id"), on="image_id", how="left")
    classes = signs.group_by("unit").agg(pl.col("class_id").fill_null(_NO_SIGN).unique().sort())
    return dict(classes.iter_rows())


def deal(
    classes: Mapping[str, Sequence[int]],
    shares: Sequence[float],
    seed: str,
    kept: Mapping[str, int],
) -> dict[str, int]:
    """Deal units into bins, so that each class's units divide by `shares`.

    Rare classes go first, while they still have a choice. Every bin gets one unit of a class
    before any gets two, larger bins first, so a class with one unit is trained on.
    """
    members = defaultdict(list)
    for unit in sorted(classes, key=lambda u: hashlib.sha256(f"{seed} {u}".encode()).digest()):
        for class_id in classes[unit]:
            members[class_id].append(unit)
    bins: dict[str, int] = {}
    held: Counter[tuple[int, int]] = Counter()
    load = [0] * len(shares)

    def place(unit: str, index: int) -> None:
        bins[unit] = index
        load[index] += 1
        held.update((class_id, index) for class_id in classes[unit])

    def neediest(class_id: int) -> int:
        def need(index: int) -> tuple[float, ...]:
            count = held[class_id, index]
            return count == 0, shares[index] / (count + 0.5), -load[index]

        return max(range(len(shares)), key=need)

    for unit in classes.keys() & kept.keys():
        place(unit, kept[unit])
    for class_id in sorted(members, key=lambda c: (len(members[c]), c)):
        for unit in members[class_id]:
            if unit not in bins:
                place(unit, neediest(class_id))
    return bins
