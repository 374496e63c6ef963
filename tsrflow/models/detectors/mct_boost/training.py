"""Boost, mine the windows that still pass, and boost again; then fit the SVM on what is left."""

from typing import TYPE_CHECKING

import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.core.process.progress import note
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import (
    false_windows,
    mining_scenes,
    mistakes,
    random_boxes,
)
from tsrflow.models.detection.windows import Window, largest_scale, sign_patches
from tsrflow.models.detectors.mct_boost import MARGIN
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Landmarks, search
from tsrflow.prepare.augmentation.degrade import Rng, dim
from tsrflow.training.boosting import boost

if TYPE_CHECKING:
    from tsrflow.models.detectors.mct_boost import Detector

_MISSED = 0.06  # of single windows on signs; a sign has several
_SVM_COST = 5.0


def train(finder: "Detector", lesson: TrainingData) -> None:
    options, rng = finder.options, np.random.default_rng(finder.options.seed)
    finder.largest[...] *= largest_scale(lesson)
    members = lesson.classes_by("shape", options.shapes)
    windows, positives = {}, {}
    for index, class_ids in members.items():
        windows[index] = Window.around(lesson.signs.of(class_ids), MARGIN)
        patches = sign_patches(
            lesson, class_ids, windows[index], options.step, options.samples, rng
        )
        tall = census(patches.reshape(-1, patches.shape[2]), options.bits)
        positives[index] = _features(tall.reshape(patches.shape))

    negatives = {index: codes[:, :0] for index, codes in positives.items()}
    for number in range(options.rounds + 1):
        mined = _mine(finder, lesson, windows, members, 20 * 2**number, rng)
        for index, window in windows.items():
            negatives[index] = np.hstack([negatives[index], _features(mined[index])])
            full = min(options.landmarks or len(positives[index]), len(positives[index]))
            count = max(full * (number + 1) // (options.rounds + 1), 1)
            if negatives[index].size:
                fitted = _fit(positives[index], negatives[index], window, count, 2**options.bits)
                finder.strong[index].assign(fitted)
        counts = ", ".join(f"{len(mined[i]):,} {options.shapes[i]}" for i in windows)
        note(f"{lesson.name}: round {number}, new negatives: {counts}")
    if options.svm:
        _fit_svm(finder, lesson, members, rng)


def _features(windows: np.ndarray) -> np.ndarray:
    """(pixels, N), without the border, whose codes depend on what lies outside the window."""
    inner = windows[:, 1:-1, 1:-1]
    return inner.reshape(len(inner), inner.shape[1] * inner.shape[2]).T


def _fit(
    positives: np.ndarray, negatives: np.ndarray, window: Window, count: int, bins: int
) -> Landmarks:
    # The floors come from signs that the tables were not fitted to.
    held = positives.shape[1] // 5
    ensemble = boost(positives[:, held:], negatives, count, bins, stumps=False)
    sums = ensemble.running_sums(positives[:, :held])
    floors = np.empty(count, np.float32)
    # Half of the allowed misses go to early rejection, and most of those to the first landmarks.
    shares = _MISSED / 2 / np.arange(1, count + 1) / np.sum(1 / np.arange(1, count + 1))
    sums = sums[:, sums[-1] >= np.quantile(sums[-1], _MISSED / 2)]
    alive, allowed = np.ones(sums.shape[1], bool), np.cumsum(shares) * sums.shape[1]
    for t, running in enumerate(sums):
        spare = int(allowed[t]) - int((~alive).sum())
        floors[t] = np.partition(running[alive], spare)[spare] - 1e-4
        alive &= running >= floors[t]
    y, x = np.divmod(ensemble.features, window.width - 2)
    return Landmarks(window.width, window.height, x + 1, y + 1, ensemble.tables, floors)


def _mine(
    finder: "Detector",
    lesson: TrainingData,
    windows: dict[int, Window],
    members: dict[int, list[int]],
    count: int,
    rng: Rng,
) -> dict[int, np.ndarray]:
    """For each shape: codes of windows that pass so far, but hold no sign of that shape."""
    count = min(count, len(lesson.training))
    quota = -(-finder.options.samples // count)
    found: dict[int, list[np.ndarray]] = {index: [] for index in windows}
    for scene in mining_scenes(lesson, count, rng):
        pyramid = list(finder.code_levels(scene.pixels))
        for index, window in windows.items():
            landmarks = finder.strong[index].landmarks()
            accepted = [
                search(codes, landmarks, finder.options.search)
                for codes, _ in (pyramid if len(landmarks.floors) else ())
            ]
            signs = scene.boxes[np.isin(scene.class_ids, members[index])]
            found[index].append(false_windows(pyramid, window, accepted, signs, quota, rng))
    return {index: np.concatenate(parts) for index, parts in found.items()}


def _fit_svm(
    finder: "Detector", lesson: TrainingData, members: dict[int, list[int]], rng: Rng
) -> None:
    """On the search's candidates and on cropped signs; those of other shapes are background."""
    shape_of = lesson.index_by_class(members)
    features, classes = [], []
    for pixels, signs, class_ids, _ in mining_scenes(lesson, finder.options.samples // 60, rng):
        boxes = finder.candidates(pixels)[0]
        false = np.vstack(
            [mistakes(boxes, signs)[:6], mistakes(random_boxes(pixels, 1, rng), signs)]
        )
        found, sign = np.nonzero(iou(boxes, signs) > 0.6)
        features.append(finder.features(pixels, np.vstack([false, boxes[found]])))
        classes += [-1] * len(false) + shape_of[class_ids[sign]].tolist()
    for _ in range(finder.options.samples // 8):
        class_id, (pixels, box) = lesson.draw_sign(rng)
        box = from_centres(centres(box) + sides(box) * rng.normal(0, 0.03, 2), sides(box))
        features.append(
            finder.features(dim(pixels, rng) if rng.random() < 0.3 else pixels, box[None])
        )
        classes.append(shape_of[class_id])
    finder.svm.fit(np.concatenate(features), np.array(classes), _SVM_COST)
