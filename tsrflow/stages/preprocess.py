"""Turn a classifier's samples into its network's input, and check them with a quality gate."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import polars as pl

from tsrflow.core.code import digest_code
from tsrflow.core.declaration import Stage
from tsrflow.core.imaging.preprocess import input_shape, preprocess
from tsrflow.core.io.storage import atomic_folder, read_json, read_table, write_json
from tsrflow.core.params.schema import Params, PreprocessParams
from tsrflow.core.process.progress import progress
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.operations.dvc_adapter.links import link_packs
from tsrflow.prepare.sample_cache import SampleCache, sign_keys
from tsrflow.prepare.samples import read_pixels, write_pixels
from tsrflow.quality.gate import REPORT, run_gate
from tsrflow.quality.suites import preprocess_suites

STAGE = Stage(
    section="classifiers",
    params=["@.dataset", "@.preprocess", "split.strategy"],
    needs=["data/balance/{name}"],
    outputs={"folder": "data/preprocess/{name}"},
)


class _Part(NamedTuple):
    """Consecutive samples from one data set: their rows in its boxes, and their `sign_keys`."""

    dataset: Dataset
    rows: np.ndarray
    signs: list[str]


def run(workspace: Workspace, params: Params, name: str) -> None:
    """Write the preprocessed images of the classifier `name`, if they pass the gate."""
    settings = params.classifiers[name].preprocess
    balanced = required(workspace.data("balance", name))
    samples = read_table(balanced / "samples.parquet")
    class_count = len(read_json(balanced / "summary.json")["labels"])
    output = STAGE.paths(workspace, name)["folder"]
    parts = _parts(workspace, samples)
    cache = _open_cache(workspace, name, output, settings)
    contrasts: list[int] = []

    def measured_images() -> Iterator[np.ndarray]:
        with progress(name, len(samples)) as advance:
            for part in parts:
                for pixels in _preprocessed(part, settings, cache):
                    contrasts.append(int(np.ptp(pixels)))  # the gate looks for blank crops
                    advance(1)
                    yield pixels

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
    link_packs(workspace.root, output)
    signs = [sign for part in parts for sign in part.signs]
    cache.update(signs, read_table(output / "pixels.parquet")["key"])


def _parts(workspace: Workspace, samples: pl.DataFrame) -> list[_Part]:
    datasets = {name: open_dataset(workspace, name) for name in samples["dataset"].unique()}
    parts = []
    # The table is sorted by split and data set, so these parts keep its order.
    for part in samples.partition_by("side", "dataset"):
        dataset = datasets[part["dataset"][0]]
        rows = part["row"].to_numpy()
        parts.append(_Part(dataset, rows, sign_keys(dataset.boxes[rows])))
    return parts


def _open_cache(
    workspace: Workspace, name: str, previous: Path, settings: PreprocessParams
) -> SampleCache:
    code = digest_code([preprocess.__module__])
    version = repr((code, cv2.__version__, settings.model_dump()))
    return SampleCache(workspace.private("preprocessed", f"{name}.parquet"), previous, version)


def _preprocessed(
    part: _Part, settings: PreprocessParams, cache: SampleCache
) -> Iterator[np.ndarray]:
    """Yield each sample as a uint8 image (H, W, C), in order."""
    is_cached = np.array([sign in cache for sign in part.signs])
    cached = cache.read(sign for sign in part.signs if sign in cache)
    crops = part.dataset.crops(part.rows[~is_cached])
    for in_cache in is_cached:
        if in_cache:
            yield next(cached).reshape(input_shape(settings))
        else:
            yield preprocess(*next(crops), settings)
