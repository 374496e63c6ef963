"""Run a system over labelled scenes, and keep what the metrics need."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.labels import LabelSet
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import progress
from tsrflow.datasets.scenes import SceneSet
from tsrflow.evaluation.corruptions import Corruption
from tsrflow.evaluation.proposals import detector_area
from tsrflow.evaluation.ranking import GTSDB_IOU, Truth, best_ious
from tsrflow.evaluation.shortfall import shortfall
from tsrflow.inference.classes.mapping import ids_in_set
from tsrflow.inference.recognition.protocols import Proposals
from tsrflow.inference.recognition.system import Detections, System


@dataclass
class Run:
    """What a system did on some scenes. Every list but the last has one item per scene.

    Attributes:
        results: The detections and the labelled signs of the scored classes.
        rows: The row in `Dataset.boxes` of each sign in `results`.
        proposed: The detector's proposals, before the classifier saw them.
        every_sign: All labelled signs. Those of unscored classes are marked as ignored.
        seconds: The time that the detector and the classifier took together.
        candidate_counts: The number of boxes from the detector's first step.
        was_candidate: For each sign of a scored category, whether one of those boxes fits it.
    """

    results: list[tuple[Detections, Truth]] = field(default_factory=list)
    rows: list[np.ndarray] = field(default_factory=list)
    proposed: list[Proposals] = field(default_factory=list)
    every_sign: list[Truth] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    candidate_counts: list[int] = field(default_factory=list)
    was_candidate: list[bool] = field(default_factory=list)

    def ignoring(self, rows: Iterable[int]) -> list[tuple[Detections, Truth]]:
        """Return `results` with the signs in these rows of `Dataset.boxes` marked as ignored."""
        ignored_rows = list(rows)
        return [
            (found, truth._replace(ignored=np.isin(sign_rows, ignored_rows)))
            for (found, truth), sign_rows in zip(self.results, self.rows, strict=True)
        ]

    def steps(self, labels: LabelSet) -> dict[str, Any]:
        """Return how well the detector does alone, and where the system loses its score."""
        return {
            "proposals": self.proposals(),
            "detector_auc": detector_area(self.every_sign, self.proposed, labels),
            "shortfall": shortfall(self.results, self.proposed, labels),
        }

    def proposals(self) -> dict[str, Any]:
        """Return the number of boxes per frame from the detector's first step, and their recall."""
        recall = float(np.mean(self.was_candidate)) if self.was_candidate else None
        return {"per_frame": float(np.mean(self.candidate_counts)), "recall": recall}


def run_system(
    label: str,
    system: System,
    scenes: SceneSet,
    class_ids: Sequence[int],
    corruption: Corruption | None = None,
) -> Run:
    """Detect and classify the signs in each scene.

    Args:
        label: The text beside the progress bar.
        system: The detector and the classifier.
        scenes: The labelled scenes.
        class_ids: The data set's classes to score. Signs and detections of other classes, and of
            classes that the system lacks, are left out.
        corruption: If given, it is applied to each scene first, seeded by the scene's position.
    """
    run = Run()
    labels = scenes.dataset.labels
    to_dataset_id = ids_in_set(system.classifier.labels, scenes.dataset)
    class_ids = [c for c in class_ids if c in to_dataset_id]
    in_scored_category = [c for c in class_ids if labels[c].category != "other"]
    with progress(label, len(scenes)) as advance:
        for number, scene in enumerate(scenes):
            pixels = scene.pixels
            if corruption:
                pixels = corruption(pixels, scene.boxes, np.random.default_rng(number))
            started = time.perf_counter()
            proposals = system.detector.propose(pixels)
            found = system.classify(pixels, proposals)
            run.seconds.append(time.perf_counter() - started)

            found = found._replace(class_ids=to_dataset_id[found.class_ids])
            found = found.where(np.isin(found.class_ids, class_ids))
            is_scored = np.isin(scene.class_ids, class_ids)
            none_ignored = np.zeros(is_scored.sum(), bool)
            truth = Truth(
                scene.boxes[is_scored], scene.class_ids[is_scored], none_ignored, scene.regions
            )
            run.results.append((found, truth))
            run.rows.append(scene.rows[is_scored])
            run.proposed.append(Proposals(proposals.boxes, proposals.scores))
            run.every_sign.append(Truth(scene.boxes, scene.class_ids, ~is_scored, scene.regions))

            candidates = proposals.boxes if proposals.candidates is None else proposals.candidates
            signs = scene.boxes[np.isin(scene.class_ids, in_scored_category)]
            run.candidate_counts.append(len(candidates))
            run.was_candidate += (best_ious(signs, candidates) >= GTSDB_IOU).tolist()
            advance(1)
    return run


def scored_classes(params: Params, name: str, labels: LabelSet) -> list[int]:
    """Return the ids of the classes in `systems.NAME.classes`, or of all classes if it is empty."""
    ids_by_name = {label.name: class_id for class_id, label in enumerate(labels)}
    chosen = params.systems[name].classes
    unknown = sorted(set(chosen) - set(ids_by_name))
    if unknown:
        raise InputError(
            f"params.yaml: 'systems.{name}.classes' lists '{unknown[0]}', which is not a class of "
            f"its data set. {suggest(unknown[0], ids_by_name)}"
        )
    return [ids_by_name[class_name] for class_name in chosen or ids_by_name]
