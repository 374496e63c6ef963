"""Measure each stage up to the audit on 100, 1,000 and 10,000 large scenes.

    python -m benchmarks.scale SCENES

SCENES is a folder from `benchmarks.large_scenes`. The times are CPU seconds of DVC and the stage
together, so other work on the machine hardly changes them. The smallest size shows the fixed cost.
"""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks.large_scenes import link_first
from benchmarks.record import record
from benchmarks.workspaces import fresh_home, measure
from harness.nights import megabytes
from harness.project import Project
from tsrflow.core.imaging.headers import read_size

_STAGES = ("source@own", "ingest@own", "check@own", "tracks@own", "split@own", "audit")
_FEW_SCENES = 30


def run_stages(scenes: Path, count: int) -> dict[str, Any]:
    with fresh_home() as home:
        # `init` would decode the scenes for `ingest`, so it gets others and the path is set later.
        few = link_first(scenes, _FEW_SCENES, home.root / "few")
        home.run("tsrflow", "init", "work", "--data", str(few))
        work = Project(home.root / "work")
        work.set({"datasets.own.path": str(link_first(scenes, count, home.root / "scenes"))})
        work.run("dvc", "repro", "fingerprint")
        stages = {}
        for stage in _STAGES:
            figures = measure(work, "dvc", "repro", "--single-item", stage)
            stages[stage.partition("@")[0]] = {
                key: figures[key] for key in ("cpu_seconds", "peak_gb")
            }
        return {
            "scenes": count,
            "cpu_seconds": sum(stage["cpu_seconds"] for stage in stages.values()),
            "peak_gb": max(stage["peak_gb"] for stage in stages.values()),
            "workspace_mb": megabytes(work.root),
            "stages": stages,
        }


def main(scenes: Path, count: Annotated[list[int] | None, typer.Option()] = None) -> None:
    os.environ["TSRFLOW_PRELOAD"] = "0"  # so that a stage's memory is its own
    os.environ["OMP_NUM_THREADS"] = "1"  # idle BLAS threads spin, which would count as work
    example = next((scenes / "images").iterdir()).read_bytes()
    sizes = []
    for one in count or (100, 1_000, 10_000):
        sizes.append(run_stages(scenes, one))
        # The record is written after each size, so a run that is stopped leaves the smaller ones.
        record("scale", {"size": read_size(example), "sizes": sizes})


if __name__ == "__main__":
    typer.run(main)
