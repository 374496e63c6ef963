"""Atomic writes, and the format version that every stored file carries."""

import csv
import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsrflow.core.errors import InputError, RunError

if TYPE_CHECKING:
    import polars as pl

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

# A file is marked with the oldest format that describes it, so older releases read what they can.
FORMAT = 1
SECOND_FORMAT = 2  # pixels in packs; the newest format that this release reads
PARQUET_KEY = "tsrflow_format"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RESTORE = "Restore it with `dvc checkout` or `dvc pull`, or rebuild it with `dvc repro`."


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk into a message that names the file."""
    try:
        yield
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        raise RunError(
            f"{path} could not be written ({os.strerror(error.errno)}). Make room, and try again."
        ) from None


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise IsADirectoryError(errno.EISDIR, "Is a folder")
        scratch.touch()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Choose another place."
        ) from None
    try:
        with writing(path):
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder that replaces `path`, whole, only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.partial")
    replaced = path.with_name(f".{path.name}.replaced")
    if replaced.exists() and not path.exists():  # killed between the two renames below
        replaced.rename(path)
    for leftover in (scratch, replaced):
        shutil.rmtree(leftover, ignore_errors=True)
    scratch.mkdir(parents=True)
    try:
        yield scratch
        if path.exists():
            path.rename(replaced)
        scratch.rename(path)
        shutil.rmtree(replaced, ignore_errors=True)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def replace_link(link: Path, target: str) -> None:
    """Point a symbolic link elsewhere, in one step."""
    scratch = link.with_name(f".{link.name}.partial")
    scratch.unlink(missing_ok=True)
    scratch.symlink_to(target)
    scratch.replace(link)


@contextmanager
def reading(path: Path, *damage: type[Exception]) -> Iterator[None]:
    """Turn a failure to read one of our own files into an InputError that names it.

    `damage` lists further exception types by which the block shows that the file is damaged.
    """
    failures: tuple[type[Exception], ...] = (OSError, ValueError, EOFError, *damage)
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path} is missing. {_RESTORE}") from None
    except failures as error:
        raise InputError(f"{path} is empty, cut off or damaged ({error}). {_RESTORE}") from None


def check_format(path: Path, version: object) -> None:
    """Raise an InputError unless `version`, as read from `path`, is a format that we read."""
    if not str(version).isdecimal():
        raise InputError(f"{path} has no format version, so tsrflow did not write it. {_RESTORE}")
    if int(str(version)) > SECOND_FORMAT:
        raise InputError(
            f"{path} has format {version}, but this tsrflow reads up to {SECOND_FORMAT}. "
            "Upgrade tsrflow."
        )


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def json_text(content: Mapping[str, Any]) -> str:
    """Return the exact text that `write_json` writes, with the format version as its first key."""
    versioned = {"format": FORMAT, **content}
    return json.dumps(versioned, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON object atomically, adding the key "format" unless `content` has it."""
    write_text(path, json_text(content))


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that `write_json` wrote. The key "format" is checked and removed."""
    with reading(path, TypeError):
        content = dict(json.loads(path.read_text(encoding="utf-8")))
    check_format(path, content.pop("format", None))
    return content


def write_table(path: Path, table: "pl.DataFrame", version: int | None = None) -> None:
    """Write a Parquet file atomically, with its format version (by default 1) as metadata."""
    with atomic_file(path) as scratch:
        # Rechunked, so that equal tables give equal bytes and DVC sees no change.
        table.rechunk().write_parquet(scratch, metadata={PARQUET_KEY: str(version or FORMAT)})


def read_table(path: Path) -> "pl.DataFrame":
    """Read a file that `write_table` wrote, after checking its format version."""
    import polars as pl

    with reading(path, pl.exceptions.PolarsError):
        check_format(path, pl.read_parquet_metadata(path).get(PARQUET_KEY))
        return pl.read_parquet(path, glob=False)


@contextmanager
def csv_rows(path: Path, header: Sequence[str]) -> Iterator[Callable[[Sequence[object]], None]]:
    """Yield a function `add(row)` that appends to a CSV file, which is written atomically.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_formula else cell

    with atomic_file(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        yield lambda row: writer.writerow(map(as_text, row))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a whole CSV file atomically, with formulas escaped as in `csv_rows`."""
    with csv_rows(path, header) as add:
        for row in rows:
            add(row)
