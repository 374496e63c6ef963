"""What a detector is made from, and what it must offer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from flax import nnx

from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.protocols import Proposals


@dataclass(frozen=True)
class SceneSet:
    """Some scenes of a data set, decoded one at a time."""

    dataset: Dataset
    images: pl.DataFrame

    def __len__(self) -> int:
        return len(self.images)

    def __iter__(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each scene's pixels, its boxes (N, 4), and their rows in `dataset.boxes`."""
        boxes = self.dataset.boxes
        rows_of = dict(boxes.with_row_index("row").group_by("image_id").agg("row").iter_rows())
        corners = boxes.select(CORNERS).to_numpy()
        scenes = self.dataset.scenes(self.images)
        for image_id, pixels in zip(self.images["image_id"], scenes, strict=True):
            rows = np.array(rows_of.get(image_id, []), np.int64)
            yield pixels, corners[rows], rows


class Architecture(nnx.Module):
    """The base of every `Finder(options)`. All that it learns lives in NNX variables."""

    def fit(self, training: SceneSet, validation: SceneSet) -> None:
        """Learn from scenes. A detector that is all rules has nothing to do here."""

    def propose(self, image: np.ndarray) -> Proposals:
        raise NotImplementedError
