"""What a detector is made from, and what it must offer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from flax import nnx

from tsrflow.core.errors import InputError
from tsrflow.core.params.schema import TrainParams
from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Crop
from tsrflow.inference.recognition.protocols import MAIN, ForwardPass, Proposals
from tsrflow.training.checkpoint import Checkpoint
from tsrflow.training.loop import Task, TrainingResult, fit
from tsrflow.training.runtime import compiled


@dataclass(frozen=True)
class CropSet:
    """Cropped signs, by class."""

    by_class: dict[int, list[Crop]]

    def __bool__(self) -> bool:
        return bool(self.by_class)

    def of(self, class_ids: Iterable[int]) -> "CropSet":
        return CropSet({c: self.by_class[c] for c in class_ids if c in self.by_class})

    def boxes(self) -> np.ndarray:
        return np.reshape([box for crops in self.by_class.values() for _, box in crops], (-1, 4))

    def draw(self, rng: np.random.Generator, balanced: bool = True) -> Crop:
        """A random sign. If `balanced`, every class is as likely as any other."""
        classes = list(self.by_class.values())
        if balanced:
            members = classes[rng.integers(len(classes))]
        else:
            ends = np.cumsum([len(members) for members in classes])
            members = classes[ends.searchsorted(rng.integers(ends[-1]), "right")]
        return members[rng.integers(len(members))]


@dataclass
class TrainingData:
    """All that one detector may learn from."""

    name: str
    training: SceneSet
    validation: SceneSet
    signs: CropSet  # of the training scenes
    borrowed: CropSet  # other data sets' signs that leak into no score of this one
    checkpoint: Checkpoint
    mixed: Sequence[SceneSet] = ()  # other data sets' scenes, whose classes are their own
    outcome: TrainingResult | None = field(default=None, init=False)

    def classes_by(self, trait: str, values: Sequence[str]) -> dict[int, list[int]]:
        """For the index of each shape or category that has signs here: its class ids."""
        labels = self.training.dataset.labels
        known = sorted({*self.signs.by_class, *self.borrowed.by_class})
        members = [
            [c for c in known if value in (getattr(labels[c], trait), "any")] for value in values
        ]
        if not any(members):
            have = sorted({str(getattr(labels[c], trait)) for c in known} - {"None"})
            raise InputError(
                f"params.yaml: 'detectors.{self.name}.options' asks for {', '.join(values)}, but "
                f"no training sign has such a {trait}. Choose from: {', '.join([*have, 'any'])}."
            )
        return {index: class_ids for index, class_ids in enumerate(members) if class_ids}

    def index_by_class(self, members: dict[int, list[int]]) -> np.ndarray:
        """The reverse of `classes_by`: each class's index, or -1."""
        indices = np.full(len(self.training.dataset.labels), -1)
        for index, class_ids in members.items():
            indices[class_ids] = index
        return indices

    def draw_sign(self, rng: np.random.Generator) -> tuple[int, Crop]:
        """A random class, and a crop of it: as often a borrowed one as one of the scenes'."""
        source = self.borrowed if self.borrowed and rng.random() < 0.5 else self.signs
        class_id = int(rng.choice(list(source.by_class)))
        return class_id, source.of([class_id]).draw(rng)

    def train(self, net: nnx.Module, task: Task, params: TrainParams) -> None:
        self.outcome = fit(self.name, net, task, params, self.checkpoint)

    def train_helper(self, name: str, net: nnx.Module, task: Task, params: TrainParams) -> None:
        """After `train`, to whose time it adds. It resumes from a checkpoint of its own."""
        assert self.outcome is not None
        path = self.checkpoint.path
        checkpoint = replace(self.checkpoint, path=path.with_suffix(f".{name}{path.suffix}"))
        seconds = fit(f"{self.name} {name}", net, task, params, checkpoint).seconds
        self.outcome = replace(self.outcome, seconds=self.outcome.seconds + seconds)
        checkpoint.discard()


class BaseDetector(nnx.Module):
    """The base of every `Detector(options)`. All that it learns lives in NNX variables."""

    takes_mixed_scenes: ClassVar[bool] = False

    def fit(self, lesson: TrainingData) -> None:
        """Learn. A detector that is all rules has nothing to do here."""

    def propose(self, image: np.ndarray) -> Proposals:
        raise NotImplementedError

    def suspects(self, image: np.ndarray) -> np.ndarray:
        """Boxes that it takes, or nearly takes, for signs; the likeliest first."""
        boxes, scores, *_ = self.propose(image)
        return boxes[np.argsort(-scores, kind="stable")]

    def save_extras(self, folder: Path) -> None:
        """Write any files for other programs beside the weights."""


class NetworkDetector(BaseDetector):
    """A detector around `net` and perhaps helpers, each from an image to an array, and exported."""

    net: Any
    input_shape: ClassVar[str]  # as `jax.export.symbolic_shape` reads it
    input_type: ClassVar[str]
    has_int8: ClassVar[bool] = False  # whether an export tries its networks in int8 too

    def nets(self) -> dict[str, nnx.Module]:
        """By the names of their exported files."""
        return {MAIN: self.net}

    def networks(self) -> dict[str, ForwardPass]:
        return {name: as_network(net) for name, net in self.nets().items()}


def as_network(net: nnx.Module) -> ForwardPass:
    forward = compiled(net)
    return lambda pixels: np.asarray(forward(pixels))
