"""The road scenes of a data set, per split."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import cv2
import numpy as np
import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import NO_REGIONS, Dataset, open_dataset
from tsrflow.datasets.tables import CORNERS


class Scene(NamedTuple):
    """A road scene, its N labelled signs and its K ignore regions."""

    pixels: np.ndarray  # (H, W, 3) RGB uint8
    boxes: np.ndarray  # (N, 4)
    class_ids: np.ndarray  # (N,)
    rows: np.ndarray  # (N,), the signs' row numbers in `Dataset.boxes`
    regions: np.ndarray = NO_REGIONS  # (K, 4)

    def without_regions(self) -> "Scene":
        """Return the scene with its ignore regions painted over in its mean colour.

        They then really are background, so a model may learn from any part of the scene and needs
        to know nothing of regions. A labelled sign within a region keeps its pixels.
        """
        if not len(self.regions):
            return self
        pixels = self.pixels.copy()
        colour = cv2.mean(pixels)[:3]
        for x1, y1, x2, y2 in self.regions:
            pixels[y1:y2, x1:x2] = colour
        for x1, y1, x2, y2 in self.boxes:
            pixels[y1:y2, x1:x2] = self.pixels[y1:y2, x1:x2]
        return self._replace(pixels=pixels, regions=NO_REGIONS)


@dataclass(frozen=True)
class SceneSet:
    """Some rows of `dataset.images`. Iterating decodes them, one `Scene` at a time."""

    dataset: Dataset
    images: pl.DataFrame
    hides_regions: bool = False

    def __len__(self) -> int:
        return len(self.images)

    def __iter__(self) -> Iterator[Scene]:
        boxes = self.dataset.boxes
        rows_of = dict(boxes.with_row_index("row").group_by("image_id").agg("row").iter_rows())
        corners = boxes.select(CORNERS).to_numpy()
        class_ids = boxes["class_id"].to_numpy()
        scenes = self.dataset.scenes(self.images)
        for image_id, pixels in zip(self.images["image_id"], scenes, strict=True):
            rows = np.array(rows_of.get(image_id, []), np.int64)
            regions = self.dataset.regions_of(image_id)
            scene = Scene(pixels, corners[rows], class_ids[rows], rows, regions)
            yield scene.without_regions() if self.hides_regions else scene

    def for_training(self) -> Self:
        """Return the same scenes, each `without_regions`. Use it wherever a model learns."""
        return replace(self, hides_regions=True)

    def sample(self, count: int, rng: np.random.Generator) -> Self:
        """Return at most `count` of the scenes, in a random order."""
        return replace(self, images=self.images[rng.permutation(len(self))[:count]])

    def signs(self) -> pl.DataFrame:
        """Return the rows of `dataset.boxes` in these scenes, with their numbers as `row`."""
        boxes = self.dataset.boxes.with_row_index("row")
        return boxes.join(self.images, on="image_id", how="semi", maintain_order="left")


def require_scenes(name: str, dataset: Dataset) -> None:
    """Raise an InputError if the data set called `name` holds crops instead of scenes."""
    if dataset.kind != "scenes":
        raise InputError(
            f"params.yaml: '{name}' holds cropped signs, but detectors and systems need road "
            "scenes. Give them another data set."
        )


def load_scenes(workspace: Workspace, name: str, *splits: str) -> list[SceneSet]:
    """Return a data set's scenes in each of the given splits, such as "train" and "test"."""
    dataset = open_dataset(workspace, name)
    require_scenes(name, dataset)
    assignments = read_table(workspace.data("split", name) / "split.parquet")
    images = dataset.images.join(assignments, on="image_id", maintain_order="left")
    # The stored column `side` holds the split.
    return [SceneSet(dataset, images.filter(side=split)) for split in splits]


def scene_folders(workspace: Workspace, name: str) -> list[Path]:
    """Return the folders that `load_scenes` reads, so that a stage can depend on them."""
    return [workspace.data("ingest", name), workspace.data("split", name)]
