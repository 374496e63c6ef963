"""Time the stages from raw GTSRB to gated arrays, at the set's own size and at ten times that.

python -m benchmarks.prepare PATH_TO_GTSRB [SCRATCH_FOLDER]
"""

import csv
import time
from pathlib import Path
from typing import Annotated

import cv2
import numpy as np
import typer

from benchmarks.record import record
from harness.project import scratch_project
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, decode
from tsrflow.core.io.files import list_files
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.annotations.class_folders import GEOMETRY
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree, stem
from tsrflow.datasets.store import open_dataset


def multiply(source: Path, folder: Path, times: int) -> None:
    """Write `times` copies of each image as PNG files, each copy with its own tint and track."""
    rows: dict[str, list] = {"train": [], "test": []}
    with Tree(source) as tree:
        for entry in read_listing(tree, "gtsrb").entries.values():
            pixels = decode(tree.read(entry.source))
            box, class_id = entry.signs[0]
            height, width = pixels.shape[:2]
            name = "_".join(stem(entry.source).split("_")[-2:])
            subfolder = folder / (
                f"Train/{class_id}" if entry.official_split == "train" else "Test"
            )
            subfolder.mkdir(parents=True, exist_ok=True)
            for copy in range(times):
                tint = np.array([copy, 2 * (copy % 3), 0], np.uint8)
                path = subfolder / f"{copy}{name}.png"
                tinted = np.minimum(pixels, 255 - tint) + tint
                cv2.imwrite(str(path), tinted[..., ::-1])
                row = width, height, *(box or (0, 0, width, height)), class_id
                rows[entry.official_split].append((*row, path.relative_to(folder)))
    for split, listed in rows.items():
        with (folder / f"{split.title()}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([(*GEOMETRY, "ClassId", "Path"), *listed])


def prepare(source: Path) -> dict[str, float]:
    """Time the pipeline from the raw files up to one classifier's preprocessed arrays."""
    with scratch_project() as project:
        project.narrow({"gtsrb": source.resolve()}, ["lenet_gabor"])
        figures = project.measure("dvc", "repro", "preprocess@lenet_gabor")
        return {"images": len(open_dataset(Workspace(project.root), "gtsrb").images), **figures}


def decode_and_resize(source: Path) -> dict[str, float]:
    """Time the least that any pipeline must do: a plain loop that decodes and resizes."""
    started = time.perf_counter()
    paths = [source / name for name in list_files(source) if name.lower().endswith(IMAGE_SUFFIXES)]
    for path in paths:
        cv2.resize(decode(path.read_bytes()), (32, 32), interpolation=cv2.INTER_AREA)
    return {"images": len(paths), "seconds": round(time.perf_counter() - started, 2)}


def main(
    gtsrb: Path, copies: Annotated[Path | None, typer.Argument()] = None, times: int = 10
) -> None:
    """The large set is written to the folder `copies`, unless an earlier run has done so."""
    decode_and_resize(gtsrb)  # so that both timings find the files in the page cache
    plain = decode_and_resize(gtsrb)
    real = prepare(gtsrb)
    figures = {"plain": plain, "real": real, "over_plain": real["seconds"] / plain["seconds"]}
    if copies:
        if not (copies / "Test.csv").exists():
            multiply(gtsrb, copies, times)
        large = prepare(copies)
        figures |= {"large": large, "time_ratio": large["seconds"] / real["seconds"]}
    record("prepare", figures)


if __name__ == "__main__":
    typer.run(main)
