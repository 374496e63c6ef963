"""`tsrflow stage`: run one stage by the name that dvc.yaml gives it."""

import gc
import os
import sys
from importlib import import_module

from tsrflow.core.code import PACKAGE
from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError, suggest
from tsrflow.core.io.storage import require_linked_output
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import heartbeat, note
from tsrflow.core.workspace import Skipped, Workspace, keep_folder, required, write_skipped
from tsrflow.operations.declarations import (
    addresses,
    declared_stages,
    entry_values,
    restricted_params,
)
from tsrflow.operations.experiments.stage_report import stage_report
from tsrflow.operations.fingerprints import current_params
from tsrflow.operations.linking import experiment_origin
from tsrflow.training.process import keep_freed_memory

# These run before there are fingerprints, and so take nothing but the workspace.
_SETUP_STAGES = ("link", "fingerprint")

# Importing JAX, or parsing our own code, creates a million objects. At Python's default threshold,
# collecting garbage among them takes a third of a short stage's time.
_GC_THRESHOLD = 200_000


@stage_report()
def run_stage(workspace: Workspace, address: str) -> None:
    """Run the stage with the full name `address`, such as `train@tsc_m`, or mark it as skipped."""
    _switch_to_experiment_code(workspace, address)
    gc.set_threshold(_GC_THRESHOLD)
    if address in _SETUP_STAGES:
        import_module(f"tsrflow.stages.{address}").run(workspace)
    else:
        _run_declared_stage(workspace, address)
    gc.freeze()  # spares the interpreter one more collection as it exits


def _run_declared_stage(workspace: Workspace, address: str) -> None:
    params = current_params(workspace)
    known = addresses(params)
    if address not in known:
        raise InputError(f"There is no stage '{address}'. {suggest(address, known)}")
    kind, name = known[address]
    stage = declared_stages()[kind]
    for path in stage.paths(workspace, name).values():
        if path != workspace.exports():  # which the user's own files may share
            require_linked_output(path)
    if kind in ("ingest", "train", "train_detector"):
        keep_freed_memory()
    try:
        _require_inputs(workspace, stage, params, name)
        with heartbeat(address):  # a thread, so it must start after `keep_freed_memory`
            module = import_module(f"tsrflow.stages.{kind}")
            module.run(workspace, restricted_params(stage, params, name), name)
    except Skipped as reason:
        write_skipped(stage.paths(workspace, name).values(), str(reason))
        note(f"Skipped {address}: {reason}.")
    for folder in stage.in_git:
        keep_folder(workspace.root / folder.format(name=name))


def _switch_to_experiment_code(workspace: Workspace, address: str) -> None:
    """In DVC's temporary copy of a clone, start again with the copy's own code.

    A queued experiment must run the code as it was when it was queued, while the installed
    command runs the clone's code as it is now.
    """
    code = workspace.root.resolve() / "tsrflow"
    if code.is_dir() and code.resolve() != PACKAGE and experiment_origin(workspace):
        python_path = filter(None, [str(code.parent), os.environ.get("PYTHONPATH")])
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(python_path)}
        os.execve(sys.executable, [sys.executable, "-m", "tsrflow", "stage", address], environment)


def _require_inputs(workspace: Workspace, stage: Stage, params: Params, name: str) -> None:
    """Raise `Skipped` if there is nothing to work on, before the stage's slow imports."""
    entry = entry_values(stage, params, name)
    reads_skip = "@" in stage.params or "@.skip" in stage.params
    if reads_skip and entry.get("skip"):
        raise Skipped(f"{stage.section}.{name}.skip is true")
    for path in stage.needs:
        required(workspace.root / path.format(**entry))
