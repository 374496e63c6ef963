"""The boxes that are looked at in a scene, beside its labels.

The detector's proposals and some hints show where a box may be missing. Displaced copies of the
labels and boxes at random places are made up, as examples of a bad box and of a box with no sign.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import (
    centres,
    clipped,
    from_centres,
    iou,
    share_inside,
    sides,
    suppress_overlaps,
)
from tsrflow.core.io.storage import read_json
from tsrflow.datasets.scenes import Scene
from tsrflow.inference.detectors import find_search
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.review.features import ONE_THREAD, shrunk
from tsrflow.review.hints import colour_spots, repeats

SAME_SIGN_IOU = 0.5
TOUCHING_IOU = 0.12  # a box that overlaps a sign this much shows enough of it to lead to it
IGNORED_SHARE = 0.5  # a box that lies this far within an ignore region is ignored with it
CONFIDENT_SCORE = 0.5
_MIN_PROPOSAL_SCORE = 0.15  # weaker ones are many, and hardly ever the only lead to a sign
_MAX_PROPOSALS = 6  # per search, beside two for each of the scene's labels
_SEARCHED_SIGN_SIZE = 20  # a large photo is shrunk until the set's small signs have this size
_FAINT_IMAGE_SIZE = 224
_FAINT_SCORE = 0.04
_DISPLACED_COPIES = 2  # per label
# A label that the detector missed gets more, as only these teach its looks. It also gets as many
# mirrored ones.
_DISPLACED_COPIES_IF_MISSED = 8
_MAX_LOG_SCALE = 0.75
_LOG_STRETCH_SIGMA = 0.2
_SHIFT_SIGMA = 0.17  # as a share of the box's sides


class Origin(IntEnum):
    """Where a box comes from."""

    LABEL = 0
    PROPOSAL = 1
    FAINT = 2  # a faint response of the detector, in a scene with no label
    HINT = 3  # a colourful spot, or a repeat of a labelled sign
    DISPLACED = 4
    MIRRORED = 5  # a displaced copy, which is described as if the scene were mirrored
    RANDOM = 6


@dataclass(frozen=True)
class SignSizes:
    """The sizes of a data set's labelled signs, as shares of their images' longer sides.

    Attributes:
        shapes: (N, 2) each sign's width and height.
        small: The longer side of its small signs. Only 2 % are smaller.
    """

    shapes: np.ndarray
    small: float

    @classmethod
    def of(cls, signs: pl.DataFrame) -> Self:
        """Measure the rows of `Tables.signs()`."""
        longer_side = pl.max_horizontal("width", "height")
        shapes = signs.select(
            (pl.col("x2") - pl.col("x1")) / longer_side, (pl.col("y2") - pl.col("y1")) / longer_side
        ).to_numpy()
        return cls(shapes, small=float(np.quantile(shapes.max(axis=1), 0.02)))


class Searcher:
    """Runs an exported detector on one thread."""

    def __init__(self, folder: Path) -> None:
        detector = OnnxDetector(folder, ONE_THREAD)
        self._search = partial(find_search(detector.architecture), detector.networks)
        stored = read_json(folder / "model.json")["options"]
        self._options = stored | {"min_score": max(stored["min_score"], _MIN_PROPOSAL_SCORE)}
        self._faint_options = stored | {
            "min_score": _FAINT_SCORE,
            "scout": None,
            "second_look": False,
        }

    def proposals(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the detector's (N, 4) boxes and (N,) scores."""
        found = self._search(self._options, pixels)
        return found.boxes, found.scores

    def faint_responses(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for a small copy of the scene, at a far lower threshold."""
        image, factors = shrunk(pixels, _FAINT_IMAGE_SIZE)
        found = self._search(self._faint_options, image)
        return found.boxes * factors, found.scores


@dataclass(frozen=True)
class Candidates:
    """N boxes in one scene, or in all scenes.

    Attributes:
        boxes: (N, 4).
        origins: (N,) values of `Origin`.
        scores: (N,) the detector's, or 0.
        rows: (N,) the row in `Dataset.boxes` of the label that each overlaps most, or -1.
        overlaps: (N,) the IoU with that label.
        insides: (N,) the largest share of each that lies within one label.
    """

    boxes: np.ndarray
    origins: np.ndarray
    scores: np.ndarray
    rows: np.ndarray
    overlaps: np.ndarray
    insides: np.ndarray


def find_candidates(
    scene: Scene, searchers: list[Searcher], sizes: SignSizes, rng: np.random.Generator
) -> Candidates:
    """Return a scene's labels, in their order, followed by all its other boxes to look at."""
    labels = scene.boxes.astype(float)
    boxes, scores = _best(*_proposals(scene.pixels, searchers, sizes), scene, sizes)
    parts = {Origin.LABEL: (labels, np.zeros(len(labels))), Origin.PROPOSAL: (boxes, scores)}

    overlaps = iou(labels, boxes[scores >= CONFIDENT_SCORE])
    is_missed = overlaps.max(axis=1, initial=0) < SAME_SIGN_IOU
    if not len(labels):
        parts[Origin.FAINT] = _best(*searchers[0].faint_responses(scene.pixels), scene, sizes)
    if is_missed.any() or not len(labels):  # its signs may be of a kind that the detector lacks
        of_labels = [repeats(scene.pixels, box) for box in labels[is_missed]]
        hints = _usable(np.concatenate([colour_spots(scene.pixels), *of_labels]), scene)
        parts[Origin.HINT] = hints, np.zeros(len(hints))

    copies = np.where(is_missed, _DISPLACED_COPIES_IF_MISSED, _DISPLACED_COPIES)
    random = from_centres(
        rng.random(2) * scene.pixels.shape[1::-1],
        rng.choice(sizes.shapes) * max(scene.pixels.shape[:2]),
    )
    made_up = {
        Origin.DISPLACED: _displaced(np.repeat(labels, copies, axis=0), rng),
        Origin.MIRRORED: _displaced(np.repeat(labels, copies * is_missed, axis=0), rng),
        Origin.RANDOM: random[None],
    }
    for origin, boxes in made_up.items():
        boxes = _usable(boxes, scene)
        parts[origin] = boxes, np.zeros(len(boxes))

    boxes = np.concatenate([boxes for boxes, _ in parts.values()])
    # A first column for "no label" wins wherever a box overlaps none.
    overlaps = np.hstack([np.zeros((len(boxes), 1)), iou(boxes, labels)])
    np.fill_diagonal(overlaps[:, 1:], 2)  # of two labels with one box, each keeps its own row
    return Candidates(
        boxes=boxes,
        origins=np.repeat(list(parts), [len(scores) for _, scores in parts.values()]),
        scores=np.concatenate([scores for _, scores in parts.values()]),
        rows=np.append(-1, scene.rows)[overlaps.argmax(axis=1)],
        overlaps=overlaps.max(axis=1).clip(max=1),
        insides=share_inside(boxes, labels),
    )


def _proposals(
    pixels: np.ndarray, searchers: list[Searcher], sizes: SignSizes
) -> tuple[np.ndarray, np.ndarray]:
    """Search at the scale of the set's signs. Of two boxes on one sign, the surer one stays."""
    image, factors = shrunk(pixels, _SEARCHED_SIGN_SIZE / sizes.small)
    found = [searcher.proposals(image) for searcher in searchers]
    boxes, scores = map(np.concatenate, zip(*found, strict=True))
    kept = suppress_overlaps(boxes, scores, SAME_SIGN_IOU)
    return boxes[kept] * factors, scores[kept]


def _usable(boxes: np.ndarray, scene: Scene) -> np.ndarray:
    """Clip (N, 4) boxes to the scene, and drop those that are then empty or ignored."""
    boxes = clipped(boxes, scene.pixels)
    boxes = boxes[(sides(boxes) >= 1).all(axis=1)]
    return boxes[share_inside(boxes, scene.regions) < IGNORED_SHARE]


def _best(
    boxes: np.ndarray, scores: np.ndarray, scene: Scene, sizes: SignSizes
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the best proposals that are off the ignore regions, and not too small for the set."""
    smallest = 0.5 * sizes.small * max(scene.pixels.shape[:2])
    is_kept = (sides(boxes).max(axis=1) >= smallest) & (
        share_inside(boxes, scene.regions) < IGNORED_SHARE
    )
    order = np.argsort(-scores, kind="stable")
    order = order[is_kept[order]]
    # However many signs are unlabelled, every confident proposal stays.
    count = max(_MAX_PROPOSALS + 2 * len(scene.boxes), (scores[order] >= CONFIDENT_SCORE).sum())
    return boxes[order[:count]], scores[order[:count]]


def _displaced(boxes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Scale, stretch and shift (N, 4) boxes at random."""
    log_scales = rng.uniform(-_MAX_LOG_SCALE, _MAX_LOG_SCALE, (len(boxes), 1))
    log_scales = log_scales + rng.normal(0, _LOG_STRETCH_SIGMA, (len(boxes), 2))
    shifts = rng.normal(0, _SHIFT_SIGMA, (len(boxes), 2)) * sides(boxes)
    return from_centres(centres(boxes) + shifts, sides(boxes) * np.exp(log_scales))
