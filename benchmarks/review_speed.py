"""Measure the time and memory of `tsrflow review`, beside `tsrflow detect` on the same scenes.

    python -m benchmarks.review_speed SCENES [--crops CROPS] [--model MODEL]

SCENES is the folder of a set of scenes, and CROPS one of crops, such as all of GTSRB. Run it on an
idle machine. `detect` runs twice: with the review's model, which is the like-for-like time, and
with its own default. The figures are recorded as review_speed.
"""

from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project
from tsrflow.review.judges import DEFAULT_MODEL


def main(scenes: Path, crops: Path | None = None, model: str = DEFAULT_MODEL) -> None:
    project = Project(REPOSITORY)

    def measure(command: str, path: Path, *flags: str) -> dict[str, float]:
        return project.measure(
            "tsrflow", command, str(path.resolve()), "--json", *flags, quiet=True
        )

    times = {
        "default_detect": measure("detect", scenes),
        "detect": measure("detect", scenes, "--model", model),
        "review": measure("review", scenes, "--model", model),
    }
    seconds = {command: figures["seconds"] for command, figures in times.items()}
    figures: dict[str, Any] = {
        "model": model,
        "scenes": {"name": scenes.name, **times},
        "review_over_detect": seconds["review"] / seconds["detect"],
        "review_over_default_detect": seconds["review"] / seconds["default_detect"],
    }
    if crops:
        figures["crops"] = {
            "name": crops.name,
            "review": measure("review", crops, "--model", model),
        }
    record("review_speed", figures)


if __name__ == "__main__":
    typer.run(main)
