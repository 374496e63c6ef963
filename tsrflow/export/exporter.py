"""Export a workspace's models, and check each network against Flax on validation images."""

import hashlib
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tsrflow.core.code import digest_code
from tsrflow.core.imaging.preprocess import preprocess
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.ownership import Author
from tsrflow.core.io.storage import read_json, read_table, write_json
from tsrflow.core.workspace import FIRST_FIT, Workspace
from tsrflow.datasets.scenes import load_scenes, scene_folders
from tsrflow.datasets.store import open_dataset
from tsrflow.export.ownership import EXPORT, copy_export
from tsrflow.inference.classes.mapping import ids_among
from tsrflow.inference.loading.folders import kind_of
from tsrflow.inference.loading.runtime import NETWORK
from tsrflow.inference.loading.shipped import PARTS
from tsrflow.models.registry import architecture_module, architectures

_CHECKED_CROPS = 128  # validation crops on which a classifier's graph must agree with Flax
_CHECKED_SCENES = 2  # validation scenes on which a detector's graphs must agree with Flax
_INT8_CALIBRATION_SCENES = 48  # training scenes that set the ranges of int8
_INT8_COMPARED_SCENES = 384  # validation scenes in which int8 must find the signs
_INT8_CALIBRATION_CROPS = 512  # the same two, for a classifier
_INT8_COMPARED_CROPS = 3000


class _Digests(NamedTuple):
    """What an export was made from. Its model.json stores both under these names."""

    source: str  # the trained model's folder
    code: str  # the code that converted it, and the data that checked it


class Exporter:
    """Converts each distinct model once, and not at all if exports/ has a current copy of it."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._data_digests: dict[str, str] = {}
        self._exports: dict[_Digests, Path] = {}
        for path in sorted(workspace.exports().glob("*/model.json")):
            # A folder that the user has made or edited there must not become part of an export.
            is_named_as_a_model = workspace.model(path.parent.name).is_dir()
            if is_named_as_a_model and EXPORT.author(path.parent) is Author.TSRFLOW:
                stored = read_json(path)
                digests = _Digests(stored.get("source", ""), stored.get("code", ""))
                self._exports[digests] = path.parent

    def export(self, source: Path, folder: Path) -> None:
        """Write the export of the classifier, detector or system in `source` to `folder`."""
        digests = _Digests(digest_folder(source), self._digest_code_and_data(source))
        if digests in self._exports:
            copy_export(self._exports[digests], folder)
            return
        kind = kind_of(source)
        if kind == "system":
            for part in PARTS:
                self.export(source / part, folder / part)
            shutil.copyfile(source / "model.json", folder / "model.json")
        elif _has_graph(source):
            shutil.copytree(
                source, folder, ignore=shutil.ignore_patterns(FIRST_FIT), dirs_exist_ok=True
            )
        elif kind == "detector":
            self._export_detector(source, folder)
        else:
            self._export_classifier(source, folder)
        write_json(folder / "model.json", read_json(folder / "model.json") | digests._asdict())
        self._exports[digests] = folder

    def _digest_code_and_data(self, source: Path) -> str:
        kind = kind_of(source)
        if kind == "system":
            digests = [self._digest_code_and_data(source / part) for part in PARTS]
        elif _has_graph(source):
            digests = []
        else:
            stored = read_json(source / "model.json")
            modules = [__name__]
            if stored["architecture"] in architectures(f"{kind}s"):
                modules.append(architecture_module(f"{kind}s", stored["architecture"]))
            if kind == "detector":
                modules.append("tsrflow.inference.detectors.*")
            digests = [digest_code(modules), self._digest_data(stored["dataset"])]
        return hashlib.sha256("".join(digests).encode()).hexdigest()

    def _digest_data(self, dataset: str) -> str:
        if dataset not in self._data_digests:
            folders = scene_folders(self._workspace, dataset)
            self._data_digests[dataset] = "".join(map(digest_folder, folders))
        return self._data_digests[dataset]

    # The next two methods import JAX and ONNX, which is needless if every export is current.

    def _export_classifier(self, source: Path, folder: Path) -> None:
        from tsrflow.export.folders import export_classifier
        from tsrflow.export.int8_classifier import MIN_CROPS, add_classifier_int8

        name = read_json(source / "model.json")["dataset"]
        dataset = open_dataset(self._workspace, name)
        usable = read_table(self._workspace.data("audit", name) / "usable.parquet")

        def sample_rows(split: str, count: int) -> np.ndarray:
            rows = usable.filter(dataset=name, side=split)["row"].to_numpy()
            return np.random.default_rng(0).permutation(rows)[:count]

        checked = list(dataset.crops(sample_rows("validation", _CHECKED_CROPS)))
        classifier = export_classifier(source, folder, checked)
        compared = sample_rows("validation", _INT8_COMPARED_CROPS)
        if len(compared) < MIN_CROPS or not getattr(classifier.network.nets[0], "has_int8", False):
            return
        training, validation = (
            np.array([preprocess(*crop, classifier.preprocessing) for crop in dataset.crops(rows)])
            for rows in (sample_rows("train", _INT8_CALIBRATION_CROPS), compared)
        )
        class_ids = ids_among(dataset, classifier.labels)[dataset.boxes["class_id"][compared]]
        add_classifier_int8(folder, training, validation, class_ids)

    def _export_detector(self, source: Path, folder: Path) -> None:
        from tsrflow.export.folders import export_detector
        from tsrflow.export.int8 import add_int8

        dataset = read_json(source / "model.json")["dataset"]
        training, validation = load_scenes(self._workspace, dataset, "train", "validation")
        rng = np.random.default_rng(0)
        checked = validation.sample(_CHECKED_SCENES, rng)
        detector = export_detector(source, folder, [scene.pixels for scene in checked])
        if detector and detector.has_int8:
            calibration = training.sample(_INT8_CALIBRATION_SCENES, rng)
            compared = validation.sample(_INT8_COMPARED_SCENES, rng)
            add_int8(folder, calibration, compared)


def _has_graph(source: Path) -> bool:
    """A user's network gets its checked graph in training, so its export is a plain copy."""
    return (source / NETWORK).exists()
