"""Measure the time and memory of `tsrflow review`, beside `tsrflow detect` on the same scenes.

    python -m benchmarks.review_speed SCENES [--crops CROPS] [--model MODEL]

SCENES is the folder of a set of scenes, and CROPS one of crops, such as all of GTSRB. Run it on an
idle machine. The figures are recorded as review_speed.
"""

from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.review.judges import DEFAULT_MODEL


def main(scenes: Path, crops: Path | None = None, model: str = DEFAULT_MODEL) -> None:
    project = Project(REPOSITORY)

    def measure(command: str, path: Path) -> dict[str, float]:
        return project.measure("tsrflow", command, str(path.resolve()), "--model", model, "--json")

    detect = measure("detect", scenes)
    review = measure("review", scenes)
    figures: dict[str, Any] = {
        "model": model,
        "scenes": {"name": scenes.name, "detect": detect, "review": review},
        "review_over_detect": review["seconds"] / detect["seconds"],
    }
    if crops:
        figures["crops"] = {"name": crops.name, "review": measure("review", crops)}
    record("review_speed", figures)


if __name__ == "__main__":
    typer.run(main)
