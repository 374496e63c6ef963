"""Pass over a data set's pixels once, and keep what the review needs of them as short vectors."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import cv2
import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import sides
from tsrflow.core.process.progress import progress
from tsrflow.core.process.workers import map_ahead
from tsrflow.datasets.scenes import Scene, SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.review.candidates import Candidates, Origin, Searcher, SignSizes, find_candidates
from tsrflow.review.features import (
    NetworkFeatures,
    PatchCutter,
    Reducer,
    one_thread_per_image,
    plain_features,
)
from tsrflow.review.judges import (
    assign_folds,
    choose_classifiers,
    choose_detectors,
    default_detector,
)
from tsrflow.review.ridge import unit_rows

_CROP_BATCH = 16
_SIGN_MARGIN = 0.12
_BOX_MARGIN = 0.25  # wider, to show where a sign reaches beyond its box
# How much a box's log aspect ratio and log size count beside its looks, which have a norm near 1.
_ASPECT_WEIGHT = 0.4
_SIZE_WEIGHT = 0.15


class SignDescriber:
    """Describes signs for judging their class, in one feature space per classifier and one more.

    A classifier's space holds its features and the plain ones. The last space holds only the plain
    ones, for the signs that all of the classifiers were trained on.
    """

    def __init__(self, classifiers: list[Path]) -> None:
        self._networks = [NetworkFeatures(folder) for folder in classifiers]
        self.reducers = [Reducer(128, weight=1) for _ in classifiers]
        self.reducers += [Reducer(128, weight=0.6), Reducer(24, weight=0.35)]  # HOG and colour

    def raw(self, signs: list[tuple[PatchCutter, np.ndarray]]) -> list[np.ndarray]:
        """Describe N pairs of an image and a box: one (N, D) array per reducer, or none for 0."""
        if not signs:
            return []
        crops = [(cutter.image, box) for cutter, box in signs]
        patches = [cutter.cut(box[None], _SIGN_MARGIN)[0] for cutter, box in signs]
        return [network(crops) for network in self._networks] + plain_features(patches)

    def spaces(self, reduced: list[np.ndarray]) -> list[np.ndarray]:
        """Turn the reducers' results into the (N, D) unit vectors of each space."""
        *of_networks, gradients, colours = reduced
        spaces = [unit_rows(features, gradients, colours) for features in of_networks]
        return [*spaces, unit_rows(gradients, colours)]

    def describe(self, raw: list[np.ndarray]) -> list[np.ndarray]:
        """Return the vectors of further signs in each space, once the reducers are fitted."""
        return self.spaces(list(map(Reducer.reduce, self.reducers, raw)))


class BoxDescriber:
    """Describes boxes for judging how they sit on a sign: by plain features, shape and size."""

    def __init__(self, sizes: SignSizes) -> None:
        self.reducers = [Reducer(128, weight=0.85), Reducer(32, weight=0.5)]  # HOG and colour
        self._usual_shape = np.median(np.log(sizes.shapes), axis=0)

    def raw(self, cutter: PatchCutter, candidates: Candidates) -> list[np.ndarray]:
        """Return one (N, D) array per reducer, or none if there is no candidate."""
        patches = cutter.cut(candidates.boxes, _BOX_MARGIN)
        for index in np.flatnonzero(candidates.origins == Origin.MIRRORED):
            patches[index] = cv2.flip(patches[index], 1)
        return plain_features(patches) if patches else []

    def vectors(self, reduced: list[np.ndarray], shapes: np.ndarray) -> np.ndarray:
        """Join the reducers' results with (N, 2) box sides as shares of the image's longer side."""
        widths, heights = (np.log(shapes) - self._usual_shape).T
        geometry = [_ASPECT_WEIGHT * (widths - heights), _SIZE_WEIGHT * (widths + heights) / 2]
        return unit_rows(*reduced, np.column_stack(geometry))

    def describe(self, cutter: PatchCutter, boxes: np.ndarray) -> np.ndarray:
        """Return the (N, D) vectors of further boxes, once the reducers are fitted."""
        raw = plain_features(cutter.cut(boxes, _BOX_MARGIN))
        reduced = list(map(Reducer.reduce, self.reducers, raw))
        return self.vectors(reduced, sides(boxes) / max(cutter.image.shape[:2]))


@dataclass(frozen=True)
class BoxEvidence:
    """The N candidate boxes of all scenes. Those of one scene are consecutive.

    Attributes:
        candidates: The boxes.
        scenes: (N,) each one's row in `Evidence.images`.
        features: (N, D) unit vectors.
        describer: Gives such vectors for other boxes.
    """

    candidates: Candidates
    scenes: np.ndarray
    features: np.ndarray
    describer: BoxDescriber


@dataclass(frozen=True)
class Evidence:
    """What a data set's pixels show.

    Attributes:
        dataset: The data set.
        images: Its images, with their `place` and `fold`, their `classifier` as
            `choose_classifiers` gives it, and their `detectors` as `choose_detectors` does.
        classifiers: The folders that the column `classifier` refers to.
        signs: The N described rows of `dataset.boxes`, with their number there as `row`, their
            image's row as `scene`, and its `place`, `fold` and `classifier`.
        spaces: Their (N, D) unit vectors in each space of `describer`. None if N is 0.
        describer: Gives such vectors for other signs.
        boxes: The candidate boxes, if scenes were searched.
    """

    dataset: Dataset
    images: pl.DataFrame
    classifiers: list[Path]
    signs: pl.DataFrame
    spaces: list[np.ndarray]
    describer: SignDescriber
    boxes: BoxEvidence | None = None


def gather_evidence(
    dataset: Dataset,
    groups: pl.DataFrame,
    model: Path | None = None,
    only_rows: np.ndarray | None = None,
) -> Evidence:
    """Describe every labelled sign, and search every scene.

    Args:
        dataset: An ingested data set.
        groups: The `image_id` and `place` of each image, as `group_images` gives them.
        model: The folder of an exported model, which is preferred to the default one.
        only_rows: If given, only these rows of `dataset.boxes` are described, and no scene is
            searched. That is enough for `judge_signs`.
    """
    images = assign_folds(dataset, groups)
    classifiers, classifier = choose_classifiers(dataset, images, model)
    detectors, of_images = choose_detectors(dataset, images, model)
    images = images.with_columns(classifier=classifier, detectors=of_images)
    of_image = images.with_row_index("scene").select(
        "image_id", "scene", "place", "fold", "classifier"
    )
    signs = dataset.boxes.with_row_index("row").join(of_image, "image_id", maintain_order="left")
    if only_rows is not None:
        signs = signs[only_rows]
    describer = SignDescriber(classifiers)
    if signs.is_empty():
        return Evidence(dataset, images, classifiers, signs, [], describer)

    boxes = None
    with one_thread_per_image():
        if dataset.kind == "scenes" and only_rows is None:
            order, boxes = _search_scenes(dataset, images, detectors, describer)
        else:
            order = _describe_crops(dataset, signs["row"].to_numpy(), describer)
    reduced = [reducer.collected()[np.argsort(order)] for reducer in describer.reducers]
    spaces = describer.spaces(reduced)
    return Evidence(dataset, images, classifiers, signs, spaces, describer, boxes)


def _describe_crops(dataset: Dataset, rows: np.ndarray, describer: SignDescriber) -> np.ndarray:
    """Add some signs to the describer's reducers, and return the (N,) order in which they came."""
    order = np.random.default_rng(0).permutation(len(rows))

    def batches() -> Iterator[list[tuple[PatchCutter, np.ndarray]]]:
        crops = dataset.crops(rows[order])
        while batch := list(itertools.islice(crops, _CROP_BATCH)):
            yield [(PatchCutter(pixels), box) for pixels, box in batch]

    with progress("Looking at signs", len(rows)) as advance:
        for raw in map_ahead(describer.raw, batches(), in_processes=False):
            _collect(describer.reducers, raw)
            advance(len(raw[0]))
    return order


def _search_scenes(
    dataset: Dataset, images: pl.DataFrame, detectors: list[Path], sign_describer: SignDescriber
) -> tuple[np.ndarray, BoxEvidence]:
    """Do as `_describe_crops` does for all signs, and also describe each scene's candidates."""
    sizes = SignSizes.of(dataset.tables.signs())
    box_describer = BoxDescriber(sizes)
    searchers = [Searcher(folder) for folder in detectors]
    fallback = [Searcher(default_detector())]
    order = np.random.default_rng(0).permutation(len(images))
    shuffled = images[order]

    def look(item: tuple[Scene, pl.Series, str]) -> tuple:
        scene, positions, content_hash = item
        rng = np.random.default_rng(int(content_hash, 16))
        chosen = [searchers[position] for position in positions] or fallback
        candidates = find_candidates(scene, chosen, sizes, rng)
        cutter = PatchCutter(scene.pixels)
        raw_signs = sign_describer.raw([(cutter, box) for box in scene.boxes])
        raw_boxes = box_describer.raw(cutter, candidates)
        return scene.rows, candidates, raw_signs, raw_boxes

    sign_order = []
    per_scene = []
    items = zip(
        SceneSet(dataset, shuffled), shuffled["detectors"], shuffled["content_hash"], strict=True
    )
    with progress("Searching scenes", len(images)) as advance:
        for rows, candidates, raw_signs, raw_boxes in map_ahead(look, items, in_processes=False):
            sign_order.append(rows)
            per_scene.append(candidates)
            _collect(sign_describer.reducers, raw_signs)
            _collect(box_describer.reducers, raw_boxes)
            advance(1)

    columns = ([getattr(one, field.name) for one in per_scene] for field in fields(Candidates))
    candidates = Candidates(*map(np.concatenate, columns))
    scenes = np.repeat(order, [len(one.boxes) for one in per_scene])
    longer_sides = images.select(pl.max_horizontal("width", "height")).to_numpy()[scenes]
    reduced = [reducer.collected() for reducer in box_describer.reducers]
    features = box_describer.vectors(reduced, sides(candidates.boxes) / longer_sides)
    return np.concatenate(sign_order), BoxEvidence(candidates, scenes, features, box_describer)


def _collect(reducers: list[Reducer], raw: list[np.ndarray]) -> None:
    for reducer, vectors in zip(reducers, raw, strict=False):  # `raw` may be empty
        reducer.add(vectors)
