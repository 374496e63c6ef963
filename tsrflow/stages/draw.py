"""Generate synthetic road scenes from drawings of signs, for a data set's `path` to name."""

from pathlib import Path

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.io.storage import atomic_folder, read_json, write_json
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, is_skipped
from tsrflow.datasets.raw.watching import raw_paths, watch

STAGE = Stage(
    section="drawings",
    params=["profile", "@"],
    code=["tsrflow.datasets.readers.*"],  # background photos may be a labelled data set
    outputs={"folder": "data/draw/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    settings = params.drawings[name]
    address = f"draw@{name}"
    if params.profile == "demo":
        watch(workspace, address, {})
        raise Skipped(f"the demo profile reads no drawings; set `profile: full` to draw {name}")
    # Imported only now, so that the demo does not wait for them.
    from tsrflow.datasets.raw.download import fetch_all
    from tsrflow.datasets.raw.tree import Tree
    from tsrflow.datasets.synthetic.drawings import catalogues
    from tsrflow.datasets.synthetic.drawings.classes import read_classes
    from tsrflow.datasets.synthetic.drawings.photos import read_photos
    from tsrflow.datasets.synthetic.drawings.scenes import write_scenes

    path = workspace.root / settings.path
    if settings.download:
        fetch_all(catalogues.DOWNLOADS, path)
    digests = watch(workspace, address, raw_paths(params, address))
    has_drawings, has_backgrounds = map(bool, digests)
    if not has_drawings:
        raise Skipped(f"{settings.path} holds no drawings")
    with Tree(path, ReadOptions(exclude=settings.exclude)) as tree:
        if settings.classes == "files":
            classes = read_classes(tree, settings.class_from)
        else:
            classes = catalogues.read_catalogue(tree, settings.classes)
    backgrounds = _backgrounds_folder(workspace, settings.backgrounds) if has_backgrounds else None
    photos = read_photos(backgrounds) if backgrounds else []
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        scenes = write_scenes(folder, classes, photos, settings)
        write_json(folder / "source.json", {"digests": digests})
    used = counted(len(photos), "background photo")
    note(f"{name}: generated {scenes:,} scenes of {len(classes):,} classes, with {used}.")


def _backgrounds_folder(workspace: Workspace, backgrounds: str) -> Path | None:
    """The path data/source/NAME stands for that data set's files, so DVC downloads them first."""
    path = workspace.root / backgrounds
    if path.parent != workspace.data("source"):
        return path
    return None if is_skipped(path) else workspace.root / read_json(path / "source.json")["path"]
