"""A small project that treats synthetic data as real, and a way to kill its processes."""

import os
from pathlib import Path

from harness.project import check_out
from tsrflow.datasets.synthetic import draw_dataset


def killing(project, pattern, marker):
    """Return settings under which a process dies just before it moves a file to `pattern`."""
    path = f"{project.root}{os.pathsep}{Path(__file__).with_name('faults')}"
    return {
        "PYTHONPATH": path,
        "KILL_BEFORE": pattern,
        "KILL_MARKER": str(marker),
        "TSRFLOW_PRELOAD_OWNER": "",  # no other test can use a helper with these settings
    }


def create_project(root):
    """GTSRB and GTSDB in the source folders, no LISA, two small classifiers and one system."""
    project = check_out(root)
    project.run("git", "rm", "-rq", "tests", "docs", "benchmarks", "metrics")
    draw_dataset("gtsrb", root / "data/raw/gtsrb", tracks=3)
    draw_dataset("gtsdb", root / "data/raw/gtsdb", scenes=18)
    sources = {name: f"data/raw/{name}" for name in ("gtsrb", "gtsdb", "lisa")}
    project.narrow(sources, ("lenet_gabor", "lenet_gabor_lisa", "hsv_shape", "cao2019"))
    brief = {"train.epochs": 3, "train.batch_size": 32, "balance": {"method": "none"}}
    project.set({f"classifiers.lenet_gabor.{key}": value for key, value in brief.items()})
    project.set({"systems.cao2019.adapt.epochs": 0})
    project.commit()
    return project
