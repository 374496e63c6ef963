"""The shipped weights on other framings and cameras: python -m benchmarks.framing WORKSPACE"""

from collections.abc import Callable, Iterable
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

NO_SIGN, SCENES = -1, 150


def rain(image: np.ndarray) -> np.ndarray:
    drops = (np.random.default_rng(0).random(image.shape[:2]) < 0.004).astype(np.float32)
    streaks = cv2.filter2D(drops, -1, cv2.resize(np.eye(5, dtype=np.float32), (5, 19))).clip(0, 0.5)
    return cv2.blendLinear(np.full_like(image, 210), cv2.blur(image, (2, 2)), streaks, 1 - streaks)


def jpeg(image: np.ndarray) -> np.ndarray:
    encoded = cv2.imencode(".jpg", image[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 20])[1]
    return cv2.imdecode(encoded, cv2.IMREAD_COLOR_RGB)


CHANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "as they are": lambda image: image,
    "grey": lambda image: cv2.cvtColor(image, cv2.COLOR_RGB2GRAY),
    "JPEG at quality 20": jpeg,
    "drawn rain": rain,
    "shrunk to 480 rows, signs down to 10 px": lambda image: cv2.resize(
        image, (816, 480), interpolation=cv2.INTER_AREA
    ),
    "enlarged to 3840 columns": lambda image: cv2.resize(image, (3840, 2259)),
}


def cut(image: np.ndarray, box: np.ndarray) -> np.ndarray:
    x1, y1, x2, y2 = np.maximum(np.rint(box), 0).astype(int)
    return image[y1:y2, x1:x2]


def score_crops(recognizer: Recognizer, crops: Iterable[tuple[np.ndarray, int]]) -> dict[str, Any]:
    answers = [(recognizer.classify(pixels), class_id) for pixels, class_id in crops]
    right = [found.class_id == class_id for found, class_id in answers if class_id != NO_SIGN]
    sure = np.mean([found.score > 0.5 for found, _ in answers])
    return {"count": len(answers), "accuracy": np.mean(right) if right else None, "sure": sure}


def score_scenes(recognizer: Recognizer, scenes: SceneSet, change: Callable) -> dict[str, Any]:
    results = []
    for pixels, boxes, class_ids, _ in scenes:
        found = recognizer.detect(changed := change(pixels), min_score=0)
        corners = np.reshape([one.box for one in found], (-1, 4)) * len(pixels) / len(changed)
        named = (
            np.array([one.class_id for one in found], int),
            np.array([one.score for one in found]),
        )
        results.append((Detections(corners, *named), Truth(boxes, class_ids, class_ids < 0)))
    return summarise(results, scenes.dataset.labels, recognizer.threshold())


def main(root: Path, side: str = "test") -> None:
    workspace, recognizer, rng = Workspace(root), Recognizer(), np.random.default_rng(0)
    gtsrb, (scenes,) = open_dataset(workspace, "gtsrb"), load_scenes(workspace, "gtsdb", side)
    usable = read_table(workspace.data("audit", "gtsrb") / "usable.parquet")
    signs = usable.filter(dataset="gtsrb", side=side)
    files = (pixels for pixels, _ in gtsrb.crops(signs["row"].to_numpy()))
    crops: dict[str, Any] = {
        f"GTSRB's {side} files as they are": zip(files, signs["class_id"], strict=True)
    }
    for pixels, boxes, class_ids, _ in scenes:
        for label, growth, shift in (
            ("tight", 1, 0),
            ("with half a sign all round", 2, 0),
            ("the same, off centre", 2, 0.3),
        ):
            middles = centres(boxes) + shift * sides(boxes) * rng.uniform(-1, 1, (len(boxes), 2))
            cuts = (cut(pixels, box).copy() for box in from_centres(middles, growth * sides(boxes)))
            crops.setdefault(f"GTSDB's signs, {label}", []).extend(
                zip(cuts, class_ids, strict=True)
            )
        others = (cut(pixels, box).copy() for box in mistakes(random_boxes(pixels, 2, rng), boxes))
        crops.setdefault("random places with no sign", []).extend((one, NO_SIGN) for one in others)
    some = scenes.sample(SCENES, rng)
    figures = {
        "crops": {label: score_crops(recognizer, held) for label, held in crops.items()},
        "scene_count": len(some),
        "scenes": {label: score_scenes(recognizer, some, one) for label, one in CHANGES.items()},
    }
    record("framing", figures)


if __name__ == "__main__":
    typer.run(main)
