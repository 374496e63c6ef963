"""Export every trained model and system to ONNX, checking each network against Flax."""

from contextlib import ExitStack
from pathlib import Path

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.io.ownership import Author, Manifest, back_up_folder, owned_folder
from tsrflow.core.io.storage import follow_link, json_text, read_json, remove_folder
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.export.exporter import Exporter
from tsrflow.export.ownership import EXPORT

STAGE = Stage(
    params=["classifiers.*.architecture", "detectors.*.architecture", "systems.*.dataset"],
    models=["*"],
    code=["tsrflow.inference.detectors.*"],
    outputs={"folder": "exports"},
)
_ADVICE = "Rename it, or move it away: the stage keeps all that has no model's name."


def run(workspace: Workspace, params: Params, _: str) -> None:
    """Write a folder in exports/ for each model that was not skipped. The user's files stay."""
    names = [*params.classifiers, *params.detectors, *params.systems]
    names = [name for name in names if not is_skipped(workspace.model(name))]
    exports = workspace.exports()
    follow_link(exports).mkdir(parents=True, exist_ok=True)
    backups = workspace.private("backup", "exports")
    manifest = Manifest(exports, _recognise_index, backups=backups)
    index = exports / "exports.json"
    manifest.require_replaceable(index, advice=_ADVICE)
    earlier_names = read_json(index)["models"] if index.exists() else []

    # All folders are checked before the first export, and replaced only after the last.
    with ExitStack() as stack:
        folders = {}
        for name in names:
            folder = owned_folder(exports / name, EXPORT, advice=_ADVICE, backups=backups)
            folders[name] = stack.enter_context(folder)
        exporter = Exporter(workspace)
        for name in names:
            exporter.export(workspace.model(name), folders[name])
    for name in earlier_names:
        if name not in names:
            _remove_outdated(exports / name, backups)
    manifest.write_text(index, json_text({"models": names}))
    note(f"Exported {counted(len(names), 'model')} to {exports}.")


def _recognise_index(path: Path) -> Author:
    return Author.UNVERIFIED if list(read_json(path)) == ["models"] else Author.USER


def _remove_outdated(folder: Path, backups: Path) -> None:
    """Remove the export of a model that is gone, unless the user has made it their own."""
    if not folder.exists():
        return
    author = EXPORT.author(folder)
    if author is Author.USER or folder.is_symlink():
        note(f"Kept {folder}, which you have changed, though its model is no longer exported.")
        return
    if author is Author.UNVERIFIED:
        back_up_folder(folder, backups / folder.name)
    remove_folder(folder)
