"""Train the cascades as Viola and Jones do: each stage on the windows that the earlier ones pass.

All cascades grow together, a stage at a time, so each mined scene is decoded once for all of them.
Dictionaries here are keyed by a category's index in `options.categories`.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from tsrflow.core.process.progress import note
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import false_windows, mining_scenes
from tsrflow.models.detection.windows import Window, largest_scale, sign_patches
from tsrflow.models.detectors.haar_cascade import GAMMA_TABLE, MARGIN, ROW_STEP
from tsrflow.models.detectors.haar_cascade.cascade import Cascade, integrals, search
from tsrflow.models.detectors.haar_cascade.features import random_features, responses
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.boosting import boost

if TYPE_CHECKING:
    from tsrflow.models.detectors.haar_cascade import Detector, Options

# A feature's responses are binned, and a stump's threshold lies between two bins.
_BINS = 64
# A cascade that passes fewer false windows than this in the mined scenes is finished.
_MIN_NEGATIVES = 30
# A stage's negatives come from at least this many scenes, if the data has them.
_MIN_SCENES = 24


def train(detector: "Detector", data: TrainingData) -> None:
    """Fit the detector's largest scale and all of its cascades, in place."""
    options = detector.options
    rng = np.random.default_rng(options.seed)
    detector.largest[...] *= largest_scale(data)
    classes = data.classes_by("category", options.categories)
    # Each stage rejects some positives and holds others out, so there are more than one needs.
    positive_count = 3 * options.samples
    windows = {}
    positives = {}
    for index, class_ids in classes.items():
        windows[index] = Window.around(data.signs.of(class_ids), MARGIN)
        patches = sign_patches(data, class_ids, windows[index], options.step, positive_count, rng)
        positives[index] = GAMMA_TABLE[patches]

    for number, stump_count in enumerate(options.stages, 1):
        negatives = _mine(detector, data, windows, classes, rng)
        windows = {i: w for i, w in windows.items() if len(negatives[i]) >= _MIN_NEGATIVES}
        if not windows:
            break
        for index, window in windows.items():
            candidates = random_features(window, options.features, rng)
            signs = rng.permutation(positives[index])
            features, stumps = _fit_stage(
                candidates, signs[: options.samples], negatives[index], stump_count
            )
            sign_sums = _stage_sums(features, stumps, signs)
            negative_sums = _stage_sums(features, stumps, negatives[index])
            threshold = _stage_threshold(sign_sums, negative_sums, options)
            positives[index] = signs[sign_sums >= threshold]
            stored = detector.stored[index]
            stored.assign(_with_stage(stored.cascade(), window, features, stumps, threshold))
        note(
            f"{data.name}: After stage {number}, the share of sign windows that pass is "
            + ", ".join(
                f"{len(positives[i]) / positive_count:.0%} ({options.categories[i]})"
                for i in windows
            )
            + "."
        )


def _fit_stage(
    candidates: np.ndarray, signs: np.ndarray, negatives: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Boost `count` stumps on grey patches. Return their features and stumps, as in `Cascade`."""
    values = responses(candidates, np.concatenate([signs, negatives]))
    # Each feature's bins cover 2.5 standard deviations on each side of its mean.
    deviation = values.std(axis=1)
    lowest = values.mean(axis=1) - 2.5 * deviation
    bin_width = 5 * deviation / _BINS + 1e-9
    codes = ((values - lowest[:, None]) / bin_width[:, None]).clip(0, _BINS - 1).astype(np.uint8)
    chosen, tables = boost(
        codes[:, : len(signs)], codes[:, len(signs) :], rounds=count, bins=_BINS, stumps=True
    )
    # A stump's table holds one value up to its threshold, and another after it.
    bins_below = (tables == tables[:, :1]).sum(axis=1)
    thresholds = lowest[chosen] + bin_width[chosen] * bins_below
    stumps = np.stack([thresholds, tables[:, 0], tables[:, -1]], axis=1).astype(np.float32)
    return candidates[chosen], stumps


def _stage_sums(features: np.ndarray, stumps: np.ndarray, patches: np.ndarray) -> np.ndarray:
    """Return the sum of one stage's stumps for each of N patches, (N,)."""
    is_below = responses(features, patches) < stumps[:, :1]
    return np.where(is_below, stumps[:, 1:2], stumps[:, 2:]).sum(axis=0)


def _stage_threshold(sign_sums: np.ndarray, negative_sums: np.ndarray, options: "Options") -> float:
    """Choose a stage's threshold from `hit_rate` and `max_pass`, but keep half of the signs."""
    # The stage was fitted to the first `samples` signs. The others give an unbiased hit rate,
    # for as long as there are enough of them.
    if len(sign_sums) > 1.2 * options.samples:
        sign_sums = sign_sums[options.samples :]
    for_hit_rate = np.quantile(sign_sums, 1 - options.hit_rate)
    for_max_pass = np.quantile(negative_sums, 1 - options.max_pass)
    return min(max(for_hit_rate, for_max_pass), np.median(sign_sums)) - 1e-3


def _with_stage(
    cascade: Cascade, window: Window, features: np.ndarray, stumps: np.ndarray, threshold: float
) -> Cascade:
    """Return the cascade with one more stage at its end."""
    return Cascade(
        size=np.array(window.size),
        features=np.concatenate([cascade.features, features]),
        stumps=np.concatenate([cascade.stumps, stumps]),
        ends=np.append(cascade.ends, len(cascade.stumps) + len(stumps)),
        thresholds=np.append(cascade.thresholds, threshold),
    )


def _mine(
    detector: "Detector",
    data: TrainingData,
    windows: dict[int, Window],
    classes: dict[int, list[int]],
    rng: Rng,
) -> dict[int, np.ndarray]:
    """For each cascade, collect patches that it passes although they hold none of its signs."""
    wanted = detector.options.samples
    per_scene = math.ceil(wanted / min(_MIN_SCENES, len(data.training)))
    found: dict[int, list[np.ndarray]] = {index: [] for index in windows}
    for scene in mining_scenes(data, wanted // 12, rng, dimmed_share=0):
        unfilled = [index for index in windows if sum(map(len, found[index])) < wanted]
        if not unfilled:
            break
        pyramid = detector.levels(scene.pixels)
        tables = [integrals(level, detector.options.column_step) for level, _ in pyramid]
        for index in unfilled:
            window = windows[index]
            # Before its first stage, a stored cascade has no size yet.
            cascade = detector.stored[index].cascade()._replace(size=np.array(window.size))
            accepted = [search(level, cascade, ROW_STEP) for level in tables]
            signs = scene.boxes[np.isin(scene.class_ids, classes[index])]
            found[index].append(false_windows(pyramid, window, accepted, signs, per_scene, rng))
    return {index: np.concatenate(parts) for index, parts in found.items()}
