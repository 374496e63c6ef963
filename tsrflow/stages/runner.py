"""Run one stage by the name that dvc.yaml gives it."""

from importlib import import_module

from tsrflow.errors import InputError, suggest
from tsrflow.params.load import load_params
from tsrflow.progress import note
from tsrflow.stages.workspace import Skipped, Workspace, write_skipped
from tsrflow.training.memory import keep_freed_memory

# Each stage, and the section of params.yaml that it runs once for each entry of.
STAGES = {
    "source": "datasets",
    "ingest": "datasets",
    "check": "datasets",
    "tracks": "datasets",
    "split": "datasets",
    "audit": None,
    "balance": "classifiers",
    "preprocess": "classifiers",
    "train": "classifiers",
    "evaluate": "classifiers",
    "train_detector": "detectors",
    "evaluate_system": "systems",
}


def run_stage(workspace: Workspace, address: str) -> None:
    """Call the stage file's `run`. Its `outputs` lists them if they are not one data folder."""
    params = load_params(workspace.root / "params.yaml")
    addresses = [
        f"{stage}@{name}" if section else stage
        for stage, section in STAGES.items()
        for name in (getattr(params, section) if section else [""])
    ]
    if address not in addresses:
        raise InputError(f"There is no stage '{address}'. {suggest(address, addresses)}")
    stage, _, name = address.partition("@")
    if stage == "train":
        keep_freed_memory()
    module = import_module(f"tsrflow.stages.{stage}")
    try:
        module.run(workspace, params, name)
    except Skipped as reason:
        listed = hasattr(module, "outputs")
        outputs = module.outputs(workspace, name) if listed else [workspace.data(stage, name)]
        write_skipped(outputs, str(reason))
        note(f"Skipped {address}: {reason}.")
