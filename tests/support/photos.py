"""A workspace with one data set of distinct scenes, whose data stages run within the test."""

import shutil
from dataclasses import dataclass, replace
from importlib import import_module

import cv2
import numpy as np

from harness.project import Project
from tsrflow.core.io.storage import read_table
from tsrflow.core.params.schema import DatasetParams, Params
from tsrflow.core.workspace import Workspace

CLASSES = 12


def scene(seed):
    """Draw a scene whose sign is the same for every seed, and whose background is not."""
    rng = np.random.default_rng(seed)
    noise = (rng.normal(0, 30, (side, side, 3)) for side in (4, 12, 30))
    layers = (cv2.resize(one, (96, 72), interpolation=cv2.INTER_CUBIC) for one in noise)
    pixels = (120 + sum(layers)).clip(0, 255).astype(np.uint8)
    return cv2.circle(pixels, (48, 36), 7, (200, 30, 30), 3)


@dataclass(frozen=True)
class Photo:
    """One file. Files with the same `seed` show the same picture."""

    seed: int
    name: str
    class_id: int = 0
    size: tuple[int, int] = (96, 72)
    is_mirrored: bool = False

    def changed(self, **changes):
        return replace(self, **changes)

    def write(self, folder):
        pixels = cv2.resize(scene(self.seed), self.size)
        cv2.imwrite(str(folder / "images" / self.name), pixels[:, :: -1 if self.is_mirrored else 1])
        label = folder / "labels" / self.name
        label.with_suffix(".txt").write_text(f"{self.class_id} 0.5 0.5 0.2 0.26\n")


def photos(seeds, name="photo_{}.png"):
    return [Photo(seed, name.format(seed), class_id=seed % 3) for seed in seeds]


def write_photos(folder, files):
    """Replace a folder with a data set in YOLO's layout."""
    shutil.rmtree(folder, ignore_errors=True)
    for part in ("images", "labels"):
        (folder / part).mkdir(parents=True)
    (folder / "data.yaml").write_text(f"names: {[f'sign {i}' for i in range(CLASSES)]}\n")
    for photo in files:
        photo.write(folder)


def params_with(profile="full", **sections):
    empty = ("demo", "tracks", "split", "audit", "classifiers", "detectors", "systems")
    return Params(profile=profile, **{name: {} for name in empty} | sections)


class Work(Project):
    """A git repository in which the data set `own` is split. Its files lie in ../photos."""

    @classmethod
    def create(cls, root):
        root.mkdir()
        (root / ".gitignore").write_text("/data\n/.tsrflow\n")
        (root / "params.yaml").touch()
        work = cls(root)
        work.git("init", "--initial-branch", "main")
        work.commit()
        return work

    def git(self, *arguments):
        return self.run("git", *arguments)

    def clone(self, name, *options):
        self.git("clone", *options, ".", f"../{name}")
        return Work(self.root.with_name(name))

    def split(self, files, **dataset):
        """Make these the data set's files, run its stages, and return each file's split."""
        write_photos(self.root.with_name("photos"), files)
        own = DatasetParams(path="../photos", **dataset)
        params = params_with(datasets={"own": own})
        for stage in ("source", "ingest", "tracks", "split"):
            import_module(f"tsrflow.stages.{stage}").run(Workspace(self.root), params, "own")
        return self.sides(files)

    def sides(self, files):
        """Return the split of each of these files, in their order."""
        images = read_table(self.root / "data/ingest/own/images.parquet")
        split = images.join(read_table(self.root / "data/split/own/split.parquet"), on="image_id")
        by_source = dict(split.select("source", "side").iter_rows())
        return [by_source[f"images/{photo.name}"] for photo in files]
