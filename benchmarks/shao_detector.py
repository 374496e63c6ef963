"""Repeat two tables of Shao et al. 2018 on GTSDB.

    python -m benchmarks.shao_detector proposals WORKSPACE [--scenes 100]
    python -m benchmarks.shao_detector hog WORKSPACE

`proposals` is their Table 3. It counts the boxes that reach the SVM, and the signs that those
cover, on training scenes. Nothing is trained. `hog` is their Table 5, and trains the detector once
for each size of HOG. WORKSPACE has `profile: full`, and has run `dvc repro audit`.
"""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import typer

from benchmarks.record import record
from benchmarks.switches import detector_with
from tsrflow.core.params.load import load_params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.evaluation.proposals import detector_area
from tsrflow.evaluation.ranking import GTSDB_IOU, Truth, best_ious
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.models.detection.windows import to_grey
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.sgw_mser import Detector, Options
from tsrflow.models.detectors.sgw_mser.hog import Hog
from tsrflow.models.detectors.sgw_mser.mser import Regions, all_dark_regions, detect_regions
from tsrflow.models.detectors.sgw_mser.regions import RULE_SETS
from tsrflow.models.gabor import sgw_kernels

DETECTOR = "sgw_mser"
# The paper does not say when a proposal counts as a hit, so looser limits are tried too.
MIN_IOUS = {"0.6": GTSDB_IOU, "0.3": 0.3, "0.1": 0.1}
# The paper's rules ask for 16x16 pixels that are 40 % full.
MIN_AREA = 100
# The size, the cell and the published score of each row of Table 5. The paper prints a cell of 6
# for all, but the last two have their printed lengths only with a cell of 8.
HOG_ROWS = ((24, 6, 0.9588), (36, 6, 0.9933), (42, 6, 0.9549), (56, 8, 0.8325), (64, 8, 0.8226))

app = typer.Typer()


def papers_map(image: np.ndarray, magnitudes: bool) -> np.ndarray:
    """Return the paper's Equation 6 for an RGB image, scaled to uint8 by its largest value."""
    grey = to_grey(image).astype(np.float32)
    responses = np.array([cv2.filter2D(grey, -1, one) for one in np.moveaxis(sgw_kernels(), 2, 0)])
    largest = (np.abs(responses) if magnitudes else responses).max(axis=0).clip(0)
    return (255 * largest / max(largest.max(), 1)).astype(np.uint8)


def by_papers_rules(regions: Regions) -> np.ndarray:
    """Return the distinct boxes of the regions that meet the paper's Table 2."""
    boxes, areas = regions
    rules = RULE_SETS["gtsdb"]
    return np.unique(boxes[rules.accept_shape(boxes, areas) & rules.accept_size(boxes)], axis=0)


def as_written(image: np.ndarray) -> np.ndarray:
    """The paper gives no settings for MSER, so these are OpenCV's defaults."""
    return by_papers_rules(detect_regions(cv2.MSER_create(), papers_map(image, magnitudes=False)))


def at_every_threshold(image: np.ndarray, magnitudes: bool) -> np.ndarray:
    """No setting of MSER can give a box that is not among these."""
    edges = papers_map(image, magnitudes)
    return np.vstack([by_papers_rules(all_dark_regions(one, MIN_AREA)) for one in (edges, ~edges)])


@app.command()
def proposals(root: Path, scenes: int = 100) -> None:
    options = load_params(root / "params.yaml").detectors[DETECTOR].options

    def ours(**changes: object) -> Callable[[np.ndarray], np.ndarray]:
        detector = Detector(Options.model_validate(options | changes))
        return lambda image: detector.candidates(image)[0]

    variants: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "the paper as written": as_written,
        "every threshold": lambda image: at_every_threshold(image, magnitudes=False),
        "every threshold, of magnitudes": lambda image: at_every_threshold(image, magnitudes=True),
        "ours, one size per region": ours(growths=[1.0]),
        "ours": ours(),
    }
    (training,) = load_scenes(Workspace(root), "gtsdb", "train")
    sample = training.sample(scenes, np.random.default_rng(0))
    is_scored = np.array([label.category != "other" for label in training.dataset.labels])
    counts = defaultdict(list)
    overlaps: dict[str, list[float]] = defaultdict(list)
    for scene in sample:
        signs = scene.boxes[is_scored[scene.class_ids]]
        for name, propose in variants.items():
            boxes = propose(scene.pixels)
            counts[name].append(len(boxes))
            overlaps[name] += best_ious(signs, boxes).tolist()
    rows = {
        name: {
            "per_frame": np.mean(counts[name]),
            "recall": {
                key: np.mean(np.array(overlaps[name]) >= iou) for key, iou in MIN_IOUS.items()
            },
        }
        for name in variants
    }
    figures = {"scenes": len(sample), "signs": len(overlaps["ours"]), "variants": rows}
    record("shao_proposals", figures)


def auc_of(detector: DetectorModel, scenes: SceneSet) -> float | None:
    """Return the `detector_auc` that a system with this detector would have."""
    truths = []
    proposed = []
    for scene in scenes:
        none_ignored = np.zeros(len(scene.boxes), bool)
        truths.append(Truth(scene.boxes, scene.class_ids, none_ignored, scene.regions))
        found = detector.propose(scene.pixels)
        proposed.append(Proposals(found.boxes, found.scores))
    return detector_area(truths, proposed, scenes.dataset.labels)


@app.command()
def hog(root: Path) -> None:
    workspace = Workspace(root)
    params = load_params(root / "params.yaml")
    validation, test = load_scenes(workspace, "gtsdb", "validation", "test")
    usual = Options(**params.detectors[DETECTOR].options).hog
    rows = []
    for size, cell, published in HOG_ROWS:
        layout = Hog(size=size, cell=cell, interpolate=usual.interpolate)
        detector = detector_with({"hog": layout}, workspace, params, DETECTOR)
        row = {
            "size": size,
            "features": layout.length,
            "published": published,
            "validation": auc_of(detector, validation),
            "test": auc_of(detector, test),
        }
        note(str(row))
        rows.append(row)
    record("shao_hog", {"rows": rows})


if __name__ == "__main__":
    app()
