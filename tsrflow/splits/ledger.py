"""What each image, known by its pixels, has ever been. Entries are only added, so copies merge.

A row says one of three things, by its `settings`: that the image was ever tested on, or ever
trained or validated on; its side under some settings; or its fold under some settings.
"""

import json
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.core.workspace import LEDGER, Workspace

EVER = "ever"
ENTRIES = pl.Schema(
    {"content_hash": pl.String, "side": pl.String, "fold": pl.Int64, "settings": pl.String}
)


def side_settings(params: SplitParams) -> str:
    return f"sides {params.strategy} {params.seed} {params.validation}"


def fold_settings(params: SplitParams) -> str:
    return f"folds {params.strategy} {params.seed} {params.folds}"


def twins_of(images: pl.DataFrame) -> pl.Expr:
    """True for images that the publisher has on both sides. The audit withholds those."""
    sides = images.group_by("content_hash").agg(pl.col("official_split").n_unique())
    return pl.col("content_hash").is_in(sides.filter(official_split=2)["content_hash"].implode())


def entries_for(split: pl.DataFrame, params: SplitParams, is_twin: pl.Expr) -> pl.DataFrame:
    def rows(
        table: pl.DataFrame, settings: str, side: pl.Expr | None, fold: pl.Expr | None = None
    ) -> pl.DataFrame:
        named = table.with_columns(side=side, fold=fold, settings=pl.lit(settings))
        return named.select(ENTRIES.names()).cast(ENTRIES)

    seen = split.filter(pl.col("side").is_in(["train", "validation"]))
    entries = [
        rows(split.filter(side="test"), EVER, pl.lit("test")),
        rows(seen.filter(~is_twin), EVER, pl.lit("train")),
    ]
    if params.keep_sides:
        entries += [
            rows(seen, side_settings(params), pl.col("side")),
            rows(seen, fold_settings(params), None, pl.col("fold")),
        ]
    return merge(entries)


def merge(ledgers: Iterable[pl.DataFrame]) -> pl.DataFrame:
    entries = pl.concat([pl.DataFrame(schema=ENTRIES), *ledgers]).unique()
    return entries.sort("content_hash", "settings", "side", "fold")


def copies(workspace: Workspace, name: str) -> list[Path]:
    """The one that all runs share, and those among the outputs of the user and of the flows."""
    shared = workspace.history(f"{name}.parquet")
    home = Workspace(shared.parent.resolve().parents[1])
    others = map(Workspace, sorted(home.private("workspaces").glob("*/")))
    paths = [shared, *(one.data("split", name) / LEDGER for one in (workspace, home, *others))]
    return [path for path in dict.fromkeys(map(Path.resolve, paths)) if path.is_file()]


def read_ledger(
    paths: Iterable[Path], params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    ledgers = []
    for ledger in map(read_table, paths):
        is_of_format_1 = pl.col("settings").str.starts_with("[")
        ledgers.append(ledger.filter(~is_of_format_1))
        if len(old := ledger.filter(is_of_format_1)):
            ledgers.append(_from_format_1(old, params, tracks, is_twin))
    return merge(ledgers)


def _from_format_1(
    ledger: pl.DataFrame, params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    """That held a whole split for each choice of settings. Only the one in use counts: after a
    few experiments with other seeds, every image has been on both sides."""
    in_use = json.dumps([params.model_dump(exclude={"keep_sides"}), tracks.detect])
    sizes = dict(ledger["settings"].value_counts().iter_rows())
    settings = in_use if in_use in sizes else max(sorted(sizes), key=sizes.__getitem__)
    return entries_for(
        ledger.filter(settings=settings), SplitParams(**json.loads(settings)[0]), is_twin
    )
