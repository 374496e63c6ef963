"""The detector of Triki et al. 2023: a Viola-Jones cascade of Haar features per sign category."""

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
from tsrflow.models.detection.windows import Level, Window, levels, merge_windows, to_grey
from tsrflow.models.detectors.haar_cascade.cascade import Cascade, integrals, search
from tsrflow.models.detectors.haar_cascade.opencv_xml import cascade_xml
from tsrflow.training.weights import Fitted

# The pixels between a sign and each edge of its window.
MARGIN = 1
# The search skips every other row.
ROW_STEP = 2
# A look-up table that brightens grey levels with a gamma of 0.55.
GAMMA_TABLE = np.rint(255 * (np.arange(256) / 255) ** 0.55).astype(np.uint8)
_CLAHE_CLIP = 2.5
_CLAHE_TILES = (12, 8)
_MAX_PROPOSALS = 16
# By how much an accepted window usually clears each stage's threshold.
_USUAL_STAGE_MARGIN = 1.45


class Options(Block):
    """The options of `haar_cascade` in params.yaml."""

    # Each category gets a cascade.
    categories: list[Name] = Field(
        default=["prohibitory", "danger", "mandatory", "other"], min_length=1
    )
    # The number of stumps in each stage.
    stages: list[PositiveInt] = Field(default=[14, 22, 32, 48, 64, 80, 100, 120, 150], min_length=1)
    # The share of windows on signs that each stage should pass.
    hit_rate: float = Field(default=0.975, gt=0.5, le=1)
    # The share of its negatives that a stage may pass. This limit overrides `hit_rate`.
    max_pass: float = Field(default=0.3, gt=0, le=1)
    # The factor between the pyramid's levels.
    step: float = Field(default=1.2, gt=1.02, le=2)
    # The horizontal distance between windows, in pixels of a level.
    column_step: int = Field(default=1, ge=1, le=4)
    # Whether a window is ranked by its margin in the last stage, or by the sum over all stages.
    margins: Literal["last", "all"] = "last"
    # The number of random features that each stage chooses from.
    features: int = Field(default=2000, ge=10)
    # The number of positives, and of negatives, per stage.
    samples: int = Field(default=4000, ge=100)
    seed: Seed = 0


class StoredCascade(nnx.Module):
    """The arrays of a `Cascade` as NNX variables, so that they are saved as weights."""

    def __init__(self) -> None:
        self.size = Fitted(jnp.zeros(2, jnp.int32))
        self.features = Fitted(jnp.zeros((0, 3, 5), jnp.int32))
        self.stumps = Fitted(jnp.zeros((0, 3)))
        self.ends = Fitted(jnp.zeros(0, jnp.int32))
        self.thresholds = Fitted(jnp.zeros(0))

    def assign(self, cascade: Cascade) -> None:
        """Replace the stored arrays with those of `cascade`."""
        for name, value in cascade._asdict().items():
            variable = getattr(self, name)
            variable.set_value(jnp.asarray(value, variable.dtype))

    def cascade(self) -> Cascade:
        """Return the stored cascade in NumPy arrays. Before training, it has no stage."""
        return Cascade(*(np.asarray(getattr(self, name).get_value()) for name in Cascade._fields))


def equalised(image: np.ndarray) -> np.ndarray:
    """Return the grey image (H, W) that the cascades read, after a gamma and CLAHE.

    OpenCV rejects windows of low contrast, and dim signs would fail that test without these.
    """
    return cv2.createCLAHE(_CLAHE_CLIP, _CLAHE_TILES).apply(cv2.LUT(to_grey(image), GAMMA_TABLE))


class Detector(BaseDetector):
    """Runs every category's cascade over a pyramid, and merges the windows that they accept."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.largest = nnx.Variable(jnp.ones(1))  # the scale of the pyramid's first level
        self.stored = nnx.List([StoredCascade() for _ in options.categories])

    def fit(self, data: TrainingData) -> None:
        from tsrflow.models.detectors.haar_cascade.training import train

        train(self, data)

    def cascades(self) -> dict[str, Cascade]:
        """Return the cascade of each category that had signs to learn from."""
        pairs = zip(self.options.categories, self.stored, strict=True)
        return {name: stored.cascade() for name, stored in pairs if stored.ends.size}

    def levels(self, image: np.ndarray) -> list[Level]:
        """Return the pyramid of equalised grey levels for an RGB image."""
        largest = float(np.asarray(self.largest.get_value())[0])
        return list(levels(equalised(image), largest, self.options.step))

    def windows(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the boxes (N, 4) that any cascade accepts, unmerged, and their strengths (N,)."""
        with step("pyramid"):
            pyramid = self.levels(image)
        cascades = self.cascades().values()
        sum_margins = self.options.margins == "all"
        boxes = [np.empty((0, 4))]
        strengths = [np.empty(0)]
        for level, factors in pyramid:
            with step("integrals"):
                tables = integrals(level, self.options.column_step)
            for cascade in cascades:
                with step("search"):
                    hits = search(tables, cascade, ROW_STEP, sum_margins)
                width, height = cascade.size
                boxes.append(Window(width, height, MARGIN).boxes(hits) * factors)
                if sum_margins:
                    usual_sum = _USUAL_STAGE_MARGIN * len(cascade.ends)
                    strengths.append((hits.scores / usual_sum) ** 3)
                else:
                    strengths.append(0.2 + hits.scores / 4)
        return np.concatenate(boxes), np.concatenate(strengths)

    def propose(self, image: np.ndarray) -> Proposals:
        boxes, strengths = self.windows(image)
        with step("boxes"):
            merged, scores, _ = merge_windows(boxes, strengths)
        return Proposals(
            clipped(merged, image)[:_MAX_PROPOSALS],
            scores[:_MAX_PROPOSALS],
            dropped_score=scores[_MAX_PROPOSALS:].max(initial=0),
        )

    def save_extras(self, folder: Path) -> None:
        """Write each cascade as CATEGORY.xml, which `cv2.CascadeClassifier` loads."""
        for category, cascade in self.cascades().items():
            write_text(folder / f"{category}.xml", cascade_xml(cascade))
