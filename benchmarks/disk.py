"""Measure the disk that a workspace adds for a data set, against the size of its images.

    python -m benchmarks.disk NAME PATH

The pipeline runs up to the classifier's samples, since models do not grow with the data. Then a
flow's workspace runs the same stages, and pushes them to a remote. A file with several hard links
counts once, by the blocks that it takes. tsrflow's cache in the home folder counts too.
"""

import os
from pathlib import Path

import typer

from benchmarks.record import record
from benchmarks.workspaces import fresh_home
from harness.project import Project
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.experiments.graph import with_upstream
from tsrflow.operations.experiments.session import open_session

_LAST_STAGE = "preprocess@own_classifier"
_BLOCK_BYTES = 512


def disk_bytes(folder: Path) -> int:
    """Return what `du` would, without following symbolic links."""
    blocks = {}
    for parent, folders, files in os.walk(folder):
        for name in (*folders, *files):
            status = Path(parent, name).lstat()
            blocks[status.st_ino] = status.st_blocks
    return _BLOCK_BYTES * sum(blocks.values())


def run_as_a_flow(root: Path) -> None:
    """Do what the flows do with DVC, without Prefect."""
    with open_session(root, {}, print) as session:
        stages = list(with_upstream(session.graph, [_LAST_STAGE]))
        session.sandbox.reproduce(stages, print)
        session.sandbox.dvc.push(print, up_to=_LAST_STAGE)


def main(name: str, path: Path) -> None:
    with fresh_home() as home:
        output = home.run("tsrflow", "init", "work", "--data", str(path.resolve()))
        work = Project(home.root / "work")
        work.measure("dvc", "repro", _LAST_STAGE)
        sources = open_dataset(Workspace(work.root), "own").images["source"]
        image_bytes = sum((path / source).stat().st_size for source in sources)
        alone = disk_bytes(home.root)
        work.commit()
        run_as_a_flow(work.root)
        assert (home.root / "tsrflow-storage").is_dir()
        in_all = disk_bytes(home.root)
    figures = {
        "images": len(sources),
        "images_mb": image_bytes / 1e6,
        "init_said": next(line for line in output.splitlines() if line.startswith("Disk:")),
        "workspace_mb": alone / 1e6,
        "workspace": alone / image_bytes,
        "with_flows_and_remote": in_all / image_bytes,
    }
    record(f"disk_{name}", figures)


if __name__ == "__main__":
    typer.run(main)
