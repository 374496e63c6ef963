"""Train the SVM of `sgw_mser`: on cropped signs and random regions, then on its own mistakes."""

from typing import TYPE_CHECKING

import numpy as np

from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.core.process.progress import note, progress
from tsrflow.models.detection.base import TrainingData
from tsrflow.models.detection.svm import BACKGROUND, LinearSvm
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detectors.sgw_mser.hog import hog_features
from tsrflow.models.detectors.sgw_mser.regions import gabor_map
from tsrflow.prepare.augmentation.degrade import Rng, degrade

if TYPE_CHECKING:
    from tsrflow.models.detectors.sgw_mser import Detector, Options

_SVM_COST = 0.1
# A region with a higher IoU is an example of that sign's shape.
_SIGN_IOU = 0.7
# A region with a lower IoU is background. Those in between are not used.
_BACKGROUND_IOU = 0.5
# The negatives per scene before the first fit, and after it.
_RANDOM_PER_SCENE = 100
_HARD_PER_SCENE = 40
# A negative is hard if its decision value is above this.
_HARD_MARGIN = -1.1

# The share of cropped signs whose inner field is added as background. Otherwise that field would
# pass for a smaller sign.
_FIELD_SHARE = 0.3
_DEGRADED_SHARE = 0.3
# The boxes of cropped signs are enlarged by about this share, as the detector's tend to be small.
_OVERSIZE = 0.03


def train(detector: "Detector", data: TrainingData) -> None:
    """Fit the detector's SVM in place: after a tenth of the scenes, after a third, and at the end.

    The first fit has random negatives. The other two add the hard negatives of the fit before.
    """
    options = detector.options
    rng = np.random.default_rng(options.seed)
    shape_of_class = data.index_by_class(data.classes_by("shape", options.shapes))
    features, targets = _cropped_signs(data, options, shape_of_class, rng)
    scenes = data.training.sample(options.samples // 20, rng)
    fit_after = {len(scenes) // 10, len(scenes) // 3, len(scenes) - 1}
    with progress(data.name, len(scenes)) as advance:
        for number, scene in enumerate(scenes):
            boxes, edges = detector.candidates(scene.pixels)
            hogs = hog_features(edges, boxes, options.margin, options.hog)
            shapes = shape_of_class[scene.class_ids]
            is_wanted = shapes != BACKGROUND
            overlaps = iou(boxes, scene.boxes[is_wanted])
            positives, signs = np.nonzero(overlaps > _SIGN_IOU)
            negatives = np.flatnonzero(overlaps.max(axis=1, initial=0) < _BACKGROUND_IOU)
            if number <= min(fit_after):
                negatives = rng.permutation(negatives)[:_RANDOM_PER_SCENE]
            else:
                negatives = negatives[_hardest(detector.svm, hogs[negatives])]
            features += [hogs[positives], hogs[negatives]]
            targets += shapes[is_wanted][signs].tolist()
            targets += [BACKGROUND] * len(negatives)
            if number in fit_after:
                detector.svm.fit(np.concatenate(features), np.array(targets), _SVM_COST)
                note(f"{data.name}: The SVM is now fitted on {len(targets):,} examples.")
            advance(1)


def _hardest(svm: LinearSvm, negatives: np.ndarray) -> np.ndarray:
    """Return the indices of the hard ones among the features of negatives, hardest first."""
    margins = svm.decide(negatives).max(axis=1)
    count = min((margins > _HARD_MARGIN).sum(), _HARD_PER_SCENE)
    return np.argsort(-margins)[:count]


def _cropped_signs(
    data: TrainingData, options: "Options", shape_of_class: np.ndarray, rng: Rng
) -> tuple[list[np.ndarray], list[int]]:
    """Return the features and targets of jittered cropped signs. Other shapes are background."""
    features = []
    targets = []
    for _ in range(options.samples):
        class_id, (pixels, box) = data.sample_sign(rng)
        lengths = sides(box)
        centre = centres(box) + lengths * rng.normal(0, 0.03, 2)
        boxes = [from_centres(centre, lengths * np.exp(rng.normal(_OVERSIZE, 0.05, 2)))]
        targets.append(shape_of_class[class_id])
        if rng.random() < _FIELD_SHARE:
            # A triangle's field lies below the centre of its box.
            field_centre = centre + lengths * (0, rng.uniform(0, 0.1))
            boxes.append(from_centres(field_centre, lengths * rng.uniform(0.6, 0.76)))
            targets.append(BACKGROUND)
        if rng.random() < _DEGRADED_SHARE:
            pixels = degrade(pixels, rng, max(lengths))
        edges = gabor_map(to_grey(pixels))
        features.append(hog_features(edges, np.array(boxes), options.margin, options.hog))
    return features, targets
