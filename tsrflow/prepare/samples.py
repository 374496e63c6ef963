"""Store and load a classifier's samples: the outputs of the balance and preprocess stages."""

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


def write_pixels(folder: Path, previous: Path, images: Iterable[np.ndarray]) -> None:
    """Store a classifier's preprocessed images.

    Args:
        folder: The folder to write into.
        previous: The stage's previous output. Images that it holds are not stored again.
        images: At least one uint8 image, all of the same shape (H, W, C).
    """
    keys = []
    with writing_packs(folder, previous) as packs:
        for image in images:
            content = image.tobytes()
            key = hashlib.sha256(content).hexdigest()[:16]
            packs.add(key, content)
            keys.append(key)
    write_table(folder / "pixels.parquet", pl.DataFrame({"key": keys}))
    write_json(folder / "pixels.json", {"format": SECOND_FORMAT, "shape": image.shape})


def read_pixels(folder: Path, rows: slice = slice(None)) -> np.ndarray:
    """Return stored images as a uint8 array (N, H, W, C).

    The array is mapped from a file, so memory does not grow with the data.
    """
    first_format = folder / "pixels.npy"
    if first_format.exists():
        with reading(first_format):
            return np.asarray(np.load(first_format, mmap_mode="r"))[rows]
    shape = read_json(folder / "pixels.json")["shape"]
    keys = read_table(folder / "pixels.parquet")["key"][rows]
    images = Packs.within(folder).read(keys)
    return mapped((image.data for image in images), np.uint8).reshape(-1, *shape)


def load_split(workspace: Workspace, name: str, *splits: str) -> tuple[np.ndarray, pl.DataFrame]:
    """Load one split, or several adjacent ones, of a classifier's samples.

    Args:
        workspace: A workspace in which the classifier's preprocess stage has run.
        name: The classifier's name in params.yaml.
        splits: Of "train", "validation" and "test", which are stored in that order.

    Returns:
        The preprocessed uint8 images (N, H, W, C), and their N rows of the samples table.
    """
    samples = read_table(required(workspace.data("balance", name)) / "samples.parquet")
    rows = np.flatnonzero(samples["side"].is_in(splits).to_numpy())
    # The balance stage sorts by split, so these rows are contiguous.
    contiguous = slice(int(rows[0]), int(rows[-1]) + 1)
    return read_pixels(workspace.data("preprocess", name), contiguous), samples[rows]
