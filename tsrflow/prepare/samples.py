"""A classifier's prepared samples, as the balance and preprocess stages leave them."""

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl

from tsrflow.core.io.packs import Packs, mapped, writing_packs
from tsrflow.core.io.storage import (
    SECOND_FORMAT,
    read_json,
    read_table,
    reading,
    write_json,
    write_table,
)
from tsrflow.core.workspace import Workspace, required


def write_pixels(folder: Path, earlier: Path, images: Iterable[np.ndarray]) -> None:
    """Equally shaped uint8 images. Those that the `earlier` output holds are not stored again."""
    keys = []
    with writing_packs(folder, earlier) as packs:
        for image in images:
            keys.append(hashlib.sha256(content := image.tobytes()).hexdigest()[:16])
            packs.add(keys[-1], content)
    write_table(folder / "pixels.parquet", pl.DataFrame({"key": keys}))
    write_json(folder / "pixels.json", {"format": SECOND_FORMAT, "shape": image.shape})


def read_pixels(folder: Path, rows: slice = slice(None)) -> np.ndarray:
    """Mapped from a file, so that memory does not grow with the data."""
    if (whole := folder / "pixels.npy").exists():  # format 1
        with reading(whole):
            return np.asarray(np.load(whole, mmap_mode="r"))[rows]
    shape = read_json(folder / "pixels.json")["shape"]
    keys = read_table(folder / "pixels.parquet")["key"][rows]
    images = Packs.within(folder).read(keys)
    return mapped((image.data for image in images), np.uint8).reshape(-1, *shape)


def load_split(workspace: Workspace, name: str, side: str) -> tuple[np.ndarray, pl.DataFrame]:
    """One side's preprocessed pixels, and their rows of the samples table."""
    samples = read_table(required(workspace.data("balance", name)) / "samples.parquet")
    rows = np.flatnonzero((samples["side"] == side).to_numpy())
    pixels = read_pixels(workspace.data("preprocess", name), slice(int(rows[0]), int(rows[-1]) + 1))
    return pixels, samples[rows]
