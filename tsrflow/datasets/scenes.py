"""The road scenes of a data set, by side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.datasets.tables import CORNERS


class Scene(NamedTuple):
    pixels: np.ndarray
    boxes: np.ndarray
    class_ids: np.ndarray
    rows: np.ndarray  # of the boxes, in `Dataset.boxes`


@dataclass(frozen=True)
class SceneSet:
    """Some scenes of a data set, decoded one at a time."""

    dataset: Dataset
    images: pl.DataFrame

    def __len__(self) -> int:
        return len(self.images)

    def __iter__(self) -> Iterator[Scene]:
        boxes = self.dataset.boxes
        rows_of = dict(boxes.with_row_index("row").group_by("image_id").agg("row").iter_rows())
        corners, class_ids = boxes.select(CORNERS).to_numpy(), boxes["class_id"].to_numpy()
        scenes = self.dataset.scenes(self.images)
        for image_id, pixels in zip(self.images["image_id"], scenes, strict=True):
            rows = np.array(rows_of.get(image_id, []), np.int64)
            yield Scene(pixels, corners[rows], class_ids[rows], rows)

    def sample(self, count: int, rng: np.random.Generator) -> Self:
        """At most `count` of the scenes, in a random order."""
        return replace(self, images=self.images[rng.permutation(len(self))[:count]])

    def signs(self) -> pl.DataFrame:
        """The rows of `dataset.boxes` that lie in these scenes, numbered as `row`."""
        boxes = self.dataset.boxes.with_row_index("row")
        return boxes.join(self.images, on="image_id", how="semi", maintain_order="left")


def require_scenes(name: str, dataset: Dataset) -> None:
    if dataset.kind != "scenes":
        raise InputError(
            f"params.yaml: '{name}' holds cropped signs, but detectors and systems need road "
            "scenes. Give them another data set."
        )


def load_scenes(workspace: Workspace, name: str, *sides: str) -> list[SceneSet]:
    require_scenes(name, dataset := open_dataset(workspace, name))
    split = read_table(workspace.data("split", name) / "split.parquet")
    images = dataset.images.join(split, on="image_id", maintain_order="left")
    return [SceneSet(dataset, images.filter(side=side)) for side in sides]


def scene_folders(workspace: Workspace, name: str) -> list[Path]:
    """What `load_scenes` reads."""
    return [workspace.data("ingest", name), workspace.data("split", name)]
