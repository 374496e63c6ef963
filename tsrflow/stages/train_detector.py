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
    },
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    model = params.detectors[name]
    fingerprint = workspace.fingerprint(f"train_detector@{name}").read_bytes()
    detector, lesson, seen = prepare(workspace, name, model, fingerprint)
    started = time.perf_counter()
    detector.algorithm.fit(lesson)
    seconds = lesson.outcome.seconds if lesson.outcome else time.perf_counter() - started

    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["model"]) as scratch:
        write_seen(scratch, *seen)
        detector.save(
            scratch,
            dataset=model.dataset,
            borrow=model.borrow,
            mix=model.mix,
            synthetic=lesson.training.dataset.synthetic,
            weights=count_weights(detector.algorithm),
            history=lesson.outcome.history if lesson.outcome else [],
        )
    write_json(outputs["timings"], {"seconds": round(seconds, 1), "hardware": describe_hardware()})
    mined = scene_folders(workspace, model.dataset) + [some.dataset.folder for some in lesson.mixed]
    write_model_digest(
        workspace, name, *mined, *[workspace.data("audit", model.dataset)] * bool(model.mix)
    )
    lesson.checkpoint.discard()
