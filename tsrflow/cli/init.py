"""`tsrflow init`."""

import os
import shlex
import shutil
from pathlib import Path

from jinja2 import Environment, PackageLoader

from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.tree import Tree
from tsrflow.errors import InputError
from tsrflow.experiments.repository import Repository
from tsrflow.progress import note
from tsrflow.storage import write_text
from tsrflow.template import link_package, template_files

_SHIPPED_LINK = "../tsrflow/inference/shipped"
_USERS_OWN = ("params.yaml", ".dvc/config")


def init_workspace(folder: Path, data: Path | None) -> None:
    """In a workspace that exists, this only adds what is missing and links the package anew."""
    if not shutil.which("git"):
        raise InputError("git is not installed. Install it: DVC keeps experiments in git.")
    texts = {name: path.read_text(encoding="utf-8") for name, path in template_files().items()}
    texts[".gitignore"] += (
        "\n# A link to the installed package. `tsrflow init .` makes it anew.\n/tsrflow\n"
    )
    is_new = not _is_workspace(folder)
    if is_new and folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is neither empty nor a workspace. Give a new folder.")
    if data and not is_new:
        raise InputError(
            f"{folder / 'params.yaml'} exists. Add the data set there, or give a new folder."
        )
    if data:
        texts = {name: text for name, text in texts.items() if not name.startswith("data/")}
        texts["params.yaml"] = _params_for(data, folder)

    for name, text in texts.items():
        if not (folder / name).exists():
            write_text(folder / name, text)
        elif name not in _USERS_OWN and (folder / name).read_bytes() != text.encode():
            note(f"Kept {folder / name}, which differs from this release's. Remove it to update.")
    link_package(folder)
    if not (shipped := folder / "models" / "shipped").is_symlink():
        shipped.symlink_to(_SHIPPED_LINK)
    if not (folder / ".git").exists():
        Repository(folder).start("Start a tsrflow workspace")
    print(f"The workspace is ready. Run: cd {shlex.quote(str(folder))} && dvc repro")


def _is_workspace(folder: Path) -> bool:
    return (folder / "params.yaml").is_file() and (folder / "models" / "scratch").is_file()


def _params_for(data: Path, folder: Path) -> str:
    if folder.resolve().is_relative_to(data.resolve()):
        raise InputError(
            f"{folder} lies within {data}, whose files it would join. Put it elsewhere."
        )
    with Tree(data) as tree:
        listing = read_listing(tree)
    note(f"{data}: {listing.layout}, with {len(listing.entries):,} images.")
    environment = Environment(loader=PackageLoader("tsrflow", "template"), trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False}
    facts = {"layout": listing.layout, "scenes": listing.kind == "scenes"}
    path = os.path.abspath(data).replace(os.sep, "/")  # noqa: PTH100 (links must stay links)
    return environment.get_template("own_data.yaml.jinja").render(path=path, **facts)
