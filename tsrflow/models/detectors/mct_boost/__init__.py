"""Lim et al. 2017: boosted tables of census codes at landmark pixels, verified by an RBF SVM."""

from collections.abc import Iterator
from typing import Literal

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
from tsrflow.models.detection.windows import Hits, Window, levels, pool_windows, to_grey
from tsrflow.models.detectors.mct_boost.census import census, code_histograms
from tsrflow.models.detectors.mct_boost.search import Backend, Landmarks, search
from tsrflow.training.weights import Fitted

MARGIN = 2
_SVM_SIDE = 28
_MAX_CANDIDATES = 40


class Options(Block):
    shapes: list[SignShape] = Field(default=["circle", "triangle"], min_length=1)
    bits: Literal[8, 9] = 8
    landmarks: PositiveInt | None = 160  # None gives every pixel of the window a table
    svm: bool = True
    svm_floor: float = Field(default=-1.0, allow_inf_nan=False)  # the least margin that passes
    svm_ranks: bool = True  # off, its margin is no part of a box's score
    step: float = Field(default=1.2, gt=1.02, le=2)  # between the pyramid's levels
    search: Backend = "auto"
    samples: int = Field(default=20_000, ge=200)  # signs, and negatives from each round
    rounds: PositiveInt = 4  # of mining
    seed: Seed = 0


class StrongClassifier(nnx.Module):
    def __init__(self) -> None:
        self.size = nnx.Variable(jnp.zeros(2, jnp.int32))
        self.places = Fitted(jnp.zeros((2, 0), jnp.int32))
        self.tables = Fitted(jnp.zeros((0, 0)))
        self.floors = Fitted(jnp.zeros(0))

    def assign(self, landmarks: Landmarks) -> None:
        self.size[...] = jnp.array(landmarks[:2], jnp.int32)
        self.places.set_value(jnp.array([landmarks.x, landmarks.y], jnp.int32))
        self.tables.set_value(jnp.asarray(landmarks.tables))
        self.floors.set_value(jnp.asarray(landmarks.floors))

    def landmarks(self) -> Landmarks:
        size, places, tables, floors = (
            np.asarray(v.get_value()) for v in (self.size, self.places, self.tables, self.floors)
        )
        return Landmarks(int(size[0]), int(size[1]), places[0], places[1], tables, floors)


class Detector(BaseDetector):
    def __init__(self, options: Options) -> None:
        self.options = options
        self.largest = nnx.Variable(jnp.ones(1))
        self.strong = nnx.List([StrongClassifier() for _ in options.shapes])
        self.svm = RbfSvm(4 * 2**options.bits, len(options.shapes))

    def fit(self, lesson: TrainingData) -> None:
        from tsrflow.models.detectors.mct_boost.training import train

        train(self, lesson)

    def code_levels(self, image: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        with step("pyramid"):
            largest = float(np.asarray(self.largest.get_value())[0])
            scaled = list(levels(to_grey(image), largest, self.options.step))
        for level, factors in scaled:
            with step("census"):
                codes = census(level, self.options.bits)
            yield codes, factors

    def candidates(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the window search finds: boxes, scores, and the index of each one's shape."""
        trained = [(i, one.landmarks()) for i, one in enumerate(self.strong) if one.floors.size]
        boxes, strengths, shapes = [np.empty((0, 4))], [np.empty(0)], [np.empty(0, int)]
        for codes, factors in self.code_levels(image):
            for index, landmarks in trained:
                with step("search"):
                    hits: Hits = search(codes, landmarks, self.options.search)
                boxes.append(Window(*landmarks[:2], MARGIN).boxes(hits) * factors)
                strengths.append(0.2 + (hits.scores - landmarks.floors[-1]) / 6)
                shapes.append(np.full(len(hits.x), index))
        with step("boxes"):
            merged, scores, kept = pool_windows(np.concatenate(boxes), np.concatenate(strengths))
        found = clipped(merged, image), scores, np.concatenate(shapes)[kept]
        return found[0][:_MAX_CANDIDATES], found[1][:_MAX_CANDIDATES], found[2][:_MAX_CANDIDATES]

    def suspects(self, image: np.ndarray) -> np.ndarray:
        return self.candidates(image)[0]

    def features(self, image: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        bits = self.options.bits
        patches = (to_grey(cut_square(image, box, 0.1, _SVM_SIDE)) for box in boxes)
        rows = [code_histograms(census(patch, bits), 2**bits) for patch in patches]
        return np.array(rows, np.float32).reshape(-1, 4 * 2**bits)

    def propose(self, image: np.ndarray) -> Proposals:
        boxes, scores, shapes = self.candidates(image)
        kept = np.ones(len(boxes), bool)
        if self.options.svm:
            with step("svm"):
                decisions = self.svm.decide(self.features(image, boxes))
            shapes, margins = decisions.argmax(axis=1), decisions.max(axis=1)
            kept = margins > self.options.svm_floor
            scores = scores * expit(2 * margins + 1) if self.options.svm_ranks else scores
        names = [self.options.shapes[index] for index in shapes[kept]]
        return Proposals(boxes[kept], scores[kept], names, boxes)
