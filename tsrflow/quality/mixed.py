"""The signs that the audit has cleared for mixing into another set's training."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, require_scenes
from tsrflow.datasets.store import open_dataset


def mixed_table(audit: Path, lender: str) -> Path:
    return audit / f"mixed-{lender}.parquet"


def mixed_signs(workspace: Workspace, name: str, lenders: Iterable[str]) -> dict[str, pl.DataFrame]:
    """For each lender that is there: its signs, in its own class ids."""
    signs = {}
    for lender in lenders:
        if (path := mixed_table(workspace.data("audit", name), lender)).exists():
            signs[lender] = read_table(path)
        else:
            note(f"'{lender}' is absent, so nothing of it is mixed into '{name}'.")
    return signs


def mixed_scenes(workspace: Workspace, signs: dict[str, pl.DataFrame]) -> list[SceneSet]:
    sets = []
    for lender, lent in signs.items():
        require_scenes(lender, dataset := open_dataset(workspace, lender))
        images = dataset.images.join(lent, on="image_id", how="semi", maintain_order="left")
        sets += [SceneSet(dataset, images)] * bool(len(images))
    return sets
