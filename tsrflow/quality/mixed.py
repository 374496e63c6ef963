"""Read the signs of auxiliary data sets that the audit has cleared for mixing into training."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from tsrflow.core.io.storage import read_table
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, require_scenes
from tsrflow.datasets.store import open_dataset


def mixed_table(audit: Path, auxiliary: str) -> Path:
    """Return the path of an auxiliary set's cleared signs, within a data set's audit folder."""
    return audit / f"mixed-{auxiliary}.parquet"


def mixed_signs(
    workspace: Workspace, name: str, auxiliaries: Iterable[str]
) -> dict[str, pl.DataFrame]:
    """Read the signs that each auxiliary data set may add to the training of the set `name`.

    Returns:
        A table per auxiliary set, with that set's own class ids. An absent set is skipped.
    """
    signs = {}
    for auxiliary in auxiliaries:
        path = mixed_table(workspace.data("audit", name), auxiliary)
        if path.exists():
            signs[auxiliary] = read_table(path)
        else:
            note(f"The data set '{auxiliary}' is absent, so it is not mixed into '{name}'.")
    return signs


def mixed_scenes(workspace: Workspace, signs: dict[str, pl.DataFrame]) -> list[SceneSet]:
    """Open the scenes that hold the signs from `mixed_signs`, skipping a set that has none."""
    scene_sets = []
    for auxiliary, cleared in signs.items():
        dataset = open_dataset(workspace, auxiliary)
        require_scenes(auxiliary, dataset)
        images = dataset.images.join(cleared, on="image_id", how="semi", maintain_order="left")
        if len(images):
            scene_sets.append(SceneSet(dataset, images))
    return scene_sets
