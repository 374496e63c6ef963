"""Train `mct_boost`: boost, mine the windows that still pass, boost again, and then fit the SVM.

Dictionaries here are keyed by a shape's index in `options.shapes`.
"""

import math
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
from tsrflow.models.detection.svm import BACKGROUND
from tsrflow.models.detection.windows import Window, largest_scale, sign_patches
from tsrflow.models.detectors.mct_boost import MARGIN
from tsrflow.models.detectors.mct_boost.census import census
from tsrflow.models.detectors.mct_boost.search import Landmarks, search
from tsrflow.prepare.augmentation.degrade import Rng, dim
from tsrflow.training.boosting import boost

if TYPE_CHECKING:
    from tsrflow.models.detectors.mct_boost import Detector

# The share of windows on signs that the floors may reject. Each sign has several such windows.
_MISS_RATE = 0.06
# The first round mines this many scenes. Mistakes grow rarer, so each round doubles the number.
_FIRST_ROUND_SCENES = 20
_SVM_COST = 5.0
# A candidate with a higher IoU is an example of that sign's shape for the SVM.
_SVM_SIGN_IOU = 0.6
_SVM_HARD_PER_SCENE = 6


def train(detector: "Detector", data: TrainingData) -> None:
    """Fit the detector's largest scale, its strong classifiers and its SVM, in place."""
    options = detector.options
    rng = np.random.default_rng(options.seed)
    detector.largest[...] *= largest_scale(data)
    classes = data.classes_by("shape", options.shapes)
    windows = {}
    positives = {}
    for index, class_ids in classes.items():
        windows[index] = Window.around(data.signs.of(class_ids), MARGIN)
        patches = sign_patches(data, class_ids, windows[index], options.step, options.samples, rng)
        # All patches are transformed as one tall image. Only their borders go wrong, and those
        # are not used.
        codes = census(patches.reshape(-1, patches.shape[2]), options.bits)
        positives[index] = _boosting_features(codes.reshape(patches.shape))

    # Round 0 has no classifier to mine with yet, and takes random windows.
    negatives = {index: codes[:, :0] for index, codes in positives.items()}
    for number in range(options.rounds + 1):
        mined = _mine(detector, data, windows, classes, _FIRST_ROUND_SCENES * 2**number, rng)
        for index, window in windows.items():
            negatives[index] = np.hstack([negatives[index], _boosting_features(mined[index])])
            pixel_count = len(positives[index])
            final_count = min(options.landmarks or pixel_count, pixel_count)
            # The early classifiers serve only for mining, so they get fewer landmarks.
            count = max(final_count * (number + 1) // (options.rounds + 1), 1)
            if negatives[index].size:
                fitted = _fit(positives[index], negatives[index], window, count, 2**options.bits)
                detector.strong[index].assign(fitted)
        note(
            f"{data.name}: Round {number} added these negatives: "
            + ", ".join(f"{len(mined[i]):,} ({options.shapes[i]})" for i in windows)
            + "."
        )
    if options.svm:
        _fit_svm(detector, data, classes, rng)


def _boosting_features(windows: np.ndarray) -> np.ndarray:
    """Turn windows of codes (N, H, W) into features (pixels, N).

    The border is left out, because its codes depend on what lies outside the window.
    """
    inner = windows[:, 1:-1, 1:-1]
    count, height, width = inner.shape
    return inner.reshape(count, height * width).T


def _fit(
    positives: np.ndarray, negatives: np.ndarray, window: Window, count: int, bins: int
) -> Landmarks:
    """Let AdaBoost choose `count` landmarks and their tables, and then set their floors."""
    # A fifth of the signs are held out of the boosting, so that the floors are unbiased.
    held_out = positives.shape[1] // 5
    ensemble = boost(positives[:, held_out:], negatives, rounds=count, bins=bins, stumps=False)
    floors = _rejection_floors(ensemble.running_sums(positives[:, :held_out]))
    y, x = np.divmod(ensemble.features, window.width - 2)
    return Landmarks(window.width, window.height, x + 1, y + 1, ensemble.tables, floors)


def _rejection_floors(sums: np.ndarray) -> np.ndarray:
    """Choose a floor (T,) for each landmark from the running sums (T, N) of held-out signs.

    Half of the allowed misses are the signs with the lowest final sums. The other half pay for
    early rejection. Landmark t gets a share of those in proportion to 1 / t, because an early
    rejection saves the most time.
    """
    ordinals = np.arange(1, len(sums) + 1)
    shares = _MISS_RATE / 2 / ordinals / np.sum(1 / ordinals)
    sums = sums[:, sums[-1] >= np.quantile(sums[-1], _MISS_RATE / 2)]
    allowed_misses = np.cumsum(shares) * sums.shape[1]
    is_alive = np.ones(sums.shape[1], bool)
    floors = np.empty(len(sums), np.float32)
    for landmark, running in enumerate(sums):
        spare = int(allowed_misses[landmark]) - int((~is_alive).sum())
        floors[landmark] = np.partition(running[is_alive], spare)[spare] - 1e-4
        is_alive &= running >= floors[landmark]
    return floors


def _mine(
    detector: "Detector",
    data: TrainingData,
    windows: dict[int, Window],
    classes: dict[int, list[int]],
    scene_count: int,
    rng: Rng,
) -> dict[int, np.ndarray]:
    """For each shape, collect the codes of windows that pass but hold no sign of that shape."""
    scene_count = min(scene_count, len(data.training))
    per_scene = math.ceil(detector.options.samples / scene_count)
    found: dict[int, list[np.ndarray]] = {index: [] for index in windows}
    for scene in mining_scenes(data, scene_count, rng):
        pyramid = list(detector.code_levels(scene.pixels))
        for index, window in windows.items():
            landmarks = detector.strong[index].landmarks()
            accepted = None
            if len(landmarks.floors):
                backend = detector.options.search
                accepted = [search(codes, landmarks, backend) for codes, _ in pyramid]
            signs = scene.boxes[np.isin(scene.class_ids, classes[index])]
            found[index].append(false_windows(pyramid, window, accepted, signs, per_scene, rng))
    return {index: np.concatenate(parts) for index, parts in found.items()}


def _fit_svm(
    detector: "Detector", data: TrainingData, classes: dict[int, list[int]], rng: Rng
) -> None:
    """Fit the SVM on the search's candidates and on cropped signs. Other shapes are background."""
    shape_of_class = data.index_by_class(classes)
    features = []
    targets = []
    for scene in mining_scenes(data, detector.options.samples // 60, rng):
        boxes = detector.candidates(scene.pixels).boxes
        hard = mistakes(boxes, scene.boxes)[:_SVM_HARD_PER_SCENE]
        easy = mistakes(random_boxes(scene.pixels, 1, rng), scene.boxes)
        on_sign, signs = np.nonzero(iou(boxes, scene.boxes) > _SVM_SIGN_IOU)
        examples = np.vstack([hard, easy, boxes[on_sign]])
        features.append(detector.svm_features(scene.pixels, examples))
        targets += [BACKGROUND] * (len(hard) + len(easy))
        targets += shape_of_class[scene.class_ids[signs]].tolist()
    for _ in range(detector.options.samples // 8):
        class_id, (pixels, box) = data.sample_sign(rng)
        shifted = from_centres(centres(box) + sides(box) * rng.normal(0, 0.03, 2), sides(box))
        if rng.random() < 0.3:
            pixels = dim(pixels, rng)
        features.append(detector.svm_features(pixels, shifted[None]))
        targets.append(shape_of_class[class_id])
    detector.svm.fit(np.concatenate(features), np.array(targets), _SVM_COST)
