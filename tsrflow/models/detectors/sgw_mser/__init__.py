"""Shao et al. 2018: stable regions of a Gabor edge map, sorted by a linear SVM on HOG features."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit

from tsrflow.core.imaging.boxes import centres, clipped, from_centres, iou, merge_overlaps, sides
from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Seed, SignShape
from tsrflow.core.process.progress import note, progress
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.svm import LinearSvm
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detectors.sgw_mser.hog import LENGTH, hog_features
from tsrflow.models.detectors.sgw_mser.mser import MSERS
from tsrflow.models.detectors.sgw_mser.regions import (
    RULE_SETS,
    Rules,
    gabor_map,
    sharpened,
    stable_regions,
)
from tsrflow.prepare.augmentation.degrade import Rng, degrade


class _Sieve(NamedTuple):
    floor: float  # the least margin that passes
    sharpness: float  # by which a merged box leans to its best part
    limit: int | None


_AS_FOUND, _SEEDS, _REFRAMED = _Sieve(-0.7, 2, None), _Sieve(-1.6, 3, 40), _Sieve(-1.1, 3, 40)
_SVM_COST = 0.1
_FIELD_SHARE, _DEGRADED_SHARE = 0.3, 0.3  # of the cropped signs
_OVERSIZE = 0.03  # of their boxes, since those that it finds tend to be small
_NUDGE = 0.08  # of a side
_SAME_SIGN_IOU = 0.5
_SIGN_IOU, _BACKGROUND_IOU = 0.7, 0.5
_RANDOM, _HARD = 100, 40  # negatives from each scene


class Options(Block):
    shapes: list[SignShape] = Field(default=["circle", "triangle"], min_length=1)
    gabor_map: bool = True  # off, MSER reads the grey image
    rules: Literal["gtsdb", "ctsd"] | Rules = Rules(
        height=(16, 140), width=(16, 140), fill=(0.1, 0.9), aspect=(0.75, 1.33)
    )
    mser: Literal["opencv", "own"] = "opencv"  # ours is faster, and its regions differ a little
    delta: PositiveInt = 4
    # Each region is also tried at these sizes: it is often the field inside a sign's rim.
    growths: list[PositiveFloat] = Field(default=[1.0, 1.35, 1.85], min_length=1)
    margin: float = Field(default=0.1, ge=0, le=0.5)  # round a box, that HOG sees too
    reframe: bool = False  # the likeliest boxes are tried again, a little moved and resized
    samples: int = Field(default=12_000, ge=100)  # cropped signs for the SVM
    seed: Seed = 0


def _around(boxes: np.ndarray) -> np.ndarray:
    """Each box at nine places and three sizes."""
    x, y, growth = _NUDGE * np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1)
    moves = np.stack([x - growth, y - growth, x + growth, y + growth], axis=1)
    return (boxes[:, None] + moves * np.tile(sides(boxes), 2)[:, None]).reshape(-1, 4)


class Detector(BaseDetector):
    def __init__(self, options: Options) -> None:
        self.options = options
        self.svm = LinearSvm(LENGTH, len(options.shapes))

    def _candidates(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Boxes, and the Gabor map. One map serves both MSER and HOG."""
        options = self.options
        with step("gabor"):
            grey = to_grey(image)
            edges = gabor_map(grey)
        with step("mser"):
            rules = RULE_SETS[options.rules] if isinstance(options.rules, str) else options.rules
            source = sharpened(edges) if options.gabor_map else grey
            boxes = stable_regions(
                source, rules, options.delta, options.growths, MSERS[options.mser]
            )
        return clipped(boxes, image), edges

    def propose(self, image: np.ndarray) -> Proposals:
        candidates, edges = self._candidates(image)
        if self.options.reframe:
            seeds, _, _ = self._best(edges, candidates, _SEEDS)
            boxes, margins, shapes = self._best(edges, clipped(_around(seeds), image), _REFRAMED)
            scores = expit(2 * margins + 1)
        else:
            boxes, margins, shapes = self._best(edges, candidates, _AS_FOUND)
            scores = expit(3 * margins)
        return Proposals(boxes, scores, [self.options.shapes[i] for i in shapes], candidates)

    def _best(self, edges: np.ndarray, boxes: np.ndarray, sieve: _Sieve) -> tuple[np.ndarray, ...]:
        """The boxes that the SVM passes, merged; and the margin and shape of the best in each."""
        with step("hog"):
            features = hog_features(edges, boxes, self.options.margin)
        with step("svm"):
            decisions = self.svm.decide(features)
        passed = decisions.max(axis=1) > sieve.floor
        margins, shapes = decisions[passed].max(axis=1), decisions[passed].argmax(axis=1)
        weights = np.exp(sieve.sharpness * margins)
        merged, kept, _ = merge_overlaps(boxes[passed], weights, _SAME_SIGN_IOU, sieve.limit)
        return merged, margins[kept], shapes[kept]

    def fit(self, lesson: TrainingData) -> None:
        """First on cropped signs and random regions; then on each third of the scenes' mistakes."""
        rng = np.random.default_rng(self.options.seed)
        shape_of = lesson.index_by_class(lesson.classes_by("shape", self.options.shapes))
        features, classes = self._cropped_signs(lesson, shape_of, rng)
        scenes = lesson.training.sample(self.options.samples // 20, rng)
        refits = {len(scenes) // 10, len(scenes) // 3, len(scenes) - 1}
        with progress(lesson.name, len(scenes)) as advance:
            for number, (pixels, signs, class_ids, _) in enumerate(scenes):
                boxes, edges = self._candidates(pixels)
                values, shapes = (
                    hog_features(edges, boxes, self.options.margin),
                    shape_of[class_ids],
                )
                overlaps = iou(boxes, signs[shapes >= 0])
                true, sign = np.nonzero(overlaps > _SIGN_IOU)
                false = np.flatnonzero(overlaps.max(axis=1, initial=0) < _BACKGROUND_IOU)
                if number <= min(refits):
                    false = rng.permutation(false)[:_RANDOM]
                else:
                    margins = self.svm.decide(values[false]).max(axis=1)
                    false = false[np.argsort(-margins)][: min((margins > -1.1).sum(), _HARD)]
                features += [values[true], values[false]]
                classes += [*shapes[shapes >= 0][sign], *[-1] * len(false)]
                if number in refits:
                    self.svm.fit(np.concatenate(features), np.array(classes), _SVM_COST)
                    note(f"{lesson.name}: fitted on {len(classes):,} examples")
                advance(1)

    def _cropped_signs(
        self, lesson: TrainingData, shape_of: np.ndarray, rng: Rng
    ) -> tuple[list[np.ndarray], list[int]]:
        """Signs of other shapes count as background, and so does the field within a rim."""
        features, classes = [], []
        for _ in range(self.options.samples):
            class_id, (pixels, box) = lesson.draw_sign(rng)
            middle = centres(box) + sides(box) * rng.normal(0, 0.03, 2)
            boxes = [from_centres(middle, sides(box) * np.exp(rng.normal(_OVERSIZE, 0.05, 2)))]
            classes.append(shape_of[class_id])
            if rng.random() < _FIELD_SHARE:
                middle = middle + sides(box) * (0, rng.uniform(0, 0.1))
                boxes.append(from_centres(middle, sides(box) * rng.uniform(0.6, 0.76)))
                classes.append(-1)
            if rng.random() < _DEGRADED_SHARE:
                pixels = degrade(pixels, rng, max(sides(box)))
            edges = gabor_map(to_grey(pixels))
            features.append(hog_features(edges, np.array(boxes), self.options.margin))
        return features, classes
