"""Atomic writes, and the format version that every stored file carries."""

import csv
import errno
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tsrflow.core.errors import InputError, RunError

if TYPE_CHECKING:
    import polars as pl

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

# A file is marked with the oldest format that describes it, so older releases read what they can.
FORMAT = 1
SECOND_FORMAT = 2  # pixels in packs
THIRD_FORMAT = 3  # large images as files; the newest format that this release reads
PARQUET_KEY = "tsrflow_format"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RESTORE = "Restore it with `dvc checkout` or `dvc pull`, or rebuild it with `dvc repro`."
_JSON_START = b'{\n  "format": '

# `atomic_file`, or a function like it that also keeps the user's files, as in `ownership`.
AtomicFile = Callable[[Path], AbstractContextManager[Path]]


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
def atomic_file(
    path: Path, install: Callable[[Path, Path], object] = Path.replace
) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds.

    The last step is `install(scratch, path)`. By default, it replaces whatever is there.
    """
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
            install(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty folder that replaces `path`, whole, only if the block succeeds.

    This is for a stage's output, which belongs to DVC. Any other folder needs
    `ownership.owned_folder`. If `path` is a link, the link stays and its target is replaced.
    """
    require_linked_output(path)
    path = follow_link(path)
    scratch = path.with_name(f".{path.name}.partial")
    replaced = path.with_name(f".{path.name}.replaced")
    if replaced.exists() and not path.exists():  # killed between the two renames below
        replaced.rename(path)
    for leftover in (scratch, replaced):
        if leftover.is_symlink():  # earlier releases moved a link here
            leftover.unlink()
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


def remove_folder(folder: Path) -> None:
    """Delete a folder. It is renamed first, so that a kill cannot leave half of it in place."""
    doomed = folder.with_name(f".{folder.name}.partial")
    shutil.rmtree(doomed, ignore_errors=True)
    shutil.rmtree(folder.rename(doomed))


def follow_link(folder: Path) -> Path:
    """Return the folder that a link leads to, or `folder` itself if it is not a link."""
    if not folder.is_symlink():
        return folder
    target = Path(os.path.realpath(folder))
    if not target.parent.is_dir():
        raise InputError(
            f"{folder} is a link to {target}, which is missing. Mount its disk, or remove the link."
        )
    return target


def require_linked_output(path: Path) -> None:
    """Refuse a stage's output that is a link to a folder of other things, which would be lost."""
    if path.is_symlink() and path.is_dir() and not _is_stage_output(path):
        raise InputError(
            f"{path} is a link to {follow_link(path)}, which holds files that no stage wrote. "
            "A stage replaces its whole folder, so link to an empty one."
        )


def _is_stage_output(folder: Path) -> bool:
    """An output has a JSON file of ours, or else consists of one summary folder per data set."""
    if any(map(_is_our_json, folder.glob("[!.]*.json"))):
        return True
    return all(
        _is_our_json(entry / "summary.json") or _is_our_json(entry / "skipped.json")
        for entry in folder.iterdir()
    )


def _is_our_json(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_JSON_START)) == _JSON_START


def require_link(link: Path) -> None:
    """Raise an InputError if a file or a folder is where tsrflow keeps a link."""
    if link.exists() and not link.is_symlink():
        raise InputError(f"{link} should be a link, but is a file or a folder. Move it away.")


def replace_link(link: Path, target: str) -> None:
    """Point a symbolic link elsewhere, in one step. Nothing but a link is replaced."""
    require_link(link)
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
    if int(str(version)) > THIRD_FORMAT:
        raise InputError(
            f"{path} has format {version}, but this tsrflow reads up to {THIRD_FORMAT}. "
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
def csv_rows(
    path: Path, header: Sequence[str], atomic: AtomicFile = atomic_file
) -> Iterator[Callable[[Sequence[object]], None]]:
    """Yield a function `add(row)` that appends to a CSV file, which is written atomically.

    Text that a spreadsheet would run as a formula gets an apostrophe before it.
    """

    def as_text(cell: object) -> object:
        is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if is_formula else cell

    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        yield lambda row: writer.writerow(map(as_text, row))


def write_csv(
    path: Path,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    atomic: AtomicFile = atomic_file,
) -> None:
    """Write a whole CSV file atomically, with formulas escaped as in `csv_rows`."""
    with csv_rows(path, header, atomic) as add:
        for row in rows:
            add(row)


def is_own_csv(path: Path, *headers: Sequence[str]) -> bool:
    """Say whether a CSV file has one of these headers, and only whole rows of format 1.

    A note that was typed into a new column or a new row makes this false.
    """
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = csv.reader(file)
            header = next(rows, [])
            if header not in map(list, headers):
                return False
            column = header.index("format")
            return all(len(row) == len(header) and row[column] == str(FORMAT) for row in rows)
    except (UnicodeError, csv.Error):
        return False
