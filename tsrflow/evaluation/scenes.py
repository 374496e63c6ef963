"""Run a system over scenes, and keep what scoring needs."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.imaging.boxes import iou
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import progress
from tsrflow.datasets.class_mapping import ids_in_set
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.corruptions import Corruption
from tsrflow.evaluation.ranking import GTSDB_IOU, Truth
from tsrflow.evaluation.shortfall import detector_area, shortfall
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections, System


@dataclass
class Run:
    results: list[tuple[Detections, Truth]] = field(default_factory=list)
    rows: list[np.ndarray] = field(default_factory=list)  # of each scene's signs
    proposed: list[Proposals] = field(default_factory=list)
    every_sign: list[Truth] = field(default_factory=list)  # with those left out as ignored
    seconds: list[float] = field(default_factory=list)
    proposal_counts: list[int] = field(default_factory=list)
    was_proposed: list[bool] = field(default_factory=list)  # for each sign of a scored category

    def ignoring(self, rows: Iterable[int]) -> list[tuple[Detections, Truth]]:
        chosen = list(rows)
        pairs = zip(self.results, self.rows, strict=True)
        return [
            (found, truth._replace(ignored=np.isin(own, chosen))) for (found, truth), own in pairs
        ]

    def steps(self, labels: LabelSet) -> dict[str, Any]:
        """How well each step does, and what it costs the whole."""
        return {
            "proposals": self.proposals(),
            "detector_auc": detector_area(self.every_sign, self.proposed, labels),
            "shortfall": shortfall(self.results, self.proposed, labels),
        }

    def proposals(self) -> dict[str, Any]:
        """How many boxes the detector's first step gives, and the share of signs among them."""
        recall = float(np.mean(self.was_proposed)) if self.was_proposed else None
        return {"per_frame": float(np.mean(self.proposal_counts)), "recall": recall}


def run_system(
    label: str,
    system: System,
    scenes: SceneSet,
    class_ids: Sequence[int],
    corruption: Corruption | None = None,
) -> Run:
    """Signs and detections of other classes than `class_ids` are left out."""
    run, labels = Run(), scenes.dataset.labels
    own_ids = ids_in_set(system.classifier.labels, scenes.dataset)
    class_ids = [c for c in class_ids if c in own_ids]
    scored = [c for c in class_ids if labels[c].category != "other"]
    with progress(label, len(scenes)) as advance:
        for number, (pixels, boxes, classes, rows) in enumerate(scenes):
            if corruption:
                pixels = corruption(pixels, boxes, np.random.default_rng(number))
            started = time.perf_counter()
            proposals = system.detector.propose(pixels)
            found = system.name(pixels, proposals)
            run.seconds.append(time.perf_counter() - started)
            found = found._replace(class_ids=own_ids[found.class_ids])

            kept = np.isin(classes, class_ids)
            truth = Truth(boxes[kept], classes[kept], np.zeros(kept.sum(), bool))
            run.results.append((found.where(np.isin(found.class_ids, class_ids)), truth))
            run.rows.append(rows[kept])
            run.proposed.append(Proposals(proposals.boxes, proposals.scores))
            run.every_sign.append(Truth(boxes, classes, ~kept))
            first = proposals.boxes if proposals.candidates is None else proposals.candidates
            overlaps = iou(boxes[np.isin(classes, scored)], first).max(axis=1, initial=0)
            run.proposal_counts.append(len(first))
            run.was_proposed += (overlaps >= GTSDB_IOU).tolist()
            advance(1)
    return run


def scored_classes(params: Params, name: str, labels: LabelSet) -> list[int]:
    by_name = {label.name: class_id for class_id, label in enumerate(labels)}
    chosen = params.systems[name].classes
    for unknown in sorted(set(chosen) - set(by_name)):
        hint = suggest(unknown, by_name)
        raise InputError(
            f"params.yaml: 'systems.{name}.classes' has the unknown '{unknown}'. {hint}"
        )
    return [by_name[known] for known in chosen or by_name]
