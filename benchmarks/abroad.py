"""Score systems on road scenes from outside Germany, on which they were not trained.

    python -m benchmarks.abroad PATH MODEL... [--split train]

PATH is Roboflow's "Traffic Signs Detection Europe". Use its `train` split to make choices. Only a
run on the whole `valid` split is recorded.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import typer

from benchmarks.record import record
from tsrflow import Recognizer
from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.core.imaging.images import decode
from tsrflow.core.imaging.preprocess import cut_region
from tsrflow.datasets.ingest.decoding import rescale
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree

MIN_SIGN_PIXELS = 20  # along the longer side; smaller signs are not scored
MATCH_IOU = 0.5  # from this overlap on, a detection is the answer for a sign
UNLABELLED_IOU = 0.1  # a detection that overlaps every label less than this has no label
_LARGE_PIXELS = 256
_SLANTED_RATIO = 0.6  # of a box's shorter side to its longer one
_BACKLIT_RATIO = 0.5  # of the brightness of a sign's middle to that of twice its box

# Our class names that count as correct for each label of the set. This mapping is model-labelled.
# The set's bus stops and taxi ranks have no single counterpart, so they are left out.
_CLASS_MAPPING = {
    "forb_ahead": ["no entry"],
    "forb_left": ["no left turn"],
    "forb_right": ["no right turn"],
    "forb_overtake": ["no overtaking"],
    "forb_stopping": ["no stopping"],
    "forb_trucks": ["no trucks"],
    "forb_u_turn": ["no U-turn"],
    "forb_weight_over_3.5t": ["weight limit"],
    "forb_weight_over_7.5t": ["weight limit"],
    "info_crosswalk": ["pedestrian crossing"],
    "info_highway": ["motorway"],
    "info_one_way_traffic": ["one way"],
    "info_parking": ["parking"],
    "mand_bike_lane": ["cycle path"],
    "mand_left": ["turn left", "turn left here"],
    "mand_left_right": ["turn left or right"],
    "mand_right": ["turn right", "turn right here"],
    "mand_pass_left": ["keep left"],
    "mand_pass_right": ["keep right"],
    "mand_pass_left_right": ["pass on either side"],
    "mand_roundabout": ["roundabout"],
    "mand_straight": ["ahead only"],
    "mand_straigh_left": ["ahead or left"],
    "mand_straight_right": ["ahead or right"],
    "prio_give_way": ["give way"],
    "prio_priority_road": ["priority road"],
    "prio_stop": ["stop"],
    "warn_children": ["children"],
    "warn_construction": ["road works"],
    "warn_crosswalk": ["pedestrians"],
    "warn_cyclists": ["cyclists"],
    "warn_domestic_animals": ["farm animals"],
    "warn_other_dangers": ["general danger"],
    "warn_poor_road_surface": ["uneven road"],
    "warn_roundabout": ["roundabout ahead"],
    "warn_slippery_road": ["slippery road"],
    "warn_speed_bumper": ["road bump"],
    "warn_traffic_light": ["traffic signals"],
    "warn_tram": ["trams"],
    "warn_two_way_traffic": ["two-way traffic"],
    "warn_wild_animals": ["wild animals"],
}


def correct_names(label: str) -> list[str]:
    """Return our class names that are correct for a label of the set. There may be none."""
    limit = re.fullmatch(r"forb_speed_over_([0-9]+)", label)
    if limit:
        return [f"speed limit {limit[1]}"]
    return _CLASS_MAPPING.get(label, [])


def hard_cases(pixels: np.ndarray, box: np.ndarray) -> list[str]:
    """Return which of "large", "slanted" and "backlit" a sign is, going by its box and pixels."""
    size = sides(box)

    def brightness(scale: float) -> float:
        region = np.rint(from_centres(centres(box), np.maximum(scale * size, 2))).astype(int)
        return float(cut_region(pixels, region.tolist()).max(axis=2).mean())

    applies = {
        "large": size.max() > _LARGE_PIXELS,
        "slanted": size.min() < _SLANTED_RATIO * size.max(),
        "backlit": brightness(0.6) < _BACKLIT_RATIO * brightness(2),
    }
    return [case for case in applies if applies[case]]


def score_abroad(path: Path, model: str, split: str, every: int) -> dict[str, Any]:
    """Count the signs that a system classifies correctly, misclassifies or misses.

    Args:
        path: The data set.
        model: The system's name or folder. It runs at its default threshold.
        split: The folder of the set to score, `train` or `valid`.
        every: Score only every so many scenes.

    Returns:
        The figures to record. `outcomes` has the shares of correct (`right`) and misclassified
        (`wrong`) signs among those of the classes that the system knows (`known`), of each family
        of these, and of the other classes (`unknown`). `hard_cases` has the same shares for the
        known signs that are large, slanted or backlit.
    """
    recognizer = Recognizer(model)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    hard_counts: dict[str, Counter[str]] = defaultdict(Counter)
    confusions: Counter[str] = Counter()
    unlabelled_boxes = 0
    with Tree(path) as tree:
        listing = read_listing(tree)
        entries = [entry for entry in listing.entries.values() if entry.source.startswith(split)]
        entries = entries[::every]
        for entry in entries:
            pixels = decode(tree.read(entry.source))
            height, width = pixels.shape[:2]
            signs = [
                (rescale(box, entry.stated_size, (width, height)), listing.labels[class_id].name)
                for box, class_id in entry.signs
                if box
            ]
            detections = recognizer.detect(pixels)
            overlaps = iou(
                np.reshape([box for box, _ in signs], (-1, 4)),
                np.reshape([detection.box for detection in detections], (-1, 4)),
            )
            unlabelled_boxes += int((overlaps.max(axis=0, initial=0) < UNLABELLED_IOU).sum())

            for ((x1, y1, x2, y2), label), sign_overlaps in zip(signs, overlaps, strict=True):
                names = correct_names(label)
                if not names or max(x2 - x1, y2 - y1) < MIN_SIGN_PIXELS:
                    continue
                verdict = "missed"
                if sign_overlaps.max(initial=0) >= MATCH_IOU:
                    answer = detections[sign_overlaps.argmax()].name
                    verdict = "right" if answer in names else "wrong"
                    if verdict == "wrong":
                        confusions[f"{names[0]} as {answer}"] += 1
                if set(names) & set(recognizer.names):
                    family = label.partition("_")[0]
                    counts["known"][verdict] += 1
                    counts[family][verdict] += 1
                    for case in hard_cases(pixels, np.array([x1, y1, x2, y2])):
                        hard_counts[case][verdict] += 1
                else:
                    counts["unknown"][verdict] += 1
    return {
        "scenes": len(entries),
        "outcomes": {group: shares(counts[group]) for group in sorted(counts)},
        "hard_cases": {case: shares(hard_counts[case]) for case in sorted(hard_counts)},
        "confusions": dict(confusions.most_common(8)),
        "unlabelled_boxes": unlabelled_boxes,
    }


def shares(verdicts: Counter[str]) -> dict[str, float]:
    """Return the number of signs, and the shares that were "right" and "wrong"."""
    signs = verdicts.total()
    return {"signs": signs, "right": verdicts["right"] / signs, "wrong": verdicts["wrong"] / signs}


def main(path: Path, models: list[str], split: str = "valid", every: int = 1) -> None:
    figures = {Path(model).name: score_abroad(path, model, split, every) for model in models}
    if split == "valid" and every == 1:
        record("abroad", {"models": figures})
    else:
        print(*figures.items(), sep="\n")


if __name__ == "__main__":
    typer.run(main)
