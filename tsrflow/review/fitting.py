"""Look again where a box may be missing or misplaced, and fit a box to the sign that is there."""

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou, share_inside, suppress_overlaps
from tsrflow.core.process.progress import progress
from tsrflow.core.process.workers import map_ahead
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.review.candidates import CONFIDENT_SCORE, IGNORED_SHARE, SAME_SIGN_IOU, Origin
from tsrflow.review.classes import ClassModel, SignModel
from tsrflow.review.evidence import Evidence
from tsrflow.review.features import PatchCutter, one_thread_per_image
from tsrflow.review.placement import DETECTOR_SCORE, PlacementModel

_DOUBTFUL_FIT = 0.4  # a label that fits less well than this is fitted anew
# A box is followed up if its fit, its touch and half its score add up to this, or if the
# detector is confident of it.
_MIN_PROMISE = 0.9
_MIN_PROMISE_OF_HINT = 0.7  # which has no score
_MIN_PROMISE_IF_EMPTY = 0.45  # in a scene with no label
_SCORE_BONUS = 0.2  # what the detector's score counts beside the fit, in choosing among boxes
_HOPELESS_FIT = 0.12  # a faint proposal is dropped if it then fits no better than this
_GOOD_IOU = 0.7  # a fitted box that overlaps a label this much only confirms it

FITTED = pl.Schema(
    {
        "scene": pl.Int64(),  # its row in `Evidence.images`
        "box": pl.Array(pl.Int64, 4),
        "fit": pl.Float32(),  # this and `touch` are as in `Placement`
        "touch": pl.Float32(),
        "detector_score": pl.Float64(),  # null if no detector may judge the scene
        "class_id": pl.Int64(),  # the class that it is most like
        "class_output": pl.Float32(),  # the `ClassModel`'s output for that class
        "labelled_share": pl.Float32(),  # of the things in the data set that look like it
        "row": pl.Int64(),  # in `Dataset.boxes`, of the label that it overlaps most, or -1
        "overlap": pl.Float64(),  # the IoU with that label
        "inside": pl.Float64(),  # the largest share of it that lies within one label
    }
)
# Such a box is not on the sign of a label, nor on a part of it.
IS_UNLABELLED = (pl.col("overlap") < 0.24) & (pl.col("inside") < 0.7)


def fit_boxes(evidence: Evidence, placement: PlacementModel, classes: ClassModel) -> pl.DataFrame:
    """Return a table of `FITTED`: the possible signs that no label fits well, each of them once."""
    per_scene = _starting_boxes(placement.found).partition_by("scene")
    images = evidence.images[[starts["scene"][0] for starts in per_scene]]

    def look(item: tuple[Scene, pl.DataFrame, int]) -> tuple[pl.DataFrame, list[np.ndarray]]:
        scene, starts, fold = item
        cutter = PatchCutter(scene.pixels)
        fitted = _fit_in_scene(scene, cutter, starts, placement, fold)
        raw = evidence.describer.raw([(cutter, box) for box in fitted["box"].to_numpy()])
        return fitted, evidence.describer.describe(raw) if raw else []

    results = []
    items = zip(SceneSet(evidence.dataset, images), per_scene, images["fold"], strict=True)
    with one_thread_per_image(), progress("Fitting boxes", len(images)) as advance:
        for fitted, spaces in map_ahead(look, items, in_processes=False):
            if len(fitted):
                results.append((fitted, spaces))
            advance(1)
    if not results:
        return FITTED.to_frame()

    tables, spaces_per_scene = zip(*results, strict=True)
    fitted = pl.concat(tables, rechunk=True)
    spaces = [np.concatenate(parts) for parts in zip(*spaces_per_scene, strict=True)]
    outputs = classes.predict(spaces, fitted["scene"].to_numpy())
    fitted = fitted.with_columns(
        class_id=outputs.argmax(axis=1),
        class_output=outputs.max(axis=1),
        labelled_share=_labelled_shares(evidence, fitted, spaces),
    )
    return fitted.select(FITTED.names()).cast(FITTED)


def _labelled_shares(
    evidence: Evidence, fitted: pl.DataFrame, spaces: list[np.ndarray]
) -> np.ndarray:
    """Estimate for each of the N fitted boxes what share of the things that look so have a label.

    Most data sets leave out some kinds of sign on purpose, and those are not missing.
    """
    scenes = fitted["scene"].to_numpy()
    is_unlabelled = fitted.select(IS_UNLABELLED).to_series().to_numpy()
    examples = [
        np.concatenate([of_labels, of_fitted[is_unlabelled]])
        for of_labels, of_fitted in zip(evidence.spaces, spaces, strict=True)
    ]
    example_scenes = np.concatenate([evidence.signs["scene"], scenes[is_unlabelled]])
    has_label = np.arange(len(example_scenes)) < len(evidence.signs)
    model = SignModel(evidence.images, examples, example_scenes, has_label[:, None], sharpness=2)
    return model.predict(spaces, scenes)[:, 0]


def _starting_boxes(found: pl.DataFrame) -> pl.DataFrame:
    """Choose the rows of `PlacementModel.found` that deserve a second look."""
    is_label = pl.col("origin") == Origin.LABEL
    is_doubtful = (is_label & (pl.col("fit") < _DOUBTFUL_FIT)).any().over("row")
    min_promise = (
        pl.when(~is_label.any().over("scene"))
        .then(_MIN_PROMISE_IF_EMPTY)
        .when(origin=Origin.HINT)
        .then(_MIN_PROMISE_OF_HINT)
        .otherwise(_MIN_PROMISE)
    )
    is_promising = pl.col("fit") + pl.col("touch") + DETECTOR_SCORE / 2 >= min_promise
    is_promising |= pl.col("detector_score").fill_null(0) >= CONFIDENT_SCORE
    # A faint box on a sound label would only be moved onto that label.
    disagrees = (DETECTOR_SCORE >= CONFIDENT_SCORE) & (pl.col("overlap") < SAME_SIGN_IOU)
    is_open = IS_UNLABELLED | disagrees | is_doubtful
    return found.filter(pl.when(is_label).then(is_doubtful).otherwise(is_promising & is_open))


def _fit_in_scene(
    scene: Scene, cutter: PatchCutter, starts: pl.DataFrame, placement: PlacementModel, fold: int
) -> pl.DataFrame:
    """Return the columns of `FITTED` for one scene, except for those that describe the sign."""
    start_boxes = starts["box"].to_numpy()
    bonuses = _SCORE_BONUS * starts["detector_score"].fill_null(0).to_numpy()
    boxes, placed = placement.refine(cutter, start_boxes, bonuses, fold)
    merits = placed.fit + bonuses * (boxes == start_boxes).all(axis=1)
    boxes = np.rint(boxes).astype(np.int64)
    # Several starts may lead to one sign. The box that fits best stays, with their best score.
    scores = starts["detector_score"].to_numpy()  # NaN for null
    scores = ((iou(boxes, boxes) >= SAME_SIGN_IOU) * scores).max(axis=1)
    is_kept = np.zeros(len(boxes), bool)
    is_kept[suppress_overlaps(boxes, merits, max_iou=0.3, max_inside=0.7)] = True

    # A first column for "no label" wins wherever a box overlaps none.
    overlaps = np.hstack([np.zeros((len(boxes), 1)), iou(boxes, scene.boxes)])
    is_kept &= overlaps.max(axis=1) < _GOOD_IOU
    is_kept &= (placed.fit > _HOPELESS_FIT) | (scores >= CONFIDENT_SCORE)
    is_kept &= share_inside(boxes, scene.regions) < IGNORED_SHARE
    columns = {
        "scene": starts["scene"],
        "box": boxes,
        "fit": placed.fit,
        "touch": placed.touch,
        "detector_score": pl.Series(scores, nan_to_null=True),
        "row": np.append(-1, scene.rows)[overlaps.argmax(axis=1)],
        "overlap": overlaps.max(axis=1),
        "inside": share_inside(boxes, scene.boxes),
    }
    return pl.DataFrame(columns).filter(is_kept)
