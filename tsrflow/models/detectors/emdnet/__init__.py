"""EmdNet (Xie et al. 2019): a single-shot detector of separable convolutions with nine heads."""

import numpy as np
from pydantic import Field, PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import TrainParams
from tsrflow.inference.detectors.emdnet import HEIGHT, WIDTH, find_signs
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.base import NetworkDetector, TrainingData, forward_pass
from tsrflow.models.detectors.emdnet.net import Net
from tsrflow.training.runtime import make_rngs


class Options(Block):
    """The options of `emdnet` in params.yaml."""

    # A multiplier on the channels of every layer. 1.0 gives the paper's size.
    width: float = Field(default=0.0625, gt=0, le=4)
    # The lowest score of a proposal.
    min_score: float = Field(default=0.05, gt=0, lt=1)
    # The crops per epoch. 24 of them make a mosaic, and `train.batch_size` counts mosaics.
    crops: PositiveInt = 16_000
    # The scenes that are searched for hard negatives before each epoch.
    mined_scenes: int = Field(default=128, ge=0)
    train: TrainParams = TrainParams(
        epochs=12, batch_size=2, optimizer="muon", learning_rate=0.006, keep="last"
    )


class Detector(NetworkDetector):
    """Reads each frame at 400x260 in grey, and tells signs from background at every anchor."""

    input_shape = f"1, {HEIGHT}, {WIDTH}, 1"
    input_type = "uint8"

    def __init__(self, options: Options) -> None:
        self.options = options
        self.net = Net(options.width, make_rngs(options.train.seed))

    def fit(self, data: TrainingData) -> None:
        from tsrflow.models.detectors.emdnet.task import SingleShotTask

        data.train(self.net, SingleShotTask(self, data), self.options.train)

    def propose(self, image: np.ndarray) -> Proposals:
        return find_signs(forward_pass(self.net), image, self.options.min_score)
