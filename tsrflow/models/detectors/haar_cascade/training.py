"""Grow all cascades a stage at a time, each on the windows that its earlier stages still pass."""

from typing import TYPE_CHECKING

import numpy as np

from tsrflow.core.process.progress import note
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.mining import false_windows, mining_scenes
from tsrflow.models.detection.windows import Window, largest_scale, sign_patches
from tsrflow.models.detectors.haar_cascade import MARGIN, ROW_STEP, TONES
from tsrflow.models.detectors.haar_cascade.cascade import Cascade, integrals, search
from tsrflow.models.detectors.haar_cascade.features import random_features, responses
from tsrflow.prepare.augmentation.degrade import Rng
from tsrflow.training.boosting import boost

if TYPE_CHECKING:
    from tsrflow.models.detectors.haar_cascade import Detector

_BINS = 64
_MIN_NEGATIVES = 30  # with fewer left in the scenes, a cascade is done
_MIN_SCENES = 24


def train(finder: "Detector", lesson: TrainingData) -> None:
    options, rng = finder.options, np.random.default_rng(finder.options.seed)
    finder.largest[...] *= largest_scale(lesson)
    members = lesson.classes_by("category", options.categories)
    windows = {i: Window.around(lesson.signs.of(ids), MARGIN) for i, ids in members.items()}
    positives = {
        i: TONES[sign_patches(lesson, members[i], window, options.step, 3 * options.samples, rng)]
        for i, window in windows.items()
    }
    for number, count in enumerate(options.stages, 1):
        negatives = _mine(finder, lesson, windows, members, rng)
        kept = []
        windows = {i: w for i, w in windows.items() if len(negatives[i]) >= _MIN_NEGATIVES}
        for index, window in windows.items():
            pool = random_features(window, options.features, rng)
            signs = rng.permutation(positives[index])
            features, stumps = _fit_stage(pool, signs[: options.samples], negatives[index], count)
            sums, false = (_stage_sums(features, stumps, p) for p in (signs, negatives[index]))
            # From the signs that this stage was not fitted to, while there are enough of them.
            held = sums[options.samples :] if len(sums) > 1.2 * options.samples else sums
            threshold = max(
                np.quantile(held, 1 - options.hit_rate), np.quantile(false, 1 - options.max_pass)
            )
            threshold = min(threshold, np.median(held)) - 1e-3
            positives[index] = signs[sums >= threshold]
            kept.append(f"{len(positives[index]) / (3 * options.samples):.0%}")
            old = finder.stored[index].cascade()
            grown = Cascade(
                np.array(window[:2]),
                np.concatenate([old.features, features]),
                np.concatenate([old.stumps, stumps]),
                np.append(old.ends, len(old.stumps) + count),
                np.append(old.thresholds, threshold),
            )
            finder.stored[index].assign(grown)
        if not windows:
            break
        note(f"{lesson.name}: stage {number} done; sign windows still passed: {', '.join(kept)}")


def _stage_sums(features: np.ndarray, stumps: np.ndarray, patches: np.ndarray) -> np.ndarray:
    is_below = responses(features, patches) < stumps[:, :1]
    return np.where(is_below, stumps[:, 1:2], stumps[:, 2:]).sum(axis=0)


def _fit_stage(
    pool: np.ndarray, signs: np.ndarray, negatives: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    values = responses(pool, np.concatenate([signs, negatives]))
    spread = values.std(axis=1)
    low, width = values.mean(axis=1) - 2.5 * spread, 5 * spread / _BINS + 1e-9
    codes = ((values - low[:, None]) / width[:, None]).clip(0, _BINS - 1).astype(np.uint8)
    chosen, tables = boost(
        codes[:, : len(signs)], codes[:, len(signs) :], count, _BINS, stumps=True
    )
    splits = low[chosen] + width[chosen] * (tables == tables[:, :1]).sum(axis=1)
    return pool[chosen], np.stack([splits, tables[:, 0], tables[:, -1]], axis=1).astype(np.float32)


def _mine(
    finder: "Detector",
    lesson: TrainingData,
    windows: dict[int, Window],
    members: dict[int, list[int]],
    rng: Rng,
) -> dict[int, np.ndarray]:
    """For each cascade: windows that it passes, but that hold no sign of its category."""
    wanted = finder.options.samples
    quota = -(-wanted // min(_MIN_SCENES, len(lesson.training)))
    found: dict[int, list[np.ndarray]] = {index: [] for index in windows}
    for scene in mining_scenes(lesson, wanted // 12, rng, dimmed=0):
        short = [i for i in windows if sum(map(len, found[i])) < wanted]
        if not short:
            break
        pyramid = finder.levels(scene.pixels)
        tables = [integrals(level, finder.options.column_step) for level, _ in pyramid]
        for index in short:
            cascade = finder.stored[index].cascade()._replace(size=np.array(windows[index][:2]))
            accepted = [search(level, cascade, ROW_STEP) for level in tables]
            signs = scene.boxes[np.isin(scene.class_ids, members[index])]
            found[index].append(false_windows(pyramid, windows[index], accepted, signs, quota, rng))
    return {index: np.concatenate(parts) for index, parts in found.items()}
