"""The base classes that every detector derives from, and the data that it is trained on."""

import functools
from collections.abc import Callable, Iterable, Sequence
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
    """Cropped signs by class id. A `Crop` is RGB pixels (H, W, 3) and the sign's box in them."""

    by_class: dict[int, list[Crop]]

    def __bool__(self) -> bool:
        return bool(self.by_class)

    def of(self, class_ids: Iterable[int]) -> "CropSet":
        """Return the crops of these classes only."""
        return CropSet({c: self.by_class[c] for c in class_ids if c in self.by_class})

    def boxes(self) -> np.ndarray:
        """Return the box of every sign within its crop, (N, 4)."""
        return np.reshape([box for crops in self.by_class.values() for _, box in crops], (-1, 4))

    def sample(self, rng: np.random.Generator, balanced: bool = True) -> Crop:
        """Return a random crop. Every class is equally likely if `balanced`, else every crop is."""
        classes = list(self.by_class.values())
        if balanced:
            crops = classes[rng.integers(len(classes))]
        else:
            ends = np.cumsum([len(crops) for crops in classes])
            crops = classes[ends.searchsorted(rng.integers(ends[-1]), "right")]
        return crops[rng.integers(len(crops))]


@dataclass
class TrainingData:
    """All that one detector may learn from. It holds nothing of the test split.

    Iterate over a `SceneSet` to get scenes, each with `pixels` (H, W, 3), `boxes` (N, 4) and
    `class_ids` (N,). Ignore regions are painted over in the training and mixed scenes, so all
    that lies outside their `boxes` may be taken for background.

    Attributes:
        name: The detector's name in params.yaml.
        training: The training scenes.
        validation: The validation scenes.
        load_signs: Loads `signs`.
        auxiliary_signs: Cropped signs of the data sets in `borrow`, with this set's class ids.
            The audit has removed any that match a validation or test sign.
        checkpoint: Where `train` saves its progress, so that an interrupted run resumes.
        mixed: The scenes of the data sets in `mix`. They keep their own class ids.
        result: The history and the duration of `train`, once it has run.
    """

    name: str
    training: SceneSet
    validation: SceneSet
    load_signs: Callable[[], CropSet]
    auxiliary_signs: CropSet
    checkpoint: Checkpoint
    mixed: Sequence[SceneSet] = ()
    result: TrainingResult | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.training = self.training.for_training()
        self.mixed = [scenes.for_training() for scenes in self.mixed]

    @functools.cached_property
    def signs(self) -> CropSet:
        """The signs of the training scenes, cropped. They take memory only once they are used."""
        return self.load_signs()

    def classes_by(self, attribute: str, values: Sequence[str]) -> dict[int, list[int]]:
        """Group the classes that have training signs by their shape or category.

        Args:
            attribute: "shape" or "category".
            values: The shapes or categories to keep. "any" stands for all classes.

        Returns:
            The class ids for each index into `values`. A value with no signs is left out.
        """
        labels = self.training.dataset.labels
        present = sorted({*self.signs.by_class, *self.auxiliary_signs.by_class})
        groups = {}
        for index, value in enumerate(values):
            class_ids = [c for c in present if value in (getattr(labels[c], attribute), "any")]
            if class_ids:
                groups[index] = class_ids
        if not groups:
            available = sorted({str(getattr(labels[c], attribute)) for c in present} - {"None"})
            raise InputError(
                f"params.yaml: 'detectors.{self.name}.options' asks for {', '.join(values)}, but "
                f"no training sign has such a {attribute}. "
                f"Choose from: {', '.join([*available, 'any'])}."
            )
        return groups

    def index_by_class(self, groups: dict[int, list[int]]) -> np.ndarray:
        """Invert the result of `classes_by`: return each class's index, or -1, as (classes,)."""
        indices = np.full(len(self.training.dataset.labels), -1)
        for index, class_ids in groups.items():
            indices[class_ids] = index
        return indices

    def sample_sign(self, rng: np.random.Generator) -> tuple[int, Crop]:
        """Return a random class and a crop of it. Half are auxiliary signs, if there are any."""
        is_auxiliary = self.auxiliary_signs and rng.random() < 0.5
        source = self.auxiliary_signs if is_auxiliary else self.signs
        class_id = int(rng.choice(list(source.by_class)))
        return class_id, source.of([class_id]).sample(rng)

    def train(self, net: nnx.Module, task: Task, params: TrainParams) -> None:
        """Train the detector's main network in place, with the project's resumable loop.

        Args:
            net: The network.
            task: Gives the batches, the loss and the validation scores.
            params: The epochs, the optimiser and the seed.
        """
        self.result = fit(self.name, net, task, params, self.checkpoint)

    def train_helper(self, name: str, net: nnx.Module, task: Task, params: TrainParams) -> None:
        """Train a further network, such as the scout, after `train`.

        It has a checkpoint of its own under `name`, and its time is added to `result`.
        """
        assert self.result is not None
        path = self.checkpoint.path
        checkpoint = replace(self.checkpoint, path=path.with_suffix(f".{name}{path.suffix}"))
        seconds = fit(f"{self.name} {name}", net, task, params, checkpoint).seconds
        self.result = replace(self.result, seconds=self.result.seconds + seconds)
        checkpoint.discard()


class BaseDetector(nnx.Module):
    """The base class of every detector.

    A detector is a package under `tsrflow/models/detectors/` with two classes. `Options` is the
    schema of its `options` in params.yaml. `Detector` derives from this class, and is built as
    `Detector(options)`. It must implement `propose`, and also `fit` if it learns anything.

    Keep all that it learns in NNX variables, because only those are saved and loaded. Use
    `tsrflow.training.weights.Fitted` for an array whose shape depends on the data.

    Attributes:
        takes_mixed_scenes: Whether `fit` uses `TrainingData.mixed`. If not, `mix` is refused.
        uses_classes: Whether the classes of the scenes' signs can change what `fit` learns. If
            not, a correction of classes does not retrain the detector.
    """

    takes_mixed_scenes: ClassVar[bool] = False
    uses_classes: ClassVar[bool] = True

    def fit(self, data: TrainingData) -> None:
        """Learn from `data`, in place. The default does nothing, which suits fixed rules."""

    def propose(self, image: np.ndarray) -> Proposals:
        """Find where signs may be. A classifier then gives each box its class, or rejects it.

        Args:
            image: uint8 RGB pixels (H, W, 3), of any size.

        Returns:
            Boxes (N, 4) as `[x1, y1, x2, y2)` in pixels of `image`, and their scores (N,) from
            0 to 1. N may be 0. A detector that can tell each sign's shape returns that too.
        """
        raise NotImplementedError

    def mining_candidates(self, image: np.ndarray) -> np.ndarray:
        """Return the boxes among which hard negatives are mined, for detectors and classifiers.

        The default is the proposals. Override it to include the boxes that nearly pass.

        Args:
            image: uint8 RGB pixels (H, W, 3).

        Returns:
            Boxes (N, 4), the most sign-like first.
        """
        proposals = self.propose(image)
        return proposals.boxes[np.argsort(-proposals.scores, kind="stable")]

    def save_extras(self, folder: Path) -> None:
        """Write files for other programs into the model's `folder`. Loading never reads them."""


class NetworkDetector(BaseDetector):
    """The base class of detectors whose networks are exported to ONNX, and so run without JAX.

    Each network takes one array and returns one array. The NumPy code that prepares an image and
    decodes the boxes belongs in `tsrflow/inference/detectors/`, so that Flax and ONNX Runtime
    both run under it. `propose` calls that code with `networks()`.

    Attributes:
        net: The main network, which the subclass creates in `__init__`.
        input_shape: The shape of every network's input, as `jax.export.symbolic_shape` reads it,
            such as "1, 16*H, 16*W, 3".
        input_type: The dtype of that input, such as "float32".
        has_int8: Whether the export also tries int8. The networks must then read the logarithms
            of pixels, as those of `signfinder` do.
    """

    net: Any
    input_shape: ClassVar[str]
    input_type: ClassVar[str]
    has_int8: ClassVar[bool] = False

    def nets(self) -> dict[str, nnx.Module]:
        """Return the Flax modules to export, by their files' stems. Override it to add some."""
        return {MAIN: self.net}

    def networks(self) -> dict[str, ForwardPass]:
        """Return each of `nets()` as a compiled function on NumPy arrays."""
        return {name: forward_pass(net) for name, net in self.nets().items()}


def forward_pass(net: nnx.Module) -> ForwardPass:
    """Return `net` as a compiled function from a NumPy array to a NumPy array."""
    forward = compiled(net)
    return lambda pixels: np.asarray(forward(pixels))
