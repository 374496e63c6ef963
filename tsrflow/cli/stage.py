"""`tsrflow stage`: run one stage by the name that dvc.yaml gives it."""

import gc
from importlib import import_module

from tsrflow.core.errors import InputError, suggest
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, required, write_skipped
from tsrflow.operations.fingerprints import STAGE, current_params
from tsrflow.operations.stage_kinds import KINDS, Kind, addresses
from tsrflow.stages import fingerprint
from tsrflow.training.process import keep_freed_memory


def run_stage(workspace: Workspace, address: str) -> None:
    if address == STAGE:
        return fingerprint.run(workspace)
    params = current_params(workspace)
    if address not in (known := addresses(params)):
        raise InputError(f"There is no stage '{address}'. {suggest(address, known)}")
    stage, name = known[address]
    kind = KINDS[stage]
    # Importing JAX or Great Expectations makes a million objects; collecting among them is a
    # third of a short stage's time.
    gc.set_threshold(200_000)
    if stage in ("train", "train_detector"):
        keep_freed_memory()
    try:
        _require_inputs(workspace, params, kind, name)
        import_module(f"tsrflow.stages.{stage}").run(workspace, kind.view(params, name), name)
    except Skipped as reason:
        write_skipped(workspace.outputs(stage, name), str(reason))
        note(f"Skipped {address}: {reason}.")
    gc.freeze()  # or the interpreter would sift them all once more as it exits


def _require_inputs(workspace: Workspace, params: Params, kind: Kind, name: str) -> None:
    """Skip early, before a stage imports what takes seconds."""
    view = vars(kind.view(params, name))
    entry = vars(view[kind.section][name]) if kind.section in view else {}
    if entry.get("skip"):
        raise Skipped(f"{kind.section}.{name}.skip is true")
    for path in kind.needs.format(name=name, **entry).split():
        required(workspace.root / path)
