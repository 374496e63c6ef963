"""Measure how much the DVC cache grows when a data set gains 1 % more images.

    python -m benchmarks.growth PATH_TO_GTSRB

The set must be in Kaggle's layout, as loose files.
"""

import random
import shutil
from pathlib import Path

import typer

from benchmarks.record import record
from harness.nights import megabytes
from harness.project import Project, scratch_project

_ADDED_TRACKS = 17  # each has 30 images, so together they are 1 % of GTSRB


def _track_of(image: Path) -> str:
    """Kaggle's files are named CLASS_TRACK_FRAME.png."""
    return image.name.rpartition("_")[0]


def main(gtsrb: Path) -> None:
    with scratch_project() as project:
        copy = shutil.copytree(gtsrb, project.root.with_name("gtsrb"), copy_function=_link)
        images = sorted(copy.glob("Train/*/*.png"))
        tracks = random.Random(0).sample(sorted(set(map(_track_of, images))), _ADDED_TRACKS)
        added = [path for path in images if _track_of(path) in tracks]
        project.narrow({"gtsrb": copy}, ["lenet_gabor"])
        project.set({"datasets.gtsrb.allow_missing": True})

        for path in added:
            path.unlink()
        first_mb = _prepare_and_measure_cache(project)
        first_images = len(list(copy.glob("T*/**/*.png")))

        for path in added:
            _link(gtsrb / path.relative_to(copy), path)
        second_mb = _prepare_and_measure_cache(project)
    figures = {
        "images": first_images,
        "added": len(added),
        "first_mb": first_mb,
        "added_mb": second_mb - first_mb,
    }
    record("growth", figures)


def _prepare_and_measure_cache(project: Project) -> float:
    project.run("dvc", "repro", "preprocess@lenet_gabor")
    return megabytes(project.root / ".dvc/cache")


def _link(source: Path | str, link: Path | str) -> None:
    Path(link).symlink_to(Path(source).resolve())


if __name__ == "__main__":
    typer.run(main)
