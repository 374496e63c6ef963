"""Our detector: a small network that marks the centres of signs on each level of a pyramid."""

import jax
import numpy as np
from flax import nnx
from pydantic import Field, PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import TrainParams
from tsrflow.inference.detectors.signfinder import find_signs, search
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import NetworkDetector, TrainingData, as_network
from tsrflow.training.blocks import ConvBlock, Pointwise
from tsrflow.training.runtime import make_rngs


class ScoutOptions(Block):
    width: int = Field(default=32, ge=4)
    min_score: float = Field(default=0.25, gt=0, lt=1)  # the least that the network is shown


class Options(Block):
    width: int = Field(default=32, ge=4)
    min_score: float = Field(default=0.2, gt=0, lt=1)  # the least that the classifier is shown
    crops: PositiveInt = 32_000  # in one epoch
    mined_scenes: int = Field(default=96, ge=0)  # searched for mistakes before each epoch
    # Above this score, a box with no label may be a sign that nobody labelled, and counts less.
    unlabelled_above: float = Field(default=1, gt=0, le=1)
    train: TrainParams = TrainParams(epochs=20, optimizer="muon", learning_rate=0.006, keep="last")
    second_look: bool = False
    scout: ScoutOptions | None = None  # without one, the network reads the whole frame


class Net(nnx.Module):
    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.stem = ConvBlock(3, width, 4, 4, rngs=rngs)
        self.fine_in = ConvBlock(width, width, 4, 2, rngs=rngs)
        self.fine_out = ConvBlock(width, width, rngs=rngs)
        self.down = ConvBlock(width, 2 * width, 2, 2, rngs=rngs)
        self.coarse = nnx.List([ConvBlock(2 * width, 2 * width, rngs=rngs) for _ in range(2)])
        self.up = ConvBlock(2 * width, width, 1, rngs=rngs)
        self.joined = ConvBlock(width, width, rngs=rngs)
        self.output = Pointwise(width, (-4.0, 0, 0, 0, 0), rngs)

    def __call__(self, x: jax.Array, training: bool = False) -> jax.Array:
        """`x` holds the `logarithms` of pixels."""
        fine = self.fine_out(self.fine_in(self.stem(x, training), training), training)
        x = self.down(fine, training)
        for block in self.coarse:
            x = x + block(x, training)
        x = self.up(x, training).repeat(2, axis=1).repeat(2, axis=2)
        return self.output(self.joined(fine + x, training), training)


class ScoutNet(nnx.Module):
    def __init__(self, width: int, rngs: nnx.Rngs) -> None:
        self.stem = ConvBlock(3, width, 4, 4, rngs=rngs)
        self.down = ConvBlock(width, width, 4, 2, rngs=rngs)
        self.around = nnx.List([ConvBlock(width, width, rngs=rngs) for _ in range(2)])
        self.output = Pointwise(width, (-3.0,), rngs)

    def __call__(self, x: jax.Array, training: bool = False) -> jax.Array:
        x = self.down(self.stem(x, training), training)
        for block in self.around:
            x = x + block(x, training)
        return self.output(x, training)


class Detector(NetworkDetector):
    input_shape, input_type = "1, 16*H, 16*W, 3", "float32"
    takes_mixed_scenes = has_int8 = True

    def __init__(self, options: Options) -> None:
        self.options = options
        self.net = Net(options.width, make_rngs(options.train.seed))
        if options.scout:
            self.scout = ScoutNet(options.scout.width, make_rngs(options.train.seed))

    def nets(self) -> dict[str, nnx.Module]:
        return super().nets() | ({SCOUT: self.scout} if self.options.scout else {})

    def fit(self, lesson: TrainingData) -> None:
        from tsrflow.models.detectors.signfinder.scouting import teach_scout
        from tsrflow.models.detectors.signfinder.task import DetectionTask

        lesson.train(self.net, DetectionTask(self, lesson), self.options.train)
        if self.options.scout:
            teach_scout(self, lesson)

    def propose(self, image: np.ndarray) -> Proposals:
        return search(self.networks(), self.options.model_dump(), image)

    def search_whole(self, image: np.ndarray) -> Proposals:
        return find_signs(as_network(self.net), image, self.options.min_score)

    def search_scouted(self, image: np.ndarray) -> Proposals:
        return search(self.networks(), self.options.model_dump(exclude={"second_look"}), image)

    def suspects(self, image: np.ndarray) -> np.ndarray:
        return find_signs(as_network(self.net), image, 0.002).boxes
