"""Read a data set into tables and stored images, and apply the user's corrections to its labels."""

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.ingest.losses import accept_size
from tsrflow.datasets.ingest.writing import find_source, forget_temporary_ingest, write_dataset
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.tables import DRAWN
from tsrflow.operations.dvc_adapter.links import link_packs
from tsrflow.operations.image_files import storing_image_files
from tsrflow.review.corrections.applying import Corrector
from tsrflow.review.corrections.file import CorrectionsFile

STAGE = Stage(
    section="datasets",
    params=[
        "@.layout",
        "@.path",
        "@.shrunk_to",
        "@.exclude",
        "@.columns",
        "@.bbox_format",
        "@.class_folder",
        "@.splits",
        "@.encoding",
    ],
    needs=["data/source/{name}"],
    files=["corrections/{name}.jsonl"],
    code=["tsrflow.datasets.readers.*"],
    outputs={"folder": "data/ingest/{name}", "images": "data/image_files/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = params.datasets[name]
    output = STAGE.paths(workspace, name)["folder"]
    path, synthetic = find_source(workspace, name)
    options = ReadOptions(**{key: getattr(dataset, key) for key in ReadOptions.model_fields})
    # A flow's copy of the workspace need not decode what the user's own run has.
    others = [workspace.home().data("ingest", name)]
    with (
        storing_image_files(workspace, name) as image_files,
        Tree(path, options) as tree,
        atomic_folder(output) as folder,
    ):
        listing = read_listing(tree)
        corrections = CorrectionsFile(workspace.corrections(name))
        corrector = Corrector(corrections, tree, listing, synthetic)
        image_count = write_dataset(
            tree, listing, folder, synthetic, output, correct=corrector, others=others
        )
        if not synthetic and listing.layout != DRAWN:
            accept_size(workspace, name, dataset, image_count)
        image_files.store(folder, tree)
    link_packs(workspace.root, output)
    forget_temporary_ingest(path)
    for message in [*listing.findings.notable(), *corrector.messages()]:
        note(f"{name}: {message}")
