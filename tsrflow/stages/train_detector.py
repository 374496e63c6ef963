"""Train one detector, unless the stored one has learned from the very same inputs.

DVC runs this stage after any change to the labels. But a detector that does not use classes would
come out the same after a correction of classes, so it is kept.
"""

import time
from contextlib import suppress
from pathlib import Path

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import InputError
from tsrflow.core.io.digests import digest_folder, write_model_digest
from tsrflow.core.io.storage import atomic_folder, read_json, write_json
from tsrflow.core.params.schema import DetectorParams, Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import scene_folders
from tsrflow.models.detection.training_data import Prepared, prepare
from tsrflow.quality.seen import write_seen
from tsrflow.training.curves import write_curves
from tsrflow.training.weights import count_weights

STAGE = Stage(
    section="detectors",
    params=["@"],
    needs=["data/ingest/{dataset}"],
    models=["{name}"],
    outputs={
        "model": "models/{name}",
        "digest": "data/pins/{name}.json",
        "timings": "metrics/timings/{name}/train.json",
        "curve": "metrics/plots/{name}/training.csv",
        "loss": "metrics/plots/{name}/loss.csv",
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Train the detector `name`, and write its model folder, digest, curves and timings."""
    model = params.detectors[name]
    fingerprint = workspace.fingerprint(f"train_detector@{name}").read_bytes()
    prepared = prepare(workspace, name, model, fingerprint)
    data = prepared.data
    outputs = STAGE.paths(workspace, name)
    if _is_trained_on(data.checkpoint.inputs, outputs):
        note(f"{name}: kept, because nothing that it learns from has changed.")
    else:
        _train(prepared, model, outputs)
    history = read_json(outputs["model"] / "model.json")["history"]
    write_curves(history, outputs["curve"], outputs["loss"])

    # Later stages mine these scenes with the detector, so its digest covers them too.
    sources = scene_folders(workspace, model.dataset)
    sources += [scenes.dataset.folder for scenes in data.mixed]
    if model.mix:
        sources.append(workspace.data("audit", model.dataset))
    write_model_digest(workspace, name, *sources)
    data.checkpoint.discard()


def _train(prepared: Prepared, model: DetectorParams, outputs: dict[str, Path]) -> None:
    detector, data, seen = prepared
    started = time.perf_counter()
    detector.algorithm.fit(data)
    # The training loop's own count includes the time before an interruption.
    seconds = data.result.seconds if data.result else time.perf_counter() - started
    with atomic_folder(outputs["model"]) as folder:
        write_seen(folder, *seen)
        detector.save(
            folder,
            dataset=model.dataset,
            borrow=model.borrow,
            mix=model.mix,
            synthetic=data.training.dataset.synthetic,
            weights=count_weights(detector.algorithm),
            history=data.result.history if data.result else [],
        )
    # The inputs are noted here, and not in the model, where they would rerun the later stages
    # even if the weights came out the same.
    timings = {
        "seconds": round(seconds, 1),
        "hardware": describe_hardware(),
        "run": _describe_run(data.checkpoint.inputs, outputs["model"]),
    }
    write_json(outputs["timings"], timings)


def _is_trained_on(inputs: str, outputs: dict[str, Path]) -> bool:
    """Return whether the model's folder is, byte for byte, what training on `inputs` has left."""
    with suppress(InputError):  # there is no earlier run, or its record is damaged
        return read_json(outputs["timings"]).get("run") == _describe_run(inputs, outputs["model"])
    return False


def _describe_run(inputs: str, model: Path) -> dict[str, str]:
    return {"inputs": inputs, "model": digest_folder(model)}
