"""Find or download a data set's raw files and store their digest, or generate the demo's."""

from typing import get_args

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, write_json
from tsrflow.core.params.schema import Params, PublishedLayout
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.datasets.ingest.losses import accept_size, note_earlier_size
from tsrflow.datasets.raw.download import DOWNLOADS, fetch_all
from tsrflow.datasets.raw.watching import raw_paths, watch
from tsrflow.datasets.synthetic import draw_dataset
from tsrflow.splits.ledger.migration import describe_earlier_images

STAGE = Stage(
    section="datasets",
    params=["profile", "demo", "@"],
    outputs={"folder": "data/source/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    note_earlier_size(workspace, name)
    describe_earlier_images(workspace, name)
    if params.profile == "demo":
        _generate(workspace, params, name)
    else:
        _find(workspace, params, name)


def _generate(workspace: Workspace, params: Params, name: str) -> None:
    """Write a synthetic data set in the layout of the real one."""
    layout = params.datasets[name].layout
    watch(workspace, f"source@{name}", {})  # the demo reads no raw data
    if layout not in get_args(PublishedLayout):
        raise Skipped(f"the demo profile cannot draw {name}; set `profile: full` to read it")
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        draw_dataset(layout, folder, **params.demo.model_dump())
        write_json(folder / "source.json", {"synthetic": True})
    note(f"{name}: generated a synthetic data set in its place.")


def _find(workspace: Workspace, params: Params, name: str) -> None:
    dataset = params.datasets[name]
    address = f"source@{name}"
    if dataset.download:
        if dataset.layout not in DOWNLOADS:
            raise InputError(
                f"params.yaml: 'datasets.{name}.download' is true, but {dataset.layout} has no "
                "public download. Accept its licence at the publisher, and give its path."
            )
        fetch_all(DOWNLOADS[dataset.layout], workspace.root / dataset.path)
    (digest,) = watch(workspace, address, raw_paths(params, address))
    required(workspace.root / dataset.path)  # which may be the output of `draw`
    if not digest:
        accept_size(workspace, name, dataset, 0)
        raise Skipped(f"{dataset.path} holds no {name} data")
    # With the digest, `ingest` reruns for any change, though it does not watch the files itself.
    source = {"synthetic": False, "path": dataset.path, "digest": digest}
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_json(folder / "source.json", source)
