"""Make road scenes from drawings of signs. A data set's path then names them."""

from pathlib import Path

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.io.storage import atomic_folder, read_json, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, is_skipped
from tsrflow.datasets.raw.watching import raw_paths, watch

STAGE = Stage(
    section="drawings",
    params=["profile", "@"],
    outputs={"folder": "data/draw/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    settings, address = params.drawings[name], f"draw@{name}"
    if params.profile == "demo":
        watch(workspace, address, {})
        raise Skipped(f"the demo profile reads no drawings; set `profile: full` to draw {name}")
    # Only now, as the demo would pay for these imports and use none.
    from tsrflow.datasets.raw.download import fetch_all
    from tsrflow.datasets.raw.tree import Tree
    from tsrflow.datasets.synthetic.drawings import europe
    from tsrflow.datasets.synthetic.drawings.classes import read_classes
    from tsrflow.datasets.synthetic.drawings.photos import read_photos
    from tsrflow.datasets.synthetic.drawings.scenes import write_scenes

    path = workspace.root / settings.path
    if settings.download:
        fetch_all(europe.DOWNLOADS, path)
    digests = watch(workspace, address, raw_paths(params, address))
    if not digests[0]:
        raise Skipped(f"{settings.path} holds no drawings")
    with Tree(path) as tree:
        classes = europe.read_europe(tree) if settings.classes == "europe" else read_classes(tree)
    backgrounds = _followed(workspace, settings.backgrounds) if digests[1] else None
    photos = read_photos(backgrounds) if backgrounds else []
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        scenes = write_scenes(folder, classes, photos, settings)
        write_json(folder / "source.json", {"digests": digests})
    behind = counted(len(photos), "photo") if photos else "no photo"
    note(f"{name}: drew {scenes:,} scenes of {len(classes):,} classes, on {behind}.")


def _followed(workspace: Workspace, backgrounds: str) -> Path | None:
    """data/source/NAME stands for that data set's files, and has DVC wait for their download."""
    path = workspace.root / backgrounds
    if path.parent != workspace.data("source"):
        return path
    return None if is_skipped(path) else workspace.root / read_json(path / "source.json")["path"]
