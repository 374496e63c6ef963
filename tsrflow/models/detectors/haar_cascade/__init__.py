"""Triki et al. 2023: a Viola-Jones cascade of Haar features for each category of sign."""

from pathlib import Path
from typing import Literal

import cv2
import jax.numpy as jnp
import numpy as np
from flax import nnx
from pydantic import Field, PositiveInt

from tsrflow.core.imaging.boxes import clipped
from tsrflow.core.io.storage import write_text
from tsrflow.core.params.base import Block
from tsrflow.core.params.schema import Name, Seed
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.stopwatch import step
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.windows import Window, levels, pool_windows, to_grey
from tsrflow.models.detectors.haar_cascade.cascade import Cascade, integrals, search
from tsrflow.models.detectors.haar_cascade.opencv_xml import cascade_xml
from tsrflow.training.weights import Fitted

MARGIN = 1
ROW_STEP = 2
_MAX_PROPOSALS = 16
_USUAL_MARGIN = 1.45  # of a passed window, in each stage
_CLAHE_CLIP, _CLAHE_TILES = 2.5, (12, 8)
TONES = np.rint(255 * (np.arange(256) / 255) ** 0.55).astype(np.uint8)


class Options(Block):
    categories: list[Name] = Field(
        default=["prohibitory", "danger", "mandatory", "other"], min_length=1
    )
    stages: list[PositiveInt] = Field(  # the stumps of each
        default=[14, 22, 32, 48, 64, 80, 100, 120, 150], min_length=1
    )
    hit_rate: float = Field(default=0.975, gt=0.5, le=1)  # of each stage, on single windows
    max_pass: float = Field(default=0.3, gt=0, le=1)  # of its negatives, whatever the hit rate
    step: float = Field(default=1.2, gt=1.02, le=2)  # between the pyramid's levels
    column_step: int = Field(default=1, ge=1, le=4)  # between windows
    margins: Literal["last", "all"] = "last"  # the stages by whose margins a window is ranked
    features: int = Field(default=2000, ge=10)  # drawn at random for each stage to choose from
    samples: int = Field(default=4000, ge=100)  # signs, and negatives, for each stage
    seed: Seed = 0


class StoredCascade(nnx.Module):
    def __init__(self) -> None:
        self.size = Fitted(jnp.zeros(2, jnp.int32))
        self.features = Fitted(jnp.zeros((0, 3, 5), jnp.int32))
        self.stumps = Fitted(jnp.zeros((0, 3)))
        self.ends = Fitted(jnp.zeros(0, jnp.int32))
        self.thresholds = Fitted(jnp.zeros(0))

    def assign(self, cascade: Cascade) -> None:
        for name, value in cascade._asdict().items():
            getattr(self, name).set_value(jnp.asarray(value, getattr(self, name).dtype))

    def cascade(self) -> Cascade:
        return Cascade(*(np.asarray(getattr(self, name).get_value()) for name in Cascade._fields))


def equalised(image: np.ndarray) -> np.ndarray:
    """The grey image that the cascades read. Unlifted, dim signs fail OpenCV's test of contrast."""
    return cv2.createCLAHE(_CLAHE_CLIP, _CLAHE_TILES).apply(cv2.LUT(to_grey(image), TONES))


class Detector(BaseDetector):
    def __init__(self, options: Options) -> None:
        self.options = options
        self.largest = nnx.Variable(jnp.ones(1))
        self.stored = nnx.List([StoredCascade() for _ in options.categories])

    def fit(self, lesson: TrainingData) -> None:
        from tsrflow.models.detectors.haar_cascade.training import train

        train(self, lesson)

    def cascades(self) -> dict[str, Cascade]:
        """By category, for those that had signs to learn from."""
        pairs = zip(self.options.categories, self.stored, strict=True)
        return {name: stored.cascade() for name, stored in pairs if stored.ends.size}

    def levels(self, image: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        largest = float(np.asarray(self.largest.get_value())[0])
        return list(levels(equalised(image), largest, self.options.step))

    def windows(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The boxes that any cascade passes, and how clearly it does."""
        with step("pyramid"):
            pyramid = self.levels(image)
        cascades, sums_margins = self.cascades().values(), self.options.margins == "all"
        boxes, strengths = [np.empty((0, 4))], [np.empty(0)]
        for level, factors in pyramid:
            with step("integrals"):
                tables = integrals(level, self.options.column_step)
            for cascade in cascades:
                with step("search"):
                    hits = search(tables, cascade, ROW_STEP, sums_margins)
                boxes.append(Window(cascade.size[0], cascade.size[1], MARGIN).boxes(hits) * factors)
                usual = _USUAL_MARGIN * len(cascade.ends)
                strengths.append(
                    (hits.scores / usual) ** 3 if sums_margins else 0.2 + hits.scores / 4
                )
        return np.concatenate(boxes), np.concatenate(strengths)

    def propose(self, image: np.ndarray) -> Proposals:
        windows = self.windows(image)
        with step("boxes"):
            merged, scores, _ = pool_windows(*windows)
        return Proposals(clipped(merged, image)[:_MAX_PROPOSALS], scores[:_MAX_PROPOSALS])

    def save_extras(self, folder: Path) -> None:
        for category, cascade in self.cascades().items():
            write_text(folder / f"{category}.xml", cascade_xml(cascade))
