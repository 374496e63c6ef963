"""Train one detector."""

import time

import polars as pl

from tsrflow.detectors.model import Detector
from tsrflow.detectors.parts.base import SceneSet
from tsrflow.errors import InputError
from tsrflow.params.schema import Params
from tsrflow.quality.seen import write_seen
from tsrflow.report.hardware import describe_hardware
from tsrflow.stages.workspace import Workspace
from tsrflow.storage import atomic_folder, read_table, write_json
from tsrflow.training.weights import count_weights


def run(workspace: Workspace, params: Params, name: str) -> None:
    model = params.detectors[name]
    detector = Detector(model.architecture, model.options, f"detectors.{name}")
    training, validation = load_scenes(workspace, model.dataset, "train", "validation")
    started = time.perf_counter()
    detector.finder.fit(training, validation)
    seconds = time.perf_counter() - started

    split = read_table(workspace.data("split", model.dataset) / "split.parquet")
    signs = training.dataset.boxes.join(split.filter(pl.col("side") != "test"), on="image_id")
    folder, timings = workspace.outputs("train_detector", name)
    with atomic_folder(folder) as scratch:
        write_seen(scratch, signs.with_columns(dataset=pl.lit(model.dataset)))
        detector.save(
            scratch,
            dataset=model.dataset,
            synthetic=training.dataset.synthetic,
            weights=count_weights(detector.finder),
        )
    write_json(timings, {"seconds": round(seconds, 1), "hardware": describe_hardware()})


def load_scenes(workspace: Workspace, name: str, *sides: str) -> list[SceneSet]:
    dataset = workspace.dataset(name)
    if dataset.kind != "scenes":
        raise InputError(
            f"params.yaml: '{name}' holds cropped signs, but detectors and systems need road "
            "scenes. Give them another data set."
        )
    split = read_table(workspace.data("split", name) / "split.parquet")
    images = dataset.images.join(split, on="image_id", maintain_order="left")
    return [SceneSet(dataset, images.filter(side=side)) for side in sides]
