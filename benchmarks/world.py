"""Score a system on real signs from the United States, China and Europe that it never trained on.

    python -m benchmarks.world LISA LISA_CROPS TT100K EUROPE [--model world] [--part choose]

LISA holds frames and their `allAnnotations.csv`. LISA_CROPS holds tight crops that are named after
their frames, and TT100K has `train/` and `test/`, with a folder of crops per class. EUROPE is the
data set that `benchmarks.abroad` takes. docs/data.md says where to get them.

Make choices with `--part choose`: half of LISA's tracks, and the others' `train` splits. Only a run
on the other part is recorded. world.csv gives the classes that are correct for each label, as a
regular expression and its replacement. It is model-labelled. Labels that it lacks are left out,
such as unreadable speed limits and TT100K's catch-all classes.
"""

import csv
import functools
import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import typer

from benchmarks.abroad import MATCH_IOU, MIN_SIGN_PIXELS, UNLABELLED_IOU, score_abroad, shares
from benchmarks.record import record
from tsrflow import Recognizer
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.images import decode

Part = Literal["choose", "score"]
_LISA_CORNERS = [
    f"{corner} corner {axis}" for corner in ("Upper left", "Lower right") for axis in "XY"
]


class Answer(NamedTuple):
    """A sign's label in its data set, and the system's class for it, or None if it was missed."""

    label: str
    name: str | None


class LisaSign(NamedTuple):
    """One row of LISA's table."""

    label: str
    box: tuple[int, ...]
    part: Part


@functools.cache
def meaning(dataset: str, label: str) -> tuple[str, list[str]] | None:
    """Return a label's family and the classes that are correct for it, if it is scored."""
    for row in csv.DictReader(Path(__file__).with_suffix(".csv").read_text().splitlines()):
        match = re.fullmatch(row["label"], label)
        if match and row["set"] == dataset:
            return row["family"], match.expand(row["correct"]).split("|")
    return None


def lisa_signs(folder: Path) -> dict[str, list[LisaSign]]:
    """Return the signs of each frame, by the stem of the frame's name."""
    signs = defaultdict(list)
    lines = (folder / "allAnnotations.csv").read_text().splitlines()
    for row in csv.DictReader(dict.fromkeys(lines), delimiter=";"):  # one row is there twice
        is_even = hashlib.sha256(row["Origin track"].encode()).digest()[0] % 2 == 0
        box = tuple(int(row[corner]) for corner in _LISA_CORNERS)
        sign = LisaSign(row["Annotation tag"], box, "choose" if is_even else "score")
        signs[Path(row["Filename"]).stem].append(sign)
    return signs


def _size(box: tuple[int, ...]) -> tuple[int, int]:
    return box[2] - box[0], box[3] - box[1]


def _pictures(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.suffix in (".png", ".jpg"))


def score_lisa_scenes(recognizer: Recognizer, folder: Path, part: Part) -> dict[str, Any]:
    """Detect signs in the frames. LISA labels only 47 classes, so not every other box is false."""
    frames = lisa_signs(folder)
    answers = []
    scenes = unlabelled_boxes = 0
    for path in _pictures(folder):
        signs = frames[path.stem]
        if not any(sign.part == part for sign in signs):
            continue
        detections = recognizer.detect(path)
        found = np.reshape([detection.box for detection in detections], (-1, 4))
        overlaps = iou(np.array([sign.box for sign in signs]), found)
        scenes += 1
        unlabelled_boxes += int((overlaps.max(axis=0) < UNLABELLED_IOU).sum())
        for sign, row in zip(signs, overlaps, strict=True):
            if sign.part == part and max(_size(sign.box)) >= MIN_SIGN_PIXELS:
                is_found = row.max(initial=0) >= MATCH_IOU
                answers.append(
                    Answer(sign.label, detections[row.argmax()].name if is_found else None)
                )
    return {"scenes": scenes, "unlabelled_boxes": unlabelled_boxes} | summarise("lisa", answers)


def lisa_crops(lisa: Path, folder: Path, part: Part) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each crop with its label. Its size tells which of its frame's signs it shows."""
    frames = lisa_signs(lisa)
    for path in _pictures(folder):
        pixels = decode(path.read_bytes())
        fitting = [sign for sign in frames[path.stem] if _size(sign.box) == pixels.shape[1::-1]]
        if len({sign.label for sign in fitting}) == 1 and fitting[0].part == part:
            yield fitting[0].label, pixels


def tt100k_crops(folder: Path, part: Part) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each crop with its label. A quarter of the large `train` split is enough to choose."""
    paths = _pictures(folder / "test") if part == "score" else _pictures(folder / "train")[::4]
    for path in paths:
        yield path.parent.name, decode(path.read_bytes())


def score_crops(
    recognizer: Recognizer, dataset: str, crops: Iterator[tuple[str, np.ndarray]]
) -> dict[str, Any]:
    """Classify the crops that are large enough, as `tsrflow classify` does."""
    answers = [
        Answer(label, recognizer.classify(pixels).name)
        for label, pixels in crops
        if max(pixels.shape[:2]) >= MIN_SIGN_PIXELS and meaning(dataset, label)
    ]
    return summarise(dataset, answers)


def summarise(dataset: str, answers: list[Answer]) -> dict[str, Any]:
    """Return the shares of correct (`right`) and misclassified (`wrong`) signs, per family."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    confusions: Counter[str] = Counter()
    labels = set()
    classes = set()
    for label, name in answers:
        scored = meaning(dataset, label)
        if not scored:
            continue
        family, correct = scored
        verdict = "missed" if name is None else "right" if name in correct else "wrong"
        counts["all"][verdict] += 1
        counts[family][verdict] += 1
        labels.add(label)
        classes.update(correct)
        if verdict != "right":
            confusions[f"{label} as {name or 'nothing'}"] += 1
    return {
        "labels": len(labels),
        "outcomes": {group: shares(counts[group]) for group in sorted(counts)},
        "confusions": dict(confusions.most_common(12)),
        "classes": sorted(classes),
    }


def main(
    lisa: Path,
    crops: Path,
    tt100k: Path,
    europe: Path,
    model: str = "world",
    part: Part = "score",
) -> None:
    recognizer = Recognizer(model)
    split, every = ("valid", 1) if part == "score" else ("train", 4)
    sets = {
        "lisa_scenes": score_lisa_scenes(recognizer, lisa, part),
        "lisa_crops": score_crops(recognizer, "lisa", lisa_crops(lisa, crops, part)),
        "tt100k_crops": score_crops(recognizer, "tt100k", tt100k_crops(tt100k, part)),
        "europe": score_abroad(europe, model, split, every),
    }
    if part == "score" and model == "world":
        record("world", {"sets": sets})
    else:
        print(*sets.items(), sep="\n")


if __name__ == "__main__":
    typer.run(main)
