"""Find the samples that an earlier run has preprocessed, so that their scenes are not decoded."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.packs import intact_packs
from tsrflow.core.io.storage import read_table, write_table
from tsrflow.datasets.tables import SAME_BOX

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1


def sign_keys(boxes: pl.DataFrame) -> list[str]:
    """Return a text per row of a data set's boxes, which is equal for the same box and pixels."""
    return boxes.select(pl.concat_str(SAME_BOX, separator=" ")).to_series().to_list()


class SampleCache:
    """Finds preprocessed signs in a classifier's previous output.

    The index lies outside that output, whose bytes must depend on nothing but the samples.

    Args:
        index: The file that gives each sign's key in the packs.
        previous: The previous output of `preprocess`. It may be missing or damaged.
        version: A text that changes with the settings and the code of preprocessing.
    """

    def __init__(self, index: Path, previous: Path, version: str) -> None:
        self._index = index
        self._version = version
        self._packs = intact_packs(previous)
        try:
            rows = read_table(index).filter(version=version).select("sign", "key").rows()
        except InputError:
            rows = []
        self._keys = {sign: key for sign, key in rows if key in self._packs.places}

    def __contains__(self, sign: str) -> bool:
        return sign in self._keys

    def read(self, signs: Iterable[str]) -> Iterator[np.ndarray]:
        """Yield the flat uint8 pixels of signs that are in the cache, given their `sign_keys`."""
        return self._packs.read(self._keys[sign] for sign in signs)

    def update(self, signs: list[str], keys: Iterable[str]) -> None:
        """Record the key that each of these signs has in the new output's packs."""
        table = pl.DataFrame({"sign": signs, "key": keys})
        write_table(self._index, table.with_columns(version=pl.lit(self._version)))
