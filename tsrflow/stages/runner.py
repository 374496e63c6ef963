"""Run one stage by the name that dvc.yaml gives it."""

import gc
from importlib import import_module

from tsrflow.errors import InputError, suggest
from tsrflow.params.load import load_params
from tsrflow.progress import note
from tsrflow.stages.workspace import Skipped, Workspace, required, write_skipped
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
    params = load_params(workspace.root / "params.yaml")
    addresses = [
        f"{stage}@{name}" if section else stage
        for stage, section in STAGES.items()
        for name in (getattr(params, section) if section else [""])
    ]
    if address not in addresses:
        raise InputError(f"There is no stage '{address}'. {suggest(address, addresses)}")
    stage, _, name = address.partition("@")
    # Importing JAX or Great Expectations makes a million objects; collecting among them is a
    # third of a short stage's time.
    gc.set_threshold(200_000)
    if stage in ("train", "train_detector"):
        keep_freed_memory()
    try:
        if stage != "source" and (section := STAGES[stage]):
            dataset = name if section == "datasets" else getattr(params, section)[name].dataset
            required(workspace.data("source", dataset))
        import_module(f"tsrflow.stages.{stage}").run(workspace, params, name)
    except Skipped as reason:
        write_skipped(workspace.outputs(stage, name), str(reason))
        note(f"Skipped {address}: {reason}.")
