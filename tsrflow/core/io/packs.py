"""Store many small records in a few files, so that DVC stores and pushes only the new ones.

A pack is one such file. A record is found by a key that identifies its content. A pack never
changes: a later run links the old packs into its output, and writes what is new to one more pack.
So the files depend on the order in which the data arrived, but what is read from them does not.
"""

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import DTypeLike

from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_files
from tsrflow.core.io.storage import read_table, reading, write_table
from tsrflow.core.workspace import PACKS

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

_INDEX = pl.Schema({"key": pl.String, "pack": pl.String, "offset": pl.Int64, "length": pl.Int64})
_SMALL_SHARE = 1 / 16  # a pack with less than this share of all live bytes counts as small
_MAX_SMALL_PACKS = 24  # more than these are merged
_BUFFER_BYTES = 1 << 20


class Place(NamedTuple):
    """Where a record lies: the pack's file name, and the record's offset and length in bytes."""

    pack: str
    offset: int
    length: int


class Packs:
    """Reads records from the packs in `folder`. `places` says where each key's record lies."""

    def __init__(self, folder: Path, places: dict[str, Place]) -> None:
        self.folder = folder
        self.places = places

    @classmethod
    def within(cls, output: Path) -> Self:
        """Open the packs of a stage's output folder."""
        index = read_table(output / PACKS / "index.parquet")
        places = map(Place._make, index.drop("key").iter_rows())
        return cls(output / PACKS, dict(zip(index["key"].to_list(), places, strict=True)))

    def read(self, keys: Iterable[str]) -> Iterator[np.ndarray]:
        """Yield each key's record as a flat, read-only uint8 array."""
        files: dict[str, BinaryIO] = {}
        try:
            for key in keys:
                yield self._read_one(key, files)
        finally:
            for file in files.values():
                file.close()

    def _read_one(self, key: str, files: dict[str, BinaryIO]) -> np.ndarray:
        # `reading` is entered only after a failure, since it takes longer than reading a record.
        if key not in self.places:
            with reading(self.folder, KeyError):
                raise KeyError(key)
        pack, offset, length = self.places[key]
        try:
            if pack not in files:
                files[pack] = (self.folder / pack).open("rb", buffering=0)
            files[pack].seek(offset)
            return np.frombuffer(files[pack].read(length), np.uint8, count=length)
        except (OSError, ValueError):
            with reading(self.folder / pack):
                raise


class PackWriter:
    """Collects the records of a new output. Get one from `writing_packs`."""

    def __init__(self, file: BinaryIO, earlier: Packs) -> None:
        self.earlier = earlier
        self.kept: dict[str, Place] = {}  # the records that stay in earlier packs
        self.added: dict[str, tuple[int, int]] = {}  # offset and length in the new pack
        self._file = file
        self._size = 0

    def keep(self, key: str) -> bool:
        """Keep a record of the earlier output, if it has one. Return whether `key` is stored."""
        if key in self.earlier.places:
            self.kept[key] = self.earlier.places[key]
        return key in self.kept or key in self.added

    def add(self, key: str, content: bytes) -> None:
        """Store a record. `content` is ignored if this or the earlier output has the key."""
        if not self.keep(key):
            self._append(key, content)

    def compact(self) -> None:
        """Move the kept records out of packs that are mostly unused, or small and too many."""
        live_bytes: Counter[str] = Counter()
        for place in self.kept.values():
            live_bytes[place.pack] += place.length
        sizes = {pack: (self.earlier.folder / pack).stat().st_size for pack in live_bytes}
        retired = {pack for pack, size in sizes.items() if 2 * live_bytes[pack] < size}
        small = {pack for pack, size in sizes.items() if size < _SMALL_SHARE * live_bytes.total()}
        if len(small) > _MAX_SMALL_PACKS:
            retired |= small
        keys = [key for key, place in self.kept.items() if place.pack in retired]
        for key, content in zip(keys, self.earlier.read(keys), strict=True):
            del self.kept[key]
            self._append(key, content.tobytes())

    def _append(self, key: str, content: bytes) -> None:
        self._file.write(content)
        self.added[key] = (self._size, len(content))
        self._size += len(content)


@contextmanager
def writing_packs(output: Path, earlier_output: Path) -> Iterator[PackWriter]:
    """Yield a writer whose records become the packs and the index of the folder `output`.

    Args:
        output: The new output folder, which must exist.
        earlier_output: The folder that `output` will replace, whose packs are reused. It may be
            missing or damaged.
    """
    earlier = intact_packs(earlier_output)
    folder = output / PACKS
    folder.mkdir()
    new_pack = folder / "new"
    with new_pack.open("wb", buffering=_BUFFER_BYTES) as file:
        writer = PackWriter(file, earlier)
        yield writer
        writer.compact()

    for pack in {place.pack for place in writer.kept.values()}:
        _link_or_copy((earlier.folder / pack).resolve(), folder / pack)
    name = _name_for(new_pack)
    if writer.added:
        new_pack.replace(folder / name)
    else:
        new_pack.unlink()

    rows = [(key, *place) for key, place in writer.kept.items()]
    rows += [(key, name, *span) for key, span in writer.added.items()]
    index = pl.DataFrame(rows, _INDEX, orient="row")
    write_table(folder / "index.parquet", index.sort("pack", "offset", "key"))


def intact_packs(output: Path) -> Packs:
    """Open only the undamaged packs, since damage may be the reason that a stage runs again."""
    try:
        packs = Packs.within(output)
    except InputError:
        return Packs(output, {})
    intact = {path.name for path in packs.folder.glob("*.bin") if _is_intact(path)}
    places = {key: place for key, place in packs.places.items() if place.pack in intact}
    return Packs(packs.folder, places)


def mapped(records: Iterable[bytes | memoryview], dtype: DTypeLike) -> np.ndarray:
    """Join records into one flat array, mapped from a temporary file to keep memory small."""
    with tempfile.TemporaryFile(buffering=_BUFFER_BYTES) as file:
        file.writelines(records)
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r"))


def _link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _is_intact(pack: Path) -> bool:
    return pack.is_file() and _name_for(pack) == pack.name


def _name_for(pack: Path) -> str:
    return f"{digest_files(pack)[:16]}.bin"
