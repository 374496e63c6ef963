"""Many small records in a few files, so that adding some stores and pushes only those.

A record is found by a key that stands for its content. A pack never changes: a later writer takes
it over whole, and puts what is new into one more. So the files depend on the order in which data
arrived, though what is read from them does not.
"""

import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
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
_SMALL_SHARE, _MAX_SMALL_PACKS = 1 / 16, 24
_BUFFER = 1 << 20


class Place(NamedTuple):
    pack: str
    offset: int
    length: int


class Packs:
    def __init__(self, folder: Path, places: dict[str, Place]) -> None:
        self.folder, self.places = folder, places

    @classmethod
    def within(cls, output: Path) -> Self:
        index = read_table(output / PACKS / "index.parquet")
        places = map(Place._make, index.drop("key").iter_rows())
        return cls(output / PACKS, dict(zip(index["key"].to_list(), places, strict=True)))

    def read(self, keys: Iterable[str]) -> Iterator[np.ndarray]:
        """Each record, as uint8."""
        files: dict[str, BinaryIO] = {}
        try:
            for key in keys:
                if key not in self.places:
                    with reading(self.folder, KeyError):
                        raise KeyError(key)
                pack, offset, length = self.places[key]
                try:
                    if pack not in files:
                        files[pack] = (self.folder / pack).open("rb", buffering=0)
                    files[pack].seek(offset)
                    content = np.frombuffer(files[pack].read(length), np.uint8, length)
                except (OSError, ValueError):
                    with reading(self.folder / pack):  # only now: it costs more than a record
                        raise
                yield content
        finally:
            for file in files.values():
                file.close()


class PackWriter:
    def __init__(self, file: BinaryIO, earlier: Packs) -> None:
        self.earlier, self._file = earlier, file
        self.kept: dict[str, Place] = {}
        self.added: dict[str, tuple[int, int]] = {}  # offsets and lengths
        self._size = 0

    def keep(self, key: str) -> bool:
        """Take a record over, if it is there already."""
        if key in self.earlier.places:
            self.kept[key] = self.earlier.places[key]
        return key in self.kept or key in self.added

    def add(self, key: str, content: bytes) -> None:
        if not self.keep(key):
            self._append(key, content)

    def compact(self) -> None:
        """Copy what is kept of packs that are mostly dead, or that are small and have piled up."""
        live: Counter[str] = Counter()
        for place in self.kept.values():
            live[place.pack] += place.length
        sizes = {pack: (self.earlier.folder / pack).stat().st_size for pack in live}
        small = [pack for pack, size in sizes.items() if size < _SMALL_SHARE * live.total()]
        ended = {pack for pack, size in sizes.items() if 2 * live[pack] < size}
        ended.update(small if len(small) > _MAX_SMALL_PACKS else ())
        keys = [key for key, place in self.kept.items() if place.pack in ended]
        for key, content in zip(keys, self.earlier.read(keys), strict=True):
            del self.kept[key]
            self._append(key, content.tobytes())

    def _append(self, key: str, content: bytes) -> None:
        self.added[key] = self._size, self._file.write(content)
        self._size += len(content)


@contextmanager
def writing_packs(output: Path, earlier_output: Path) -> Iterator[PackWriter]:
    """Into a new output folder, with the help of the one that it will replace."""
    folder, earlier = output / PACKS, _sound_packs(earlier_output)
    folder.mkdir()
    with (fresh := folder / "new").open("wb", buffering=_BUFFER) as file:
        yield (writer := PackWriter(file, earlier))
        writer.compact()
    name = _name_for(fresh)
    for pack in {place.pack for place in writer.kept.values()}:
        source = (earlier.folder / pack).resolve()
        try:
            os.link(source, folder / pack)
        except OSError:
            shutil.copyfile(source, folder / pack)
    fresh.replace(folder / name) if writer.added else fresh.unlink()
    rows = [(key, *place) for key, place in writer.kept.items()]
    rows += [(key, name, *span) for key, span in writer.added.items()]
    index = pl.DataFrame(rows, _INDEX, orient="row")
    write_table(folder / "index.parquet", index.sort("pack", "offset", "key"))


def mapped(records: Iterable[bytes | memoryview], dtype: DTypeLike) -> np.ndarray:
    """As one flat array, mapped from a file, so that memory does not grow with the data."""
    with tempfile.TemporaryFile(buffering=_BUFFER) as file:
        file.writelines(records)
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r"))


def _sound_packs(output: Path) -> Packs:
    """A stage may be rerunning just because its output was damaged."""
    with suppress(InputError):
        packs = Packs.within(output)
        sound = {path.name for path in packs.folder.glob("*.bin") if _is_sound(path)}
        return Packs(packs.folder, {k: at for k, at in packs.places.items() if at.pack in sound})
    return Packs(output, {})


def _is_sound(pack: Path) -> bool:
    return pack.is_file() and _name_for(pack) == pack.name


def _name_for(pack: Path) -> str:
    return f"{digest_files(pack)[:16]}.bin"
