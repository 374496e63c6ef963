"""Xie et al. 2019: a single-shot detector of separable convolutions with nine prediction heads."""

import numpy as np
from pydantic import Field, PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import TrainParams
from tsrflow.inference.detectors.emdnet import HEIGHT, WIDTH, find_signs
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import NetworkDetector, TrainingData, as_network
from tsrflow.models.detectors.emdnet.net import Net
from tsrflow.training.runtime import make_rngs


class Options(Block):
    width: float = Field(default=0.0625, gt=0, le=4)  # 1.0 is the paper's
    min_score: float = Field(default=0.05, gt=0, lt=1)
    crops: PositiveInt = 16_000  # in one epoch; 24 make a mosaic, and a batch is of mosaics
    mined_scenes: int = Field(default=128, ge=0)  # searched for mistakes before each epoch
    train: TrainParams = TrainParams(
        epochs=12, batch_size=2, optimizer="muon", learning_rate=0.006, keep="last"
    )


class Detector(NetworkDetector):
    input_shape, input_type = f"1, {HEIGHT}, {WIDTH}, 1", "uint8"

    def __init__(self, options: Options) -> None:
        self.options = options
        self.net = Net(options.width, make_rngs(options.train.seed))

    def fit(self, lesson: TrainingData) -> None:
        from tsrflow.models.detectors.emdnet.task import SingleShotTask

        lesson.train(self.net, SingleShotTask(self, lesson), self.options.train)

    def propose(self, image: np.ndarray) -> Proposals:
        return find_signs(as_network(self.net), image, self.options.min_score)
