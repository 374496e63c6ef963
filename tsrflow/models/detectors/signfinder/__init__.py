"""The project's own detector: a small network that marks the centres of signs on a pyramid.

The search that runs the networks over an image is in `tsrflow.inference.detectors.signfinder`.
"""

import numpy as np
from flax import nnx
from pydantic import Field, PositiveInt

from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import TrainParams
from tsrflow.inference.detectors.signfinder import find_signs, search
from tsrflow.inference.detectors.signfinder.scout import SCOUT
from tsrflow.inference.recognition.protocols import ForwardPass, Proposals
from tsrflow.models.detection.base import NetworkDetector, TrainingData
from tsrflow.models.detectors.signfinder.net import Net, ScoutNet
from tsrflow.models.detectors.signfinder.padding import padded_pass
from tsrflow.training.runtime import make_rngs

# Hard negatives are mined far below the score of a proposal, so that near mistakes count too.
_MINING_MIN_SCORE = 0.002


class ScoutOptions(Block):
    """The options of the scout, a cheap first network that chooses where the main one looks."""

    # The channels of every layer.
    width: int = Field(default=32, ge=4)
    # The main network reads only the places with at least this score.
    min_score: float = Field(default=0.25, gt=0, lt=1)
    # Whether its logits are raised after training, until it loses almost no validation sign.
    raise_recall: bool = True


class Options(Block):
    """The options of `signfinder` in params.yaml."""

    # The channels of the fine layers. The coarse layers have twice as many.
    width: int = Field(default=32, ge=4)
    # The lowest score of a proposal.
    min_score: float = Field(default=0.2, gt=0, lt=1)
    # The crops per epoch.
    crops: PositiveInt = 32_000
    # The scenes of each data set that an epoch cuts them from.
    scenes: PositiveInt = 256
    # The share of the crops that are aimed at a sign. Fine-tuning can afford more, because the
    # parent already knows backgrounds.
    sign_share: float = Field(default=0.35, gt=0, lt=1)
    # Whether signs of rare proportions, such as a few tall ones, are aimed at more often.
    balance_aspects: bool = False
    # How many of an epoch's scenes are searched for hard negatives before it.
    mined_scenes: int = Field(default=96, ge=0)
    # Above this score, a box with no label may be a sign that nobody labelled, and counts less.
    unlabelled_above: float = Field(default=1, gt=0, le=1)
    # A box with no label and a higher score is not mined. Mining would teach the network to miss
    # the very signs that a data set leaves unlabelled, such as rectangles in GTSDB.
    mine_up_to: float = Field(default=1, gt=0, le=1)
    # The share of the main network's crops that are made soft, flat and tinted, as in cheap video.
    soften: float = Field(default=0, ge=0, le=1)
    train: TrainParams = TrainParams(epochs=20, optimizer="muon", learning_rate=0.006, keep="last")
    # Whether each proposal is cut out and read again, which tightens its box.
    second_look: bool = False
    # Before that, a weak proposal must reach this score once it is centred. 0 keeps them all.
    screen: float = Field(default=0, ge=0, lt=1)
    # Without a scout, the main network reads the whole frame.
    scout: ScoutOptions | None = None


class Detector(NetworkDetector):
    """The main network, and a scout if the options ask for one."""

    input_shape = "1, 16*H, 16*W, 3"
    input_type = "float32"
    takes_mixed_scenes = True
    uses_classes = False
    has_int8 = True

    def __init__(self, options: Options) -> None:
        self.options = options
        self.net = Net(options.width, make_rngs(options.train.seed))
        if options.scout:
            self.scout = ScoutNet(options.scout.width, make_rngs(options.train.seed))

    def nets(self) -> dict[str, nnx.Module]:
        nets = super().nets()
        if self.options.scout:
            nets[SCOUT] = self.scout
        return nets

    def networks(self) -> dict[str, ForwardPass]:
        return {name: padded_pass(net) for name, net in self.nets().items()}

    def fit(self, data: TrainingData) -> None:
        from tsrflow.models.detectors.signfinder.scouting import train_scout
        from tsrflow.models.detectors.signfinder.task import DetectionTask

        data.train(self.net, DetectionTask(self, data), self.options.train)
        if self.options.scout:
            train_scout(self, data)

    def propose(self, image: np.ndarray) -> Proposals:
        return search(self.networks(), self.options.model_dump(), image)

    def search_whole(self, image: np.ndarray) -> Proposals:
        """Propose with the main network alone: no scout, and no second look."""
        return find_signs(padded_pass(self.net), image, self.options.min_score)

    def search_scouted(self, image: np.ndarray) -> Proposals:
        """Propose with the scout, if there is one, but with no second look."""
        return search(self.networks(), self.options.model_dump(exclude={"second_look"}), image)

    def mining_candidates(self, image: np.ndarray) -> np.ndarray:
        found = find_signs(padded_pass(self.net), image, _MINING_MIN_SCORE)
        return found.boxes[found.scores <= self.options.mine_up_to]
