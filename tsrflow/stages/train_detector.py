"""Train one detector."""

import time

from tsrflow.core.declaration import Stage
from tsrflow.core.io.digests import write_model_digest
from tsrflow.core.io.storage import atomic_folder, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.hardware import describe_hardware
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import scene_folders
from tsrflow.models.detection.training_data import prepare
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
    detector, data, seen = prepare(workspace, name, model, fingerprint)
    started = time.perf_counter()
    detector.algorithm.fit(data)
    # The training loop's own count includes the time before an interruption.
    seconds = data.result.seconds if data.result else time.perf_counter() - started
    history = data.result.history if data.result else []

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as folder:
        write_seen(folder, *seen)
        detector.save(
            folder,
            dataset=model.dataset,
            borrow=model.borrow,
            mix=model.mix,
            synthetic=data.training.dataset.synthetic,
            weights=count_weights(detector.algorithm),
            history=history,
        )
    write_curves(history, outputs["curve"], outputs["loss"])
    write_json(outputs["timings"], {"seconds": round(seconds, 1), "hardware": describe_hardware()})

    # Later stages mine these scenes with the detector, so its digest covers them too.
    sources = scene_folders(workspace, model.dataset)
    sources += [scenes.dataset.folder for scenes in data.mixed]
    if model.mix:
        sources.append(workspace.data("audit", model.dataset))
    write_model_digest(workspace, name, *sources)
    data.checkpoint.discard()
