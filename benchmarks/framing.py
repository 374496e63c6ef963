"""Score the shipped weights on crops that are framed differently, and on other cameras' pictures.

    python -m benchmarks.framing WORKSPACE [--split validation]

WORKSPACE holds the prepared GTSRB and GTSDB.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import typer

from benchmarks.record import record
from tsrflow import Recognizer
from tsrflow.core.imaging.boxes import centres, from_centres, sides
from tsrflow.core.io.storage import read_table
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import SceneSet, load_scenes
from tsrflow.datasets.store import open_dataset
from tsrflow.evaluation.detection import summarise
from tsrflow.evaluation.ranking import Truth
from tsrflow.inference.recognition.system import Detections
from tsrflow.models.detection.mining import mistakes, random_boxes

NO_SIGN = -1  # the class id of a crop that shows no sign
SCENES = 150  # how many scenes are scored under each change
LabelledCrop = tuple[np.ndarray, int]


def grey(image: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


def jpeg(image: np.ndarray) -> np.ndarray:
    _, encoded = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 20])
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR_RGB)


def rain(image: np.ndarray) -> np.ndarray:
    """Blur the image slightly, and lay pale, slanted streaks over it."""
    drops = (np.random.default_rng(0).random(image.shape[:2]) < 0.004).astype(np.float32)
    streak = cv2.resize(np.eye(5, dtype=np.float32), (5, 19))
    opacity = cv2.filter2D(drops, -1, streak).clip(0, 0.5)
    return cv2.blendLinear(np.full_like(image, 210), cv2.blur(image, (2, 2)), opacity, 1 - opacity)


def shrink(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, (816, 480), interpolation=cv2.INTER_AREA)


def enlarge(image: np.ndarray) -> np.ndarray:
    return cv2.resize(image, (3840, 2259))


CHANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "as they are": lambda image: image,
    "grey": grey,
    "JPEG at quality 20": jpeg,
    "drawn rain": rain,
    "shrunk to 480 rows, signs down to 10 px": shrink,
    "enlarged to 3840 columns": enlarge,
}
# The size of each crop, and its largest shift from the sign's centre, in multiples of the sign's.
FRAMINGS = {
    "tight": (1, 0),
    "with half a sign all round": (2, 0),
    "the same, off centre": (2, 0.3),
}


def cut(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return a copy of the box's pixels, so that the whole scene need not stay in memory."""
    x1, y1, x2, y2 = np.maximum(np.rint(box), 0).astype(int)
    return image[y1:y2, x1:x2].copy()


def gtsrb_crops(workspace: Workspace, split: str) -> Iterator[LabelledCrop]:
    """Yield GTSRB's images as they are, margins included."""
    usable = read_table(workspace.data("audit", "gtsrb") / "usable.parquet")
    signs = usable.filter(dataset="gtsrb", side=split)
    images = open_dataset(workspace, "gtsrb").crops(signs["row"].to_numpy())
    for (pixels, _), class_id in zip(images, signs["class_id"], strict=True):
        yield pixels, class_id


def gtsdb_crops(scenes: SceneSet, rng: np.random.Generator) -> dict[str, list[LabelledCrop]]:
    """Cut every sign out in each of the framings, and also some places that hold no sign."""
    crops = defaultdict(list)
    for scene in scenes:
        sizes = sides(scene.boxes)
        for framing, (growth, max_shift) in FRAMINGS.items():
            shifts = max_shift * sizes * rng.uniform(-1, 1, (len(sizes), 2))
            boxes = from_centres(centres(scene.boxes) + shifts, growth * sizes)
            for box, class_id in zip(boxes, scene.class_ids, strict=True):
                crops[f"GTSDB's signs, {framing}"].append((cut(scene.pixels, box), class_id))
        for box in mistakes(random_boxes(scene.pixels, 2, rng), scene.boxes):
            crops["random places with no sign"].append((cut(scene.pixels, box), NO_SIGN))
    return crops


def score_crops(recognizer: Recognizer, crops: Iterable[LabelledCrop]) -> dict[str, Any]:
    """Return the accuracy on the signs, and the share of all crops that score above 0.5."""
    is_correct = []
    is_confident = []
    for pixels, class_id in crops:
        answer = recognizer.classify(pixels)
        is_confident.append(answer.score > 0.5)
        if class_id != NO_SIGN:
            is_correct.append(answer.class_id == class_id)
    accuracy = np.mean(is_correct) if is_correct else None
    return {"count": len(is_confident), "accuracy": accuracy, "sure": np.mean(is_confident)}


def score_scenes(recognizer: Recognizer, scenes: SceneSet, change: Callable) -> dict[str, Any]:
    """Detect the signs in each changed scene, and score them against the original's labels."""
    results = []
    for scene in scenes:
        changed = change(scene.pixels)
        found = recognizer.detect(changed, min_score=0)
        boxes = np.reshape([sign.box for sign in found], (-1, 4))
        detections = Detections(
            boxes=boxes * len(scene.pixels) / len(changed),
            class_ids=np.array([sign.class_id for sign in found], int),
            scores=np.array([sign.score for sign in found]),
        )
        truth = Truth(scene.boxes, scene.class_ids, ignored=scene.class_ids < 0)
        results.append((detections, truth))
    return summarise(results, scenes.dataset.labels, recognizer.threshold())


def main(root: Path, split: str = "test") -> None:
    workspace = Workspace(root)
    recognizer = Recognizer()
    rng = np.random.default_rng(0)
    (scenes,) = load_scenes(workspace, "gtsdb", split)
    crops: dict[str, Iterable[LabelledCrop]] = {
        f"GTSRB's {split} files as they are": gtsrb_crops(workspace, split),
        **gtsdb_crops(scenes, rng),
    }
    sample = scenes.sample(SCENES, rng)
    figures = {
        "crops": {name: score_crops(recognizer, crops[name]) for name in crops},
        "scene_count": len(sample),
        "scenes": {name: score_scenes(recognizer, sample, CHANGES[name]) for name in CHANGES},
    }
    record("framing", figures)


if __name__ == "__main__":
    typer.run(main)
