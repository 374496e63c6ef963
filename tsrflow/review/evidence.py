"""Run the networks over a data set once, and keep all that the review needs of its pixels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from sklearn.decomposition import PCA

from tsrflow.datasets.scenes import SceneSet
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.loading.folders import load_detector
from tsrflow.inference.loading.shipped import part_folder
from tsrflow.review.features import NetworkFeatures
from tsrflow.review.judges import default_model


@dataclass(frozen=True)
class Evidence:
    """What the networks see in a data set."""

    dataset: Dataset
    signs: pl.DataFrame
    detections: pl.DataFrame
    features: np.ndarray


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
        model: A model's folder. The default is the shipped system that knows the most classes.
        only_rows: If given, only these rows of `dataset.boxes` are described, and no scene is
            searched. That is enough for `judge_signs`.
    """
    model = model or default_model()
    describe = NetworkFeatures(part_folder(model, "classifier"))
    places = groups.select("image_id", "place")
    signs = dataset.boxes.with_row_index("row").join(places, on="image_id", maintain_order="left")
    signs = signs if only_rows is None else signs[only_rows]
    crops = dataset.crops(signs["row"].to_numpy())
    features = [describe(pixels, box[None]) for pixels, box in crops]
    found = []
    if dataset.kind == "scenes" and only_rows is None:
        detector = load_detector(part_folder(model, "detector"))
        scenes = SceneSet(dataset, dataset.images)
        for image_id, scene in zip(dataset.images["image_id"], scenes, strict=True):
            proposals = detector.propose(scene.pixels)
            proposals = proposals.where(proposals.scores > 0.3)
            for box, score in zip(proposals.boxes, proposals.scores, strict=True):
                found.append((image_id, *box.round().astype(int).tolist(), float(score)))
                features.append(describe(scene.pixels, box[None]))
    schema = {"image_id": pl.String, **dict.fromkeys(CORNERS, pl.Int64), "score": pl.Float64}
    detections = pl.DataFrame(found, schema, orient="row")
    reduced = PCA(min(128, len(features)), random_state=0).fit_transform(np.vstack(features))
    return Evidence(dataset, signs, detections, reduced / reduced.std())
