"""Turn a classifier's samples into its network's input, and pass that through its gate."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json
from tsrflow.core.params.schema import Params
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
    model = params.classifiers[name]
    samples = read_table(required(workspace.data("balance", name)) / "samples.parquet")
    datasets = {owner: open_dataset(workspace, owner) for owner in samples["dataset"].unique()}
    output, contrast = workspace.data("preprocess", name), list[int]()

    def images() -> Iterator[np.ndarray]:
        with progress(name, len(samples)) as advance:
            for some in samples.partition_by("side", "dataset"):
                for image, box in datasets[some["dataset"][0]].crops(some["row"].to_numpy()):
                    pixels = preprocess(image, box, model.preprocess)
                    contrast.append(int(np.ptp(pixels)))
                    advance(1)
                    yield pixels

    with atomic_folder(output) as folder:
        write_pixels(folder, output, images())
        suites = preprocess_suites(
            samples.with_columns(contrast=pl.Series(contrast)),
            read_pixels(folder),
            input_shape(model.preprocess),
            len(read_json(workspace.data("balance", name) / "summary.json")["labels"]),
            params.split.strategy == "track",
        )
        report = run_gate(f"{name} preprocess", suites, workspace.quality("preprocess", name))
        write_json(folder / REPORT, report)
