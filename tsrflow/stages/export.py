"""Export every trained model and system to ONNX, checking each network against Flax."""

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.io.storage import atomic_folder, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.export.exporter import Exporter

STAGE = Stage(
    params=["classifiers.*.architecture", "detectors.*.architecture", "systems.*.dataset"],
    models=["*"],
    code=["tsrflow.inference.detectors.*"],
    outputs={"folder": "exports"},
)


def run(workspace: Workspace, params: Params, _: str) -> None:
    """Write exports/, with one folder for each model that was not skipped."""
    names = [*params.classifiers, *params.detectors, *params.systems]
    names = [name for name in names if not is_skipped(workspace.model(name))]
    exporter = Exporter(workspace)
    with atomic_folder(workspace.exports()) as folder:
        for name in names:
            exporter.export(workspace.model(name), folder / name)
        write_json(folder / "exports.json", {"models": names})
    note(f"Exported {counted(len(names), 'model')} to {workspace.exports()}.")
