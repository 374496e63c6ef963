"""Systems on roads that they never saw: python -m benchmarks.abroad PATH MODEL... [--split train]

PATH is Roboflow's "Traffic Signs Detection Europe". Choose on `train`, and publish `valid`.
"""

import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import typer

from benchmarks.record import record
from tsrflow import Recognizer
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.imaging.images import decode
from tsrflow.datasets.ingest.decoding import rescale
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree

SMALLEST = 20  # pixels of the longer side
# Model-labelled. Its bus stops and taxi ranks have no single counterpart, and are left out.
_NAMES = {
    "forb": "ahead: no entry; left: no left turn; right: no right turn; overtake: no overtaking; "
    "stopping: no stopping; trucks: no trucks; u_turn: no U-turn; weight_over_3.5t: weight limit; "
    "weight_over_7.5t: weight limit",
    "info": "crosswalk: pedestrian crossing; highway: motorway; one_way_traffic: one way; "
    "parking: parking",
    "mand": "bike_lane: cycle path; left: turn left/turn left here; "
    "left_right: turn left or right; "
    "right: turn right/turn right here; pass_left: keep left; pass_right: keep right; "
    "pass_left_right: pass on either side; roundabout: roundabout; straight: ahead only; "
    "straigh_left: ahead or left; straight_right: ahead or right",
    "prio": "give_way: give way; priority_road: priority road; stop: stop",
    "warn": "children: children; construction: road works; crosswalk: pedestrians; "
    "cyclists: cyclists; domestic_animals: farm animals; other_dangers: general danger; "
    "poor_road_surface: uneven road; roundabout: roundabout ahead; slippery_road: slippery road; "
    "speed_bumper: road bump; traffic_light: traffic signals; tram: trams; "
    "two_way_traffic: two-way traffic; wild_animals: wild animals",
}


def right_names(label: str) -> list[str]:
    if limit := re.fullmatch(r"forb_speed_over_([0-9]+)", label):
        return [f"speed limit {limit[1]}"]
    family, _, rest = label.partition("_")
    names = dict(pair.split(": ") for pair in _NAMES[family].split("; "))
    return names[rest].split("/") if rest in names else []


def judge(path: Path, model: str, split: str, every: int) -> dict[str, Any]:
    """Each sign is named rightly, named wrongly or missed, at IoU 0.5 and the default threshold."""
    recognizer, outcomes = Recognizer(model), defaultdict[str, Counter[str]](Counter)
    confusions, unlabelled = Counter[str](), 0
    with Tree(path) as tree:
        listing = read_listing(tree)
        entries = [e for e in listing.entries.values() if e.source.startswith(split)][::every]
        for entry in entries:
            pixels = decode(tree.read(entry.source))
            found = recognizer.detect(pixels)
            size = pixels.shape[1], pixels.shape[0]
            signs = [(rescale(box, entry.stated_size, size), c) for box, c in entry.signs if box]
            boxes = np.reshape([box for box, _ in signs], (-1, 4))
            overlaps = iou(boxes, np.reshape([one.box for one in found], (-1, 4)))
            unlabelled += int((overlaps.max(axis=0, initial=0) < 0.1).sum())
            for ((x1, y1, x2, y2), class_id), own in zip(signs, overlaps, strict=True):
                names = right_names(label := listing.labels[class_id].name)
                if not names or max(x2 - x1, y2 - y1) < SMALLEST:
                    continue
                answer = found[own.argmax()].name if own.max(initial=0) >= 0.5 else None
                outcome = "missed" if not answer else "right" if answer in names else "wrong"
                is_known = bool(set(names) & set(recognizer.names))
                for key in ("known", label.partition("_")[0]) if is_known else ("unknown",):
                    outcomes[key][outcome] += 1
                confusions[f"{names[0]} as {answer}"] += outcome == "wrong"
    shares = {
        key: {"signs": seen.total()} | {k: seen[k] / seen.total() for k in ("right", "wrong")}
        for key, seen in sorted(outcomes.items())
    }
    return {
        "scenes": len(entries),
        "outcomes": shares,
        "confusions": dict((+confusions).most_common(8)),
        "unlabelled_boxes": unlabelled,
    }


def main(path: Path, models: list[str], split: str = "valid", every: int = 1) -> None:
    figures = {Path(model).name: judge(path, model, split, every) for model in models}
    if (split, every) == ("valid", 1):
        record("abroad", {"models": figures})
    else:
        print(*figures.items(), sep="\n")


if __name__ == "__main__":
    typer.run(main)
