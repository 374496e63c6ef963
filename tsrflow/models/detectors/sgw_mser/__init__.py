"""The detector of Shao et al. 2018, in its four steps.

1. Simplified Gabor wavelets (SGW) turn the frame into a map of edge strengths.
2. MSER finds the maximally stable extremal regions of that map.
3. Rules of size, fill and aspect (the paper's Table 2) keep the regions that may be signs.
4. A linear SVM on HOG features gives each region its shape, or rejects it.
"""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit

from tsrflow.core.imaging.boxes import clipped, merge_overlaps, sides
from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Seed, SignShape
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.svm import LinearSvm
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detectors.sgw_mser.hog import Hog, hog_features
from tsrflow.models.detectors.sgw_mser.mser import MSERS
from tsrflow.models.detectors.sgw_mser.regions import (
    RULE_SETS,
    Rules,
    gabor_map,
    sharpened,
    stable_regions,
)


class _Selection(NamedTuple):
    """How the SVM's decision values select and merge boxes.

    Attributes:
        min_margin: A box passes if its decision value is above this.
        sharpness: The higher it is, the more a merged box leans towards its best member.
        limit: The largest number of merged boxes, if there is one.
    """

    min_margin: float
    sharpness: float
    limit: int | None


class _Verified(NamedTuple):
    """The merged boxes that the SVM passes, best first.

    Attributes:
        boxes: (M, 4).
        margins: The decision value of the best box in each, (M,).
        shapes: The index of that box's shape in `Options.shapes`, (M,).
        dropped_margin: The best decision value beyond the selection's limit, or minus infinity.
    """

    boxes: np.ndarray
    margins: np.ndarray
    shapes: np.ndarray
    dropped_margin: float


_WITHOUT_REFRAMING = _Selection(min_margin=-0.7, sharpness=2, limit=None)
# Reframing may rescue a badly framed sign, so its first pass is lenient.
_BEFORE_REFRAMING = _Selection(min_margin=-1.6, sharpness=3, limit=40)
_AFTER_REFRAMING = _Selection(min_margin=-1.1, sharpness=3, limit=40)
# Reframing moves each edge of a box in steps of this share of its side.
_REFRAMING_STEP = 0.08
# Boxes that overlap by more than this are on the same sign.
_SAME_SIGN_IOU = 0.5


class Options(Block):
    """The options of `sgw_mser` in params.yaml."""

    # The shapes that the SVM tells from background.
    shapes: list[SignShape] = Field(default=["circle", "triangle"], min_length=1)
    # If this is off, MSER reads the grey image instead (the paper's Table 3).
    gabor_map: bool = True
    # The name of one of the paper's sets of rules, or the limits themselves.
    rules: Literal["gtsdb", "ctsd"] | Rules = Rules(
        height=(16, 140), width=(16, 140), fill=(0.1, 0.9), aspect=(0.75, 1.33)
    )
    # "own" is this project's MSER. It is faster, and its regions differ a little from OpenCV's.
    mser: Literal["opencv", "own"] = "opencv"
    # The distance in grey levels between the thresholds that MSER compares.
    delta: PositiveInt = 4
    # A region that grows by more than this share between two thresholds is not stable.
    max_variation: PositiveFloat | None = None
    # Each region is tried at these sizes, because it is often only the field inside a sign's rim.
    growths: list[PositiveFloat] = Field(default=[1.0, 1.35, 1.85], min_length=1)
    hog: Hog = Hog()
    # The context that HOG sees around a box, as a share of its side.
    margin: float = Field(default=0.1, ge=0, le=0.5)
    # Whether the best boxes are tried again, slightly moved and resized.
    reframe: bool = False
    # The number of cropped signs that the SVM learns from.
    samples: int = Field(default=12_000, ge=100)
    seed: Seed = 0


class Detector(BaseDetector):
    """Proposes stable regions of the Gabor map. Only the SVM is learned."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.svm = LinearSvm(options.hog.length, len(options.shapes))

    def fit(self, data: TrainingData) -> None:
        from tsrflow.models.detectors.sgw_mser.training import train

        train(self, data)

    def candidates(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Run steps 1 to 3 on an RGB image.

        Returns:
            The boxes (N, 4), and the Gabor map (H, W), which HOG reads too.
        """
        options = self.options
        with step("gabor"):
            grey = to_grey(image)
            edges = gabor_map(grey)
        with step("mser"):
            rules = RULE_SETS[options.rules] if isinstance(options.rules, str) else options.rules
            source = sharpened(edges) if options.gabor_map else grey
            boxes = stable_regions(
                source,
                rules,
                options.delta,
                options.growths,
                MSERS[options.mser],
                options.max_variation,
            )
        return clipped(boxes, image), edges

    def propose(self, image: np.ndarray) -> Proposals:
        candidates, edges = self.candidates(image)
        if self.options.reframe:
            first = self._verify(edges, candidates, _BEFORE_REFRAMING)
            found = self._verify(edges, clipped(_reframed(first.boxes), image), _AFTER_REFRAMING)
            scores = _reframed_scores(found.margins)
            dropped_margin = max(first.dropped_margin, found.dropped_margin)
            would_pass = dropped_margin > _AFTER_REFRAMING.min_margin
            dropped_score = float(_reframed_scores(dropped_margin)) if would_pass else 0
        else:
            found = self._verify(edges, candidates, _WITHOUT_REFRAMING)
            scores = expit(3 * found.margins)
            dropped_score = 0
        shapes = [self.options.shapes[index] for index in found.shapes]
        return Proposals(found.boxes, scores, shapes, candidates, dropped_score)

    def _verify(self, edges: np.ndarray, boxes: np.ndarray, selection: _Selection) -> _Verified:
        """Run step 4, and merge the boxes that pass."""
        with step("hog"):
            features = hog_features(edges, boxes, self.options.margin, self.options.hog)
        with step("svm"):
            decisions = self.svm.decide(features)
        passes = decisions.max(axis=1) > selection.min_margin
        margins = decisions[passes].max(axis=1)
        shapes = decisions[passes].argmax(axis=1)
        weights = np.exp(selection.sharpness * margins)
        limit = selection.limit or len(margins)
        # One box beyond the limit shows what the limit costs.
        merged, kept, _ = merge_overlaps(boxes[passes], weights, _SAME_SIGN_IOU, limit + 1)
        dropped_margin = float(margins[kept[limit:]].max(initial=-np.inf))
        return _Verified(
            merged[:limit], margins[kept[:limit]], shapes[kept[:limit]], dropped_margin
        )


def _reframed_scores(margins: np.ndarray | float) -> np.ndarray:
    """Turn the decision values of reframed boxes into scores from 0 to 1."""
    return expit(2 * margins + 1)


def _reframed(boxes: np.ndarray) -> np.ndarray:
    """Return each of N boxes at nine positions and three sizes, (27 * N, 4)."""
    x, y, growth = _REFRAMING_STEP * np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1)
    moves = np.stack([x - growth, y - growth, x + growth, y + growth], axis=1)
    return (boxes[:, None] + moves * np.tile(sides(boxes), 2)[:, None]).reshape(-1, 4)
