"""`tsrflow init`: create a workspace, or bring one up to this release."""

import math
import os
import shlex
import shutil
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import write_image
from tsrflow.core.imaging.preprocess import input_shape
from tsrflow.core.io.storage import write_text
from tsrflow.core.params.load import load_params
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import ClassFrom
from tsrflow.core.process.progress import note
from tsrflow.datasets.synthetic.drawings.sheet import contact_sheet
from tsrflow.operations.git import Repository
from tsrflow.operations.linking import link_package
from tsrflow.operations.preflight import Preflight, preflight
from tsrflow.operations.template import template_files
from tsrflow.operations.template.own_data import data_values, render_params
from tsrflow.operations.template.own_drawings import (
    NO_BACKGROUNDS,
    OwnDrawings,
    drawings_values,
    read_drawings,
)
from tsrflow.operations.template.upgrade import RECORD, update_files

_SHIPPED_LINK = "../tsrflow/inference/shipped"
_CONTACT_SHEET = "data/drawings.png"  # where git ignores it
_WRITTEN_ONCE = ("params.yaml", ".dvc/config", "data/raw/")  # from then on, these are the user's
_IGNORE_LINK = "\n# A link to the installed package. `tsrflow init .` makes it anew.\n/tsrflow\n"


def init_workspace(
    folder: Path,
    data: Path | None,
    drawings: Path | None = None,
    backgrounds: Path | None = None,
    options: ReadOptions | None = None,
    class_from: ClassFrom | None = None,
) -> None:
    """Create a workspace. In one that exists, update the files that the user has not edited.

    Args:
        folder: An empty or new folder, or a workspace.
        data: The user's labelled photos, for a params.yaml that trains on them.
        drawings: The user's drawings of signs, likewise.
        backgrounds: Photos on which to place the drawings.
        options: How to read `data`. They are written into params.yaml.
        class_from: Whether the drawings' folders or files name their classes. If None, it is told
            from the drawings.
    """
    if os.name != "posix":
        raise InputError("A workspace needs Linux or macOS. On Windows, use WSL.")
    if not shutil.which("git"):
        raise InputError("git is not installed. Install it: DVC keeps experiments in git.")
    if backgrounds and not drawings:
        raise InputError("--backgrounds are photos to place drawings on. Give --drawings too.")
    if class_from and not drawings:
        raise InputError("--class-from says what names the drawings' classes. Give --drawings too.")
    if options and not data:
        raise InputError("--read says how to read a data set. Give --data too.")
    texts = {name: path.read_text(encoding="utf-8") for name, path in template_files().items()}
    texts[".gitignore"] += _IGNORE_LINK
    written_once = {name: text for name, text in texts.items() if name.startswith(_WRITTEN_ONCE)}
    maintained = {name: text for name, text in texts.items() if name not in written_once}

    gate_failures = []
    if not _is_workspace(folder):
        _require_empty(folder, sources=[data, drawings, backgrounds])
        own_drawings = read_drawings(drawings, backgrounds, class_from) if drawings else None
        gate_failures = _write_users_files(folder, written_once, data, options, own_drawings)
    elif data or drawings:
        raise InputError(
            f"{folder / 'params.yaml'} exists. Add the data set there, or give a new folder."
        )
    link_package(folder)
    is_ready = update_files(folder, maintained)
    shipped = folder / "models" / "shipped"
    if not os.path.lexists(shipped):
        shipped.parent.mkdir(exist_ok=True)
        shipped.symlink_to(_SHIPPED_LINK)
    if not (folder / ".git").exists():
        Repository(folder).start("Start a tsrflow workspace")

    if gate_failures:
        print(f"The workspace is made, but a gate will stop `dvc repro` until you fix {data}.")
        print(*(f"  {failure}" for failure in gate_failures), sep="\n")
    elif is_ready:
        change_folder = "" if folder.samefile(".") else f"cd {shlex.quote(str(folder))} && "
        print(f"The workspace is ready. Run: {change_folder}dvc repro")


def _is_workspace(folder: Path) -> bool:
    is_from_init = (folder / RECORD).exists()
    is_clone = (folder / "tsrflow" / "stages").exists()
    return (folder / "params.yaml").is_file() and (is_from_init or is_clone)


def _require_empty(folder: Path, sources: list[Path | None]) -> None:
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is neither empty nor a workspace. Give a new folder.")
    for source in filter(None, sources):
        if folder.resolve().is_relative_to(source.resolve()):
            raise InputError(
                f"{folder} lies within {source}, so its files would be read as part of that data. "
                "Put the workspace elsewhere."
            )


def _write_users_files(
    folder: Path,
    texts: dict[str, str],
    data: Path | None,
    options: ReadOptions | None,
    drawings: OwnDrawings | None,
) -> list[str]:
    """Write params.yaml and its companions. Returns the quality checks that `data` will fail."""
    values: dict[str, Any] = {}
    gate_failures: list[str] = []
    photo_labels = None
    if data:
        checked = preflight(data, options)
        values = data_values(data, checked)
        gate_failures = checked.gate_failures
        photo_labels = checked.listing.labels
    if drawings:
        values |= drawings_values(drawings, photo_labels)
    if values:
        # The folders for the published data sets are not needed then.
        needed = [".dvc/config"]
        if drawings:
            needed.append(f"{NO_BACKGROUNDS}/.gitignore")
        texts = {name: texts[name] for name in needed}
        texts["params.yaml"] = render_params(values)
    for name, text in texts.items():
        write_text(folder / name, text)
    if data:
        _note_disk_use(folder, checked)
    if drawings:
        sheet = folder / _CONTACT_SHEET
        write_image(sheet, contact_sheet(drawings.classes))
        print(f"Check the classes and the cut-out drawings on the contact sheet: {sheet}")
    return gate_failures


def _note_disk_use(folder: Path, checked: Preflight) -> None:
    """Say how much disk the data set will take, and warn if the workspace's disk lacks it."""
    classifiers = load_params(folder / "params.yaml").classifiers.values()
    bytes_per_sign = sum(math.prod(input_shape(model.preprocess)) for model in classifiers)
    needed = checked.disk.stored + bytes_per_sign * len(checked.tables.boxes)
    note(
        f"Disk: the images are {_in_units(checked.disk.source)}. Apart from its models, the "
        f"workspace will take about {_in_units(needed)}, and a remote as much again."
    )
    free = shutil.disk_usage(folder).free
    if free < needed:
        note(f"Warning: the disk of {folder} has only {_in_units(free)} free. Make room first.")


def _in_units(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"
