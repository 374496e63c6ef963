"""Turn a classifier's samples into its network's input, and check them with a quality gate."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json
from tsrflow.core.params.schema import Params, PreprocessParams
from tsrflow.core.process.progress import progress
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.store import open_dataset
from tsrflow.prepare.samples import read_pixels, write_pixels
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import preprocess_suites

STAGE = Stage(
    section="classifiers",
    params=["@.dataset", "@.preprocess", "split.strategy"],
    needs=["data/balance/{name}"],
    outputs={"folder": "data/preprocess/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Write the preprocessed images of the classifier `name`, if they pass the gate."""
    settings = params.classifiers[name].preprocess
    balanced = required(workspace.data("balance", name))
    samples = read_table(balanced / "samples.parquet")
    class_count = len(read_json(balanced / "summary.json")["labels"])
    contrasts: list[int] = []

    def measured_images() -> Iterator[np.ndarray]:
        with progress(name, len(samples)) as advance:
            for pixels in _preprocessed(workspace, samples, settings):
                contrasts.append(int(np.ptp(pixels)))  # the gate looks for blank crops
                advance(1)
                yield pixels

    output = STAGE.paths(workspace, name)["folder"]
    with atomic_folder(output) as folder:
        write_pixels(folder, previous=output, images=measured_images())
        is_split_by_track = params.split.strategy == "track"
        suites = preprocess_suites(
            samples.with_columns(contrast=pl.Series(contrasts)),
            read_pixels(folder),
            input_shape(settings),
            class_count,
            is_split_by_track,
        )
        # Training depends on this folder, so the report that is stored here holds no prose.
        report = run_gate(f"{name} preprocess", suites, workspace.quality("preprocess", name))
        write_json(folder / REPORT, report)


def _preprocessed(
    workspace: Workspace, samples: pl.DataFrame, settings: PreprocessParams
) -> Iterator[np.ndarray]:
    """Yield each sample as a uint8 image (H, W, C), in the order of the table."""
    datasets = {name: open_dataset(workspace, name) for name in samples["dataset"].unique()}
    # The table is sorted by split and data set, so these parts keep its order.
    for part in samples.partition_by("side", "dataset"):
        for image, box in datasets[part["dataset"][0]].crops(part["row"].to_numpy()):
            yield preprocess(image, box, settings)
