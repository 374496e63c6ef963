"""`tsrflow init`."""

import os
import shlex
import shutil
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import write_text
from tsrflow.operations.experiments.repository import Repository
from tsrflow.operations.linking import link_package
from tsrflow.operations.preflight import preflight
from tsrflow.operations.template import template_files
from tsrflow.operations.template.own_data import data_values, params_for
from tsrflow.operations.template.own_drawings import NO_BACKGROUNDS, drawings_values
from tsrflow.operations.template.upgrade import RECORD, update_files

_SHIPPED_LINK = "../tsrflow/inference/shipped"
_USERS_OWN = ("params.yaml", ".dvc/config", "data/raw/")
_IGNORE_LINK = "\n# A link to the installed package. `tsrflow init .` makes it anew.\n/tsrflow\n"


def init_workspace(
    folder: Path, data: Path | None, drawings: Path | None = None, backgrounds: Path | None = None
) -> None:
    """In a workspace that exists, this updates the files that the user has not edited."""
    if os.name != "posix":
        raise InputError("A workspace needs Linux or macOS. On Windows, use WSL.")
    if not shutil.which("git"):
        raise InputError("git is not installed. Install it: DVC keeps experiments in git.")
    if backgrounds and not drawings:
        raise InputError("--backgrounds lie behind drawn signs. Give --drawings too.")
    texts = {name: path.read_text(encoding="utf-8") for name, path in template_files().items()}
    texts[".gitignore"] += _IGNORE_LINK
    users_own = {name: texts.pop(name) for name in list(texts) if name.startswith(_USERS_OWN)}
    stops = []
    if not _is_workspace(folder):
        stops = _start(folder, users_own, data, drawings, backgrounds)
    elif data or drawings:
        raise InputError(
            f"{folder / 'params.yaml'} exists. Add the data set there, or give a new folder."
        )
    link_package(folder)
    is_ready = update_files(folder, texts)
    if not (shipped := folder / "models" / "shipped").is_symlink():
        shipped.parent.mkdir(exist_ok=True)
        shipped.symlink_to(_SHIPPED_LINK)
    if not (folder / ".git").exists():
        Repository(folder).start("Start a tsrflow workspace")
    if stops:
        print(f"The workspace is made, but a gate will stop `dvc repro` until {data} is mended.")
        print(*(f"  {stop}" for stop in stops), sep="\n")
    elif is_ready:
        print(f"The workspace is ready. Run: cd {shlex.quote(str(folder))} && dvc repro")


def _is_workspace(folder: Path) -> bool:
    marks = RECORD, "tsrflow/stages"  # a clone of the repository has only the second
    return (folder / "params.yaml").is_file() and any((folder / mark).exists() for mark in marks)


def _start(
    folder: Path,
    texts: dict[str, str],
    data: Path | None,
    drawings: Path | None,
    backgrounds: Path | None,
) -> list[str]:
    """Returns what the gates will stop at."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is neither empty nor a workspace. Give a new folder.")
    for path in filter(None, (data, drawings, backgrounds)):
        if folder.resolve().is_relative_to(path.resolve()):
            raise InputError(
                f"{folder} lies within {path}, whose files it would join. Put it elsewhere."
            )
    values, stops, seen = dict[str, Any](), [], None
    if data:
        seen = preflight(data)
        values, stops = data_values(data, seen), seen.stops
    if drawings:
        values |= drawings_values(drawings, backgrounds, seen.listing.labels if seen else None)
    if values:
        kept = [".dvc/config", *[f"{NO_BACKGROUNDS}/.gitignore"] * bool(drawings)]
        texts = {name: texts[name] for name in kept} | {"params.yaml": params_for(values)}
    for name, text in texts.items():
        write_text(folder / name, text)
    return stops
