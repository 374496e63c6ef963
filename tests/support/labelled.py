"""A workspace with one small data set in YOLO's layout, whose labels a test edits and corrects."""

import shutil
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np

from tests.support import own_data
from tests.support.photos import params_with
from tsrflow.core.imaging.images import write_image
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile

NAMES = [*own_data.NAMES, "new"]


@dataclass
class Scene:
    """A picture, and the class id and box of each of its labels."""

    pixels: np.ndarray
    signs: list

    def resized(self, factor):
        pixels = cv2.resize(self.pixels, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
        signs = [(class_id, tuple(factor * one for one in box)) for class_id, box in self.signs]
        return Scene(pixels, signs)


def scenes(numbers):
    """Return some scenes by their files' names. Each has two signs, but every fifth has none."""
    return {f"img{number}.png": Scene(*own_data.scene(number)) for number in numbers}


@dataclass
class Labelled:
    """The stages of the data set `own` run within the test, on the files of `scenes`."""

    root: Path
    scenes: dict
    names: list = field(default_factory=NAMES.copy)

    @property
    def workspace(self):
        return Workspace(self.root)

    @property
    def file(self):
        return CorrectionsFile(self.workspace.corrections("own"))

    @property
    def dataset(self):
        return open_dataset(self.workspace, "own")

    def run(self, *stages, **settings):
        """Write the files, and run `source`, `ingest` and then the given stages."""
        self._write(self.root / "photos")
        params = params_with(datasets={"own": DatasetParams(path="photos", **settings)})
        for stage in ("source", "ingest", *stages):
            import_module(f"tsrflow.stages.{stage}").run(self.workspace, params, "own")
        return self

    def labels(self, name):
        """Return the ingested class id and box of each label of a file."""
        signs = self.dataset.tables.signs().filter(source=f"images/{name}")
        return [(class_id, tuple(box)) for class_id, *box in signs["class_id", *CORNERS].rows()]

    def issue(self, name, kind, label=None, suggested=None):
        """Return an issue. The label and the suggestion are each a class id and a box."""
        return {
            "image": f"images/{name}",
            "kind": kind,
            "class": label and self.names[label[0]],
            "box": label and label[1],
            "suggested_class": suggested and self.names[suggested[0]],
            "suggested_box": suggested and suggested[1],
        }

    def decide(self, issue, verdict="accept", **choices):
        image = self.dataset.images.filter(source=issue["image"]).row(0, named=True)
        decision = decide(issue, image, verdict, **choices)
        self.file.record(decision)
        return decision

    def _write(self, folder):
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "labels").mkdir(parents=True)
        (folder / "classes.txt").write_text("\n".join(self.names), encoding="utf-8")
        for name, scene in self.scenes.items():
            write_image(folder / "images" / name, scene.pixels)
            height, width = scene.pixels.shape[:2]
            lines = [
                f"{class_id} {(x1 + x2) / 2 / width} {(y1 + y2) / 2 / height} "
                f"{(x2 - x1) / width} {(y2 - y1) / height}\n"
                for class_id, (x1, y1, x2, y2) in scene.signs
            ]
            (folder / "labels" / name).with_suffix(".txt").write_text("".join(lines))
