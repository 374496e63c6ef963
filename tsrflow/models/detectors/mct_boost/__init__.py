"""The detector of Lim et al. 2017, in its three steps.

1. The modified census transform (MCT) turns each pixel into a code that light does not change.
2. AdaBoost scores every window of a pyramid by the codes at a few landmark pixels.
3. An RBF SVM on histograms of the codes gives each candidate its shape, or rejects it.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from pydantic import Field, PositiveInt
from scipy.special import expit

from tsrflow.core.imaging.boxes import clipped
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Seed, SignShape
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.svm import RbfSvm
from tsrflow.models.detection.windows import Level, Window, levels, merge_windows, to_grey
from tsrflow.models.detectors.mct_boost.census import census, code_histograms
from tsrflow.models.detectors.mct_boost.search import Backend, Landmarks, search
from tsrflow.training.weights import Fitted

# The pixels between a sign and each edge of its window.
MARGIN = 2
# The SVM sees each box at this size, with this share of its side added all round.
_SVM_SIDE = 28
_SVM_MARGIN = 0.1
_MAX_CANDIDATES = 40


class Options(Block):
    """The options of `mct_boost` in params.yaml."""

    # Each shape gets a window and a strong classifier.
    shapes: list[SignShape] = Field(default=["circle", "triangle"], min_length=1)
    # The length of a census code. The ninth bit is the centre pixel's.
    bits: Literal[8, 9] = 8
    # The number of landmark pixels. With None, every pixel of the window is one (Table 7).
    landmarks: PositiveInt | None = 160
    # Whether the SVM verifies the candidates (Table 6).
    svm: bool = True
    # A candidate passes if the SVM's decision value is above this.
    svm_floor: float = Field(default=-1.0, allow_inf_nan=False)
    # Whether that decision value is also part of the candidate's score.
    svm_ranks: bool = True
    # The factor between the pyramid's levels.
    step: float = Field(default=1.2, gt=1.02, le=2)
    # "auto" searches with Numba on a CPU, and with JAX on other devices.
    search: Backend = "auto"
    # The number of positives, and of new negatives per round of mining.
    samples: int = Field(default=20_000, ge=200)
    # The rounds of hard-negative mining.
    rounds: PositiveInt = 4
    seed: Seed = 0


class Candidates(NamedTuple):
    """What the window search finds, best first.

    Attributes:
        boxes: The merged windows, (N, 4).
        scores: Their scores from 0 to 1, (N,).
        shapes: The index of each one's shape in `Options.shapes`, (N,).
        dropped_score: The best score of the windows beyond the limit of candidates, or 0.
    """

    boxes: np.ndarray
    scores: np.ndarray
    shapes: np.ndarray
    dropped_score: float


class StrongClassifier(nnx.Module):
    """One shape's `Landmarks` as NNX variables, so that they are saved as weights."""

    def __init__(self) -> None:
        self.size = nnx.Variable(jnp.zeros(2, jnp.int32))
        self.places = Fitted(jnp.zeros((2, 0), jnp.int32))
        self.tables = Fitted(jnp.zeros((0, 0)))
        self.floors = Fitted(jnp.zeros(0))

    def assign(self, landmarks: Landmarks) -> None:
        """Replace the stored arrays with those of `landmarks`."""
        self.size[...] = jnp.array([landmarks.width, landmarks.height], jnp.int32)
        self.places.set_value(jnp.array([landmarks.x, landmarks.y], jnp.int32))
        self.tables.set_value(jnp.asarray(landmarks.tables))
        self.floors.set_value(jnp.asarray(landmarks.floors))

    def landmarks(self) -> Landmarks:
        """Return the stored classifier in NumPy arrays. Before training, it has no landmark."""
        width, height = np.asarray(self.size.get_value()).tolist()
        x, y = np.asarray(self.places.get_value())
        tables = np.asarray(self.tables.get_value())
        floors = np.asarray(self.floors.get_value())
        return Landmarks(width, height, x, y, tables, floors)


class Detector(BaseDetector):
    """One strong classifier per shape, and the SVM that verifies their candidates."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.largest = nnx.Variable(jnp.ones(1))  # the scale of the pyramid's first level
        self.strong = nnx.List([StrongClassifier() for _ in options.shapes])
        self.svm = RbfSvm(features=4 * 2**options.bits, classes=len(options.shapes))

    def fit(self, data: TrainingData) -> None:
        from tsrflow.models.detectors.mct_boost.training import train

        train(self, data)

    def code_levels(self, image: np.ndarray) -> Iterator[Level]:
        """Step 1: yield each level of an RGB image's pyramid as census codes."""
        with step("pyramid"):
            largest = float(np.asarray(self.largest.get_value())[0])
            pyramid = list(levels(to_grey(image), largest, self.options.step))
        for level, factors in pyramid:
            with step("census"):
                codes = census(level, self.options.bits)
            yield codes, factors

    def candidates(self, image: np.ndarray) -> Candidates:
        """Step 2: search an RGB image with each strong classifier, and merge the windows."""
        trained = {i: one.landmarks() for i, one in enumerate(self.strong) if one.floors.size}
        boxes = [np.empty((0, 4))]
        strengths = [np.empty(0)]
        shapes = [np.empty(0, int)]
        for codes, factors in self.code_levels(image):
            for shape, landmarks in trained.items():
                with step("search"):
                    hits = search(codes, landmarks, self.options.search)
                window = Window(landmarks.width, landmarks.height, MARGIN)
                boxes.append(window.boxes(hits) * factors)
                strengths.append(0.2 + (hits.scores - landmarks.floors[-1]) / 6)
                shapes.append(np.full(len(hits.x), shape))
        with step("boxes"):
            merged, scores, kept = merge_windows(np.concatenate(boxes), np.concatenate(strengths))
        return Candidates(
            boxes=clipped(merged, image)[:_MAX_CANDIDATES],
            scores=scores[:_MAX_CANDIDATES],
            shapes=np.concatenate(shapes)[kept][:_MAX_CANDIDATES],
            dropped_score=scores[_MAX_CANDIDATES:].max(initial=0),
        )

    def svm_features(self, image: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Step 3's input: four histograms of codes for each of N boxes, (N, 4 * 2**bits)."""
        bits = self.options.bits
        patches = (to_grey(cut_square(image, box, _SVM_MARGIN, _SVM_SIDE)) for box in boxes)
        rows = [code_histograms(census(patch, bits), 2**bits) for patch in patches]
        return np.array(rows, np.float32).reshape(-1, 4 * 2**bits)

    def propose(self, image: np.ndarray) -> Proposals:
        boxes, scores, shapes, dropped_score = self.candidates(image)
        passes = np.ones(len(boxes), bool)
        if self.options.svm:
            with step("svm"):
                decisions = self.svm.decide(self.svm_features(image, boxes))
            shapes = decisions.argmax(axis=1)
            margins = decisions.max(axis=1)
            passes = margins > self.options.svm_floor
            if self.options.svm_ranks:
                scores = scores * expit(2 * margins + 1)
        shape_names = [self.options.shapes[index] for index in shapes[passes]]
        # Where the SVM rejects even the last candidate, the weaker ones are taken for background.
        if not passes[-1:].any():
            dropped_score = 0
        return Proposals(boxes[passes], scores[passes], shape_names, boxes, dropped_score)

    def mining_candidates(self, image: np.ndarray) -> np.ndarray:
        return self.candidates(image).boxes
