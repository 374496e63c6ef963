"""The ledger remembers the split of every image that a data set has ever held.

It is what keeps a test image out of training for good, whatever happens to the files or the
settings. An image is known by the hash of its pixels, so renaming or moving it changes nothing.

The ledger is a table of entries. Entries are only ever added, so any two copies of a ledger can be
merged by taking their union. The column `settings` tells three kinds of entry apart:

| kind    | `settings`                       | `side`              | `fold` |
|---------|----------------------------------|---------------------|--------|
| history | `ever`                           | train or test       | null   |
| split   | `sides STRATEGY SEED VALIDATION` | train or validation | null   |
| fold    | `folds STRATEGY SEED FOLDS`      | null                | number |

A history entry binds under all settings. Its "train" means trained or validated on. A split entry
or a fold entry applies only while the settings that it names are in use. It keeps an image where
it was when other images are added.
"""

import json
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.core.workspace import LEDGER, Workspace

SCHEMA = pl.Schema(
    {"content_hash": pl.String, "side": pl.String, "fold": pl.Int64, "settings": pl.String}
)
# The `settings` of a history entry.
EVER = "ever"


def split_settings(params: SplitParams) -> str:
    """Return the `settings` of a split entry. Stored ledgers hold this text, so it must stay."""
    return f"sides {params.strategy} {params.seed} {params.validation}"


def fold_settings(params: SplitParams) -> str:
    """Return the `settings` of a fold entry. Stored ledgers hold this text, so it must stay."""
    return f"folds {params.strategy} {params.seed} {params.folds}"


def empty_ledger() -> pl.DataFrame:
    return pl.DataFrame(schema=SCHEMA)


def merge_ledgers(ledgers: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Return the union of the entries, sorted so that equal ledgers have equal bytes."""
    entries = pl.concat([empty_ledger(), *ledgers]).unique()
    return entries.sort("content_hash", "settings", "side", "fold")


def in_both_official_splits(images: pl.DataFrame) -> pl.Expr:
    """Return an expression that is true for pixels that the publisher has in training and in test.

    We call such images twins. The ledger does not bind them: the test image stays in the test
    split, and the audit withholds its copy from training.
    """
    split_counts = images.group_by("content_hash").agg(pl.col("official_split").n_unique())
    twins = split_counts.filter(official_split=2)["content_hash"]
    return pl.col("content_hash").is_in(twins.implode())


def entries_for(split: pl.DataFrame, params: SplitParams, is_twin: pl.Expr) -> pl.DataFrame:
    """Return the entries that record a split. A withheld image gets none.

    Args:
        split: One row per image, with its `content_hash`, `side` and `fold`.
        params: The settings under which the split was made.
        is_twin: The data set's `in_both_official_splits`.
    """
    tested = split.filter(side="test")
    trained = split.filter(pl.col("side").is_in(["train", "validation"]))
    entries = [
        _entries(tested, EVER, side=pl.lit("test")),
        _entries(trained.filter(~is_twin), EVER, side=pl.lit("train")),
    ]
    if params.keep_sides:
        entries.append(_entries(trained, split_settings(params), side=pl.col("side")))
        entries.append(_entries(trained, fold_settings(params), fold=pl.col("fold")))
    return merge_ledgers(entries)


def _entries(
    images: pl.DataFrame, settings: str, side: pl.Expr | None = None, fold: pl.Expr | None = None
) -> pl.DataFrame:
    entries = images.with_columns(side=side, fold=fold, settings=pl.lit(settings))
    return entries.select(SCHEMA.names()).cast(SCHEMA)


def shared_ledger(workspace: Workspace, name: str) -> Path:
    """Return the path of the copy of a data set's ledger that the user and the flows share."""
    return workspace.history(f"{name}.parquet")


def ledger_copies(workspace: Workspace, name: str) -> list[Path]:
    """Find every copy of a data set's ledger.

    Besides the shared copy, the split stage leaves one in its output, which `dvc pull` brings to
    other clones. Such outputs may be in this workspace, in the user's, and in those of the flows.
    """
    shared = shared_ledger(workspace, name)
    # A flow's history folder is a link to USER_WORKSPACE/.tsrflow/history.
    user_workspace = Workspace(shared.parent.resolve().parents[1])
    flow_roots = sorted(user_workspace.private("workspaces").glob("*/"))
    workspaces = [workspace, user_workspace, *map(Workspace, flow_roots)]
    paths = [shared, *(one.data("split", name) / LEDGER for one in workspaces)]
    distinct_paths = dict.fromkeys(path.resolve() for path in paths)
    return [path for path in distinct_paths if path.is_file()]


def read_ledger(
    paths: Iterable[Path], params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    """Read and merge the copies of a ledger.

    Args:
        paths: The copies, as `ledger_copies` finds them.
        params: The split settings in use. Like the next two, they only serve to convert format 1.
        tracks: The track settings in use.
        is_twin: The data set's `in_both_official_splits`.
    """
    # The `settings` of format 1 are a JSON list.
    is_format_1 = pl.col("settings").str.starts_with("[")
    ledgers = []
    for path in paths:
        ledger = read_table(path)
        ledgers.append(ledger.filter(~is_format_1))
        old_entries = ledger.filter(is_format_1)
        if len(old_entries):
            ledgers.append(_from_format_1(old_entries, params, tracks, is_twin))
    return merge_ledgers(ledgers)


def _from_format_1(
    ledger: pl.DataFrame, params: SplitParams, tracks: TracksParams, is_twin: pl.Expr
) -> pl.DataFrame:
    """Convert a ledger of format 1, which held a whole split for each choice of settings.

    Only one of those splits can count, because after a few experiments with other seeds every
    image has been both trained and tested on. We take the one in use, or else the largest.
    """
    settings = json.dumps([params.model_dump(exclude={"keep_sides"}), tracks.detect])
    sizes = dict(ledger["settings"].value_counts().iter_rows())
    if settings not in sizes:
        settings = max(sorted(sizes), key=lambda stored: sizes[stored])
    stored_params, _ = json.loads(settings)
    return entries_for(ledger.filter(settings=settings), SplitParams(**stored_params), is_twin)
