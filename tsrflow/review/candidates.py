"""The boxes that are looked at in a scene, beside its labels.

The detector's proposals show where a box may be missing. Displaced copies of the labels and boxes
at random places are made up, as examples of what a bad box and a box with no sign look like.
"""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import centres, clipped, from_centres, iou, share_inside, sides
from tsrflow.core.imaging.pyramid import resized
from tsrflow.core.io.storage import read_json
from tsrflow.datasets.scenes import Scene
from tsrflow.inference.detectors import find_search
from tsrflow.inference.loading.runtime import OnnxDetector
from tsrflow.review.features import ONE_THREAD

SAME_SIGN_IOU = 0.5
TOUCHING_IOU = 0.12  # a box that overlaps a sign this much shows enough of it to lead to it
IGNORED_SHARE = 0.5  # a box that lies this far within an ignore region is ignored with it
CONFIDENT_SCORE = 0.5
_MAX_PROPOSALS = 6  # per search, beside two for each of the scene's labels
_SEARCHED_SIGN_SIZE = 20  # a large photo is shrunk until the set's small signs have this size
_HINT_IMAGE_SIZE = 224
_HINT_SCORE = 0.04
_DISPLACED_COPIES = 2  # per label
_DISPLACED_COPIES_IF_MISSED = (
    8  # of a label that the detector missed, as only these teach its looks
)
_MAX_LOG_SCALE = 0.75
_LOG_STRETCH_SIGMA = 0.2
_SHIFT_SIGMA = 0.17  # as a share of the box's sides


class Origin(IntEnum):
    """Where a box comes from."""

    LABEL = 0
    PROPOSAL = 1
    HINT = 2  # a faint response of the detector, as to one lamp of a traffic light
    DISPLACED = 3
    RANDOM = 4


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
    """Runs an exported detector at the scale of a data set's signs."""

    def __init__(self, folder: Path) -> None:
        self._detector = OnnxDetector(folder, ONE_THREAD)
        self._search = find_search(self._detector.architecture)
        options = read_json(folder / "model.json")["options"]
        self._hint_options = options | {
            "min_score": _HINT_SCORE,
            "scout": None,
            "second_look": False,
        }

    def proposals(self, pixels: np.ndarray, sizes: SignSizes) -> tuple[np.ndarray, np.ndarray]:
        """Return the detector's (N, 4) boxes and (N,) scores."""
        image, factors = _shrunk(pixels, _SEARCHED_SIGN_SIZE / sizes.small)
        found = self._detector.propose(image)
        return found.boxes * factors, found.scores

    def hints(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the same for a small copy of the scene, at a far lower threshold."""
        image, factors = _shrunk(pixels, _HINT_IMAGE_SIZE)
        found = self._search(self._detector.networks, self._hint_options, image)
        return found.boxes * factors, found.scores


def _shrunk(pixels: np.ndarray, longer_side: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a copy of at most that size, and the factors (4,) that scale its boxes back."""
    size = np.array(pixels.shape[1::-1])
    small = np.maximum(np.rint(size * min(1, longer_side / size.max())), 1).astype(int)
    return resized(pixels, *small), np.tile(size / small, 2)


@dataclass(frozen=True)
class Candidates:
    """N boxes in one scene, or in all scenes.

    Attributes:
        boxes: (N, 4).
        origins: (N,) values of `Origin`.
        scores: (N,) the detector's, or 0.
        rows: (N,) the row in `Dataset.boxes` of the label that each overlaps most, or -1.
        overlaps: (N,) the IoU with that label.
    """

    boxes: np.ndarray
    origins: np.ndarray
    scores: np.ndarray
    rows: np.ndarray
    overlaps: np.ndarray


def find_candidates(
    scene: Scene, searcher: Searcher, sizes: SignSizes, rng: np.random.Generator
) -> Candidates:
    """Return a scene's labels, in their order, followed by all its other boxes to look at."""
    labels = scene.boxes.astype(float)
    boxes, scores = _best(*searcher.proposals(scene.pixels, sizes), scene, sizes)
    parts = {Origin.LABEL: (labels, np.zeros(len(labels))), Origin.PROPOSAL: (boxes, scores)}

    overlaps = iou(labels, boxes[scores >= CONFIDENT_SCORE])
    is_missed = overlaps.max(axis=1, initial=0) < SAME_SIGN_IOU
    if is_missed.all():  # the scene has no label, or only signs of a kind that the detector lacks
        parts[Origin.HINT] = _best(*searcher.hints(scene.pixels), scene, sizes)

    copies = np.where(is_missed, _DISPLACED_COPIES_IF_MISSED, _DISPLACED_COPIES)
    displaced = _displaced(np.repeat(labels, copies, axis=0), rng)
    longer_side = max(scene.pixels.shape[:2])
    random = from_centres(
        rng.random(2) * scene.pixels.shape[1::-1], rng.choice(sizes.shapes) * longer_side
    )
    for origin, made_up in ((Origin.DISPLACED, displaced), (Origin.RANDOM, random[None])):
        made_up = clipped(made_up, scene.pixels)
        made_up = made_up[(sides(made_up) >= 1).all(axis=1)]
        made_up = made_up[share_inside(made_up, scene.regions) < IGNORED_SHARE]
        parts[origin] = made_up, np.zeros(len(made_up))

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
    )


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
