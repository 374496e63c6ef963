"""Hard-negative mining: collect a detector's false boxes on the training scenes.

They teach the detector, and the classifier that follows it, what is not a sign.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from tsrflow.core.imaging.boxes import areas, iou
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.core.params.schema import MINED_SCENES
from tsrflow.core.process.progress import progress
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.datasets.store import Crop
from tsrflow.evaluation.ranking import GTSDB_IOU, best_ious
from tsrflow.inference.recognition.protocols import NO_CLASS
from tsrflow.models.detection.base import BaseDetector, TrainingData
from tsrflow.models.detection.windows import Hits, Level, Window
from tsrflow.prepare.augmentation.degrade import Rng, dim

# Below this IoU with every sign, a box is plain background.
_BACKGROUND_IOU = 0.15
# Below this IoU, a box frames a sign so badly that it is a negative too.
_MISFRAMED_IOU = 0.5
# In square pixels. A smaller box holds nothing to learn from.
_MIN_AREA = 16

# The rest is for the crops that `mine_boxes` gives to classifiers.
_CROP_SIDE = 64
_CROP_MARGIN = 1 / 6  # on each side, as a share of the box
_HARD_PER_SCENE = 16
_RANDOM_PER_SCENE = 6


def mistakes(boxes: np.ndarray, signs: np.ndarray, max_iou: float = _BACKGROUND_IOU) -> np.ndarray:
    """Return those of `boxes` (N, 4) whose IoU with all `signs` is below `max_iou`, in order."""
    return boxes[(best_ious(boxes, signs) < max_iou) & (areas(boxes) >= _MIN_AREA)]


def random_boxes(image: np.ndarray, count: int, rng: Rng) -> np.ndarray:
    """Return `count` random squares (count, 4) of 16 to 256 pixels that lie within an image."""
    size = np.array(image.shape[1::-1])
    sides = np.minimum(np.exp(rng.uniform(np.log(16), np.log(256), (count, 1))), size.min())
    corners = rng.random((count, 2)) * (size - sides)
    return np.hstack([corners, corners + sides])


def mining_scenes(
    data: TrainingData, count: int, rng: Rng, dimmed_share: float = 0.25
) -> Iterator[Scene]:
    """Yield up to `count` random training scenes. Some are dimmed, as noise causes mistakes too."""
    for scene in data.training.sample(max(count, 1), rng):
        if rng.random() < dimmed_share:
            scene = scene._replace(pixels=dim(scene.pixels, rng))
        yield scene


def false_windows(
    pyramid: list[Level],
    window: Window,
    accepted: list[Hits] | None,
    signs: np.ndarray,
    count: int,
    rng: Rng,
) -> np.ndarray:
    """Sample negatives for a sliding-window detector from one scene.

    Args:
        pyramid: The scene's levels.
        window: The detector's window.
        accepted: For each level, the windows that the detector accepts. If this is None or
            empty, the windows are taken from random positions.
        signs: The boxes (N, 4) that a negative must not frame, in pixels of the scene.
        count: About this many windows are sampled, before those on signs are dropped.
        rng: The source of the random choices.

    Returns:
        The windows' contents, (M, height, width).
    """
    candidates = []
    for number, (level, factors) in enumerate(pyramid):
        rows = len(level) - window.height + 1
        columns = level.shape[1] - window.width + 1
        if min(rows, columns) > 0:
            # These are drawn even where they go unused: later draws, and the weights, rest on it.
            y, x = rng.integers((rows, columns), size=(count, 2)).T
            hits = accepted[number] if accepted else Hits(x, y, scores=np.zeros(count))
            candidates.append((level, factors, hits))
    share = count / max(sum(len(hits.x) for _, _, hits in candidates), count)

    negatives = [np.empty((0, window.height, window.width), pyramid[0][0].dtype)]
    for level, factors, hits in candidates:
        chosen = rng.choice(len(hits.x), rng.binomial(len(hits.x), share), replace=False)
        hits = Hits(hits.x[chosen], hits.y[chosen], hits.scores[chosen])
        is_false = best_ious(window.boxes(hits) * factors, signs) < _MISFRAMED_IOU
        negatives.append(window.cut(level, hits.x[is_false], hits.y[is_false]))
    return np.concatenate(negatives)


def mine_boxes(
    detector: BaseDetector,
    scenes: SceneSet,
    seed: int,
    shapes: Sequence[str] = (),
    max_scenes: int = MINED_SCENES,
) -> Iterator[tuple[Crop, int]]:
    """Cut out what a detector would hand to a classifier, as training samples for that classifier.

    Args:
        detector: A trained detector.
        scenes: The scenes to search. Their ignore regions are painted over.
        seed: Seeds the choice of scenes and the random boxes.
        shapes: If any are given, a sign of another shape counts as background.
        max_scenes: If there are more scenes, this many are chosen at random.

    Yields:
        Crops of 64x64 pixels with their class ids. The detector's worst mistakes and a few random
        boxes have NO_CLASS. Its boxes on signs have those signs' classes.
    """
    is_wanted = np.array([not shapes or label.shape in shapes for label in scenes.dataset.labels])
    rng = np.random.default_rng(seed)
    inset = _CROP_SIDE * _CROP_MARGIN / (1 + 2 * _CROP_MARGIN)
    box_in_crop = np.array([inset, inset, _CROP_SIDE - inset, _CROP_SIDE - inset])
    scenes = scenes.for_training().sample(max_scenes, rng)
    with progress("Mining", len(scenes)) as advance:
        for scene in scenes:
            wanted = is_wanted[scene.class_ids]
            signs = scene.boxes[wanted]
            candidates = detector.mining_candidates(scene.pixels)
            hard = mistakes(candidates, signs, _MISFRAMED_IOU)[:_HARD_PER_SCENE]
            easy = mistakes(random_boxes(scene.pixels, _RANDOM_PER_SCENE, rng), signs)
            labelled = [(box, NO_CLASS) for box in [*hard, *easy]]
            on_sign, sign_indices = np.nonzero(iou(candidates, signs) >= GTSDB_IOU)
            labelled += zip(candidates[on_sign], scene.class_ids[wanted][sign_indices], strict=True)
            for box, class_id in labelled:
                pixels = cut_square(scene.pixels, box, _CROP_MARGIN, _CROP_SIDE)
                yield (pixels, box_in_crop), class_id
            advance(1)
