"""Measure the peak memory of the stages that train and score on large scenes.

    python -m benchmarks.training_memory SCENES [--count 66 --count 264]

SCENES is a folder from `benchmarks.large_scenes`. The recipe is that of `tsrflow init`, shortened
in ways that leave the peak as it is: one epoch, which fills the detector's buffer of crops, and few
mined scenes. The stages that only score or export run on the smallest count alone.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks.large_scenes import link_first
from benchmarks.record import record
from benchmarks.workspaces import fresh_home
from harness.project import Project
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset

_BRIEF = {
    "detectors.own_detector.options.train.epochs": 1,
    "detectors.own_detector.options.crops": 16_384,
    "detectors.own_detector.options.mined_scenes": 4,
    "classifiers.own_classifier.train.epochs": 1,
    "classifiers.own_classifier.mined_scenes": 8,
}
_DETECTOR = "train_detector@own_detector"
_LATER_STAGES = ("train@own_classifier", "evaluate_system@own", "robustness@own", "export")


def measure_stages(scenes: Path, count: int, stages: tuple[str, ...]) -> dict[str, Any]:
    """Return each stage's peak memory in GB, in a workspace for the first `count` scenes."""
    with fresh_home() as home:
        data = link_first(scenes, count, home.root / "scenes")
        home.run("tsrflow", "init", "work", "--data", str(data))
        work = Project(home.root / "work")
        work.set(_BRIEF)
        work.measure("dvc", "repro", "preprocess@own_classifier")
        images = open_dataset(Workspace(work.root), "own").images
        peaks = {stage: work.measure("tsrflow", "stage", stage)["peak_gb"] for stage in stages}
    print(count, peaks, flush=True)
    megapixels = (images["width"] * images["height"]).to_numpy().mean() / 1e6
    return {"scenes": count, "megapixels": float(megapixels), "peak_gb": peaks}


def main(scenes: Path, counts: Annotated[list[int] | None, typer.Option("--count")] = None) -> None:
    smallest, *larger = sorted(counts or [66, 264])
    runs = [measure_stages(scenes, smallest, (_DETECTOR, *_LATER_STAGES))]
    runs += [measure_stages(scenes, count, (_DETECTOR,)) for count in larger]
    record("training_memory", {"overrides": _BRIEF, "runs": runs})


if __name__ == "__main__":
    typer.run(main)
