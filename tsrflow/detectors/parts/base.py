"""What a detector is made from, and what it must offer."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from flax import nnx

from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.protocols import Proposals
from tsrflow.params.schema import TrainParams
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.loop import Outcome, Task, fit
from tsrflow.training.runtime import jit

Crop = tuple[np.ndarray, np.ndarray]  # pixels (H, W, 3), and the sign's box within them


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


@dataclass(frozen=True)
class CropSet:
    """Cropped signs, by class."""

    by_class: dict[int, list[Crop]]

    def __bool__(self) -> bool:
        return bool(self.by_class)

    def draw(self, rng: np.random.Generator) -> Crop:
        """A random sign of a random class."""
        members = list(self.by_class.values())[rng.integers(len(self.by_class))]
        return members[rng.integers(len(members))]


@dataclass
class Lesson:
    """All that one detector may learn from."""

    name: str
    training: SceneSet
    validation: SceneSet
    borrowed: CropSet  # other data sets' signs that leak into no score of this one
    checkpoint: Checkpoint
    outcome: Outcome | None = field(default=None, init=False)

    def train(self, net: nnx.Module, task: Task, params: TrainParams) -> None:
        self.outcome = fit(self.name, net, task, params, self.checkpoint)


class Architecture(nnx.Module):
    """The base of every `Finder(options)`. All that it learns lives in NNX variables."""

    def fit(self, lesson: Lesson) -> None:
        """Learn. A detector that is all rules has nothing to do here."""

    def propose(self, image: np.ndarray) -> Proposals:
        raise NotImplementedError

    def suspects(self, image: np.ndarray) -> np.ndarray:
        """Boxes that it takes, or nearly takes, for signs; the likeliest first."""
        return self.propose(image).boxes


class NetworkFinder(Architecture):
    """A detector around one network, `net`, from uint8 pixels to an array. That is exported."""

    net: Any

    def runner(self) -> Callable[[np.ndarray], np.ndarray]:
        graph, state = nnx.split(self.net)
        return lambda pixels: np.asarray(_compiled(graph)(state, pixels))


@functools.cache
def _compiled(graph: nnx.GraphDef) -> Callable:
    return jit(lambda state, pixels: nnx.merge(graph, state)(pixels))
