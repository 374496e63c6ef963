"""A detector's mistakes on training scenes, which teach it and its classifier what no sign is."""

from collections.abc import Iterator, Sequence

import numpy as np

from tsrflow.core.imaging.boxes import areas, iou
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.core.process.progress import progress
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.datasets.store import Crop
from tsrflow.evaluation.ranking import GTSDB_IOU
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.windows import Hits, Window
from tsrflow.prepare.augmentation.degrade import Rng, dim

_MAX_IOU, _MISFRAMED_IOU = 0.15, 0.5
_SIDE, _MARGIN = 64, 1 / 6
_HARD, _RANDOM = 16, 6  # from each scene
_MAX_SCENES = 2000


def mistakes(boxes: np.ndarray, signs: np.ndarray, max_iou: float = _MAX_IOU) -> np.ndarray:
    """The boxes that are clear of every sign, in their order."""
    return boxes[(iou(boxes, signs).max(axis=1, initial=0) < max_iou) & (areas(boxes) >= 16)]


def random_boxes(image: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    size = np.array(image.shape[1::-1])
    sides = np.minimum(np.exp(rng.uniform(np.log(16), np.log(256), (count, 1))), size.min())
    corners = rng.random((count, 2)) * (size - sides)
    return np.hstack([corners, corners + sides])


def mining_scenes(
    lesson: TrainingData, count: int, rng: Rng, dimmed: float = 0.25
) -> Iterator[Scene]:
    """Some training scenes, a share of them dimmed: noise makes mistakes of its own."""
    for scene in lesson.training.sample(max(count, 1), rng):
        yield scene._replace(pixels=dim(scene.pixels, rng)) if rng.random() < dimmed else scene


def false_windows(
    pyramid: list[tuple[np.ndarray, np.ndarray]],
    window: Window,
    accepted: list[Hits] | None,
    signs: np.ndarray,
    count: int,
    rng: Rng,
) -> np.ndarray:
    """At most `count` windows (N, H, W) that frame no sign: of each level's `accepted`, or any."""
    found = []
    for number, (level, factors) in enumerate(pyramid):
        rows, columns = len(level) - window.height + 1, level.shape[1] - window.width + 1
        if min(rows, columns) > 0:
            y, x = rng.integers((rows, columns), size=(count, 2)).T
            found.append((level, factors, accepted[number] if accepted else Hits(x, y, x)))
    share = count / max(sum(len(hits.x) for *_, hits in found), count)
    cut = [np.empty((0, window.height, window.width), pyramid[0][0].dtype)]
    for level, factors, hits in found:
        drawn = rng.choice(len(hits.x), rng.binomial(len(hits.x), share), replace=False)
        hits = Hits(*(column[drawn] for column in hits))
        is_false = iou(window.boxes(hits) * factors, signs).max(axis=1, initial=0) < _MISFRAMED_IOU
        cut.append(window.cut(level, hits.x[is_false], hits.y[is_false]))
    return np.concatenate(cut)


def mine_boxes(
    finder: BaseDetector, scenes: SceneSet, seed: int, shapes: Sequence[str] = ()
) -> Iterator[tuple[Crop, int]]:
    """The finder's boxes on signs, with their classes; and with NO_CLASS, its worst mistakes and
    a few random places. If `shapes` are named, a sign of any other shape counts as none."""
    counts = np.array([not shapes or label.shape in shapes for label in scenes.dataset.labels])
    rng = np.random.default_rng(seed)
    inset = _SIDE * _MARGIN / (1 + 2 * _MARGIN)
    inner = np.array([inset, inset, _SIDE - inset, _SIDE - inset])
    scenes = scenes.sample(_MAX_SCENES, rng)
    with progress("mining", len(scenes)) as advance:
        for pixels, signs, class_ids, _ in scenes:
            signs, class_ids = signs[counts[class_ids]], class_ids[counts[class_ids]]
            suspects = finder.suspects(pixels)
            hard = mistakes(suspects, signs, _MISFRAMED_IOU)[:_HARD]
            false = [*hard, *mistakes(random_boxes(pixels, _RANDOM, rng), signs)]
            true, sign = np.nonzero(iou(suspects, signs) >= GTSDB_IOU)
            names = [*[NO_CLASS] * len(false), *class_ids[sign]]
            for box, class_id in zip([*false, *suspects[true]], names, strict=True):
                yield (cut_square(pixels, box, _MARGIN, _SIDE), inner), class_id
            advance(1)
