"""What 1 % more images add to the DVC cache: python -m benchmarks.growth PATH_TO_GTSRB

The set must be in Kaggle's layout, as loose files.
"""

import random
import shutil
from pathlib import Path

import typer

from benchmarks.nights import megabytes
from benchmarks.record import record
from harness.project import scratch_project

_TRACKS = 17  # of 30 images


def main(gtsrb: Path) -> None:
    with scratch_project() as project:
        copy = shutil.copytree(gtsrb, project.root.with_name("gtsrb"), copy_function=_link)
        images = sorted(copy.glob("Train/*/*.png"))
        tracks = random.Random(0).sample(sorted({path.name[:11] for path in images}), _TRACKS)
        later = [path for path in images if path.name[:11] in tracks]
        project.narrow({"gtsrb": copy}, ["lenet_gabor"])
        project.set({"datasets.gtsrb.allow_missing": True})
        for path in later:
            path.unlink()
        sizes = []
        for added in ([], later):
            for path in added:
                _link(gtsrb / path.relative_to(copy), path)
            project.run("dvc", "repro", "preprocess@lenet_gabor")
            sizes.append(megabytes(project.root / ".dvc/cache"))
        total = len(list(copy.glob("T*/**/*.png")))
    figures = {"images": total - len(later), "added": len(later), "first_mb": sizes[0]}
    record("growth", figures | {"added_mb": sizes[1] - sizes[0]})


def _link(source: Path | str, link: Path | str) -> None:
    Path(link).symlink_to(Path(source).resolve())


if __name__ == "__main__":
    typer.run(main)
