"""The ledger's files. Each holds what one run has added, as CSV with one line per image.

A file is named after the digest of its lines, and never changes. So two branches never edit one
file, and git merges their ledgers without a conflict and without any setting.

The first columns describe an image. Each further column is named after the `settings` of some
entries, and holds their split or their fold.
"""

import hashlib
import io
from collections.abc import Iterable
from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.splits.ledger.entries import DESCRIPTIONS, SCHEMA, Ledger, merge_entries

_FORMAT = 3
_FIRST_LINE = "# tsrflow ledger, format "
_NAME_DIGITS = 16
_DESCRIBING_COLUMNS = ("likeness", "name", "is_origin", "same_as")


def ledger_files(folder: Path) -> list[Path]:
    """List the ledger's files in a folder, which need not exist."""
    return sorted(folder.glob("[0-9a-f]" * _NAME_DIGITS + ".csv"))


def file_name(text: str) -> str:
    """Return the name of the file with this text. Git may change line ends, which do not count."""
    lines = "\n".join(text.strip().splitlines())
    return f"{hashlib.sha256(lines.encode()).hexdigest()[:_NAME_DIGITS]}.csv"


def to_text(ledger: Ledger) -> str:
    """Return the text of a file that holds `ledger`. Equal ledgers give equal texts."""
    cells = merge_entries([ledger.entries]).with_columns(
        value=pl.coalesce("side", pl.col("fold").cast(pl.String)),
        # An image with two values under the same settings takes a second line.
        line=pl.int_range(pl.len()).over("content_hash", "settings"),
    )
    keys = ["content_hash", "line"]
    table = ledger.descriptions.select(
        "content_hash", *_DESCRIBING_COLUMNS, line=pl.lit(0, pl.Int64)
    ).with_columns(pl.col("is_origin").cast(pl.Int8))
    if len(cells):
        columns = cells.pivot("settings", index=keys, values="value", sort_columns=True)
        table = table.join(columns, on=keys, how="full", coalesce=True)
    return f"{_FIRST_LINE}{_FORMAT}\n{table.sort(keys).drop('line').write_csv()}"


def read_text(path: Path) -> str:
    """Read one of the ledger's files.

    Raises:
        InputError: The file has been changed, or a later release has written it.
    """
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    if file_name(text) != path.name:
        raise InputError(
            f"{path} has been edited or damaged, so the split of its images is not known. "
            "Restore it from git, or delete it if this workspace has another copy."
        )
    version = text.partition("\n")[0].removeprefix(_FIRST_LINE)
    if version != str(_FORMAT):
        raise InputError(
            f"{path} has format {version}, but this tsrflow reads {_FORMAT}. Upgrade tsrflow."
        )
    return text


def from_texts(texts: Iterable[str]) -> Ledger:
    """Return the ledger that some files hold together."""
    entries = []
    descriptions = [pl.DataFrame(schema=DESCRIPTIONS)]
    for text in texts:
        table = pl.read_csv(io.StringIO(text.strip()), skip_lines=1, infer_schema=False)
        described = table.drop_nulls("is_origin").with_columns(
            is_origin=pl.col("is_origin") == "1", run=pl.lit(file_name(text))
        )
        descriptions.append(described.select(DESCRIPTIONS.names()))
        for settings in table.drop("content_hash", *_DESCRIBING_COLUMNS).columns:
            fold = pl.col(settings).cast(pl.Int64, strict=False)
            side = pl.when(fold.is_null()).then(pl.col(settings))
            found = table.drop_nulls(settings).select(
                "content_hash", side=side, fold=fold, settings=pl.lit(settings)
            )
            entries.append(found.cast(SCHEMA))
    return Ledger(merge_entries(entries), pl.concat(descriptions))
