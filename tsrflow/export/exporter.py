"""Export a workspace's models, each network checked against Flax on validation images."""

import hashlib
import shutil
from pathlib import Path

import numpy as np

from tsrflow.core.code import digest_code
from tsrflow.core.io.digests import digest_folder
from tsrflow.core.io.storage import read_json, read_table, write_json
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes, scene_folders
from tsrflow.datasets.store import open_dataset
from tsrflow.inference.loading.folders import PARTS, kind_of
from tsrflow.models.registry import architecture_module

_CHECKED_CROPS, _CHECKED_SCENES = 128, 2
_RANGE_SCENES, _COMPARED_SCENES = 16, 128  # for int8


class Exporter:
    """Converts each distinct model once, and not at all if an earlier export of it is current."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._data: dict[str, str] = {}
        self._done: dict[tuple[str, str], Path] = {}
        for path in sorted(workspace.exports().glob("*/model.json")):
            stored = read_json(path)
            self._done[stored.get("source", ""), stored.get("code", "")] = path.parent

    def export(self, source: Path, folder: Path) -> None:
        key = digest_folder(source), self._digest_means(source)
        if key in self._done:
            shutil.copytree(self._done[key], folder, dirs_exist_ok=True)
            return
        if kind_of(source) == "system":
            for part in PARTS:
                self.export(source / part, folder / part)
            shutil.copyfile(source / "model.json", folder / "model.json")
        else:
            self._convert(source, folder)
        stored = read_json(folder / "model.json")
        write_json(folder / "model.json", stored | {"source": key[0], "code": key[1]})
        self._done[key] = folder

    def _digest_means(self, source: Path) -> str:
        """Of the code that converts a model, and of the validation data that checks it."""
        if (kind := kind_of(source)) == "system":
            parts = [self._digest_means(source / part) for part in PARTS]
        else:
            stored = read_json(source / "model.json")
            code = digest_code([__name__, architecture_module(f"{kind}s", stored["architecture"])])
            parts = [code, self._digest_data(stored["dataset"])]
        return hashlib.sha256("".join(parts).encode()).hexdigest()

    def _digest_data(self, name: str) -> str:
        if name not in self._data:
            folders = scene_folders(self._workspace, name)
            self._data[name] = "".join(map(digest_folder, folders))
        return self._data[name]

    def _convert(self, source: Path, folder: Path) -> None:
        from tsrflow.export.folders import export_classifier, export_detector
        from tsrflow.export.int8 import add_int8

        stored = read_json(source / "model.json")
        name, rng = stored["dataset"], np.random.default_rng(0)
        if kind_of(source) == "detector":
            training, validation = load_scenes(self._workspace, name, "train", "validation")
            checked = validation.sample(_CHECKED_SCENES, rng)
            finder = export_detector(source, folder, [scene.pixels for scene in checked])
            if finder and finder.has_int8:
                ranged, compared = (
                    training.sample(_RANGE_SCENES, rng),
                    validation.sample(_COMPARED_SCENES, rng),
                )
                add_int8(folder, [scene.pixels for scene in ranged], compared)
            return
        usable = read_table(self._workspace.data("audit", name) / "usable.parquet")
        rows = usable.filter(dataset=name, side="validation")["row"].to_numpy()
        crops = open_dataset(self._workspace, name).crops(rng.permutation(rows)[:_CHECKED_CROPS])
        export_classifier(source, folder, list(crops))
