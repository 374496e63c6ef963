"""Tell an export, or a production version, from a folder of the user's."""

import shutil
from pathlib import Path

from tsrflow.core.io.ownership import MANIFEST, Author, FolderKind, content_files
from tsrflow.core.io.storage import read_json

# Fingerprints hold this number instead of the code below. Raise it if a stage's results change.
CODE_VERSION = 1

# All that the releases without a manifest wrote into an export, apart from Haar cascades.
_EARLIER_FOLDERS = {".", "detector", "classifier"}
_EARLIER_FILES = {
    "lineage.json",
    "model.json",
    "network.int8.onnx",
    "network.onnx",
    "scout.int8.onnx",
    "scout.onnx",
    "seen.parquet",
    "weights.safetensors",
}
_CASCADE_START = b'<?xml version="1.0"?>\n<opencv_storage>'


def _recognise_export(folder: Path) -> Author:
    # A trained model has the same files, but does not say what it was exported or promoted from.
    is_export = (folder / "lineage.json").exists() or "source" in read_json(folder / "model.json")
    if is_export and all(_is_earlier_file(folder, name) for name in content_files(folder)):
        return Author.UNVERIFIED
    return Author.USER


def _is_earlier_file(folder: Path, name: Path) -> bool:
    if name.parent.as_posix() not in _EARLIER_FOLDERS:
        return False
    if name.suffix == ".xml":
        return (folder / name).read_bytes().startswith(_CASCADE_START)
    return name.name in _EARLIER_FILES


EXPORT = FolderKind("export", _recognise_export)


def copy_export(source: Path, folder: Path) -> None:
    """Copy an export without its manifest, which describes only the folder that it lies in."""
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns(MANIFEST), dirs_exist_ok=True)
