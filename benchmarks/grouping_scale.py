"""Time the grouping's two searches among 50,000 and 500,000 images.

python -m benchmarks.grouping_scale PATH_TO_GTSDB

GTSDB's last 300 scenes and a copy of each are hidden among synthetic sketches, whose landmarks are
blends of real ones. The crops are synthetic tracks of 30 thumbnails, in 40 classes.
"""

import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from benchmarks.grouping import entries_of, pictures_of, with_copies
from benchmarks.record import record
from tsrflow.datasets.ingest.sketches import SKETCH, sketch
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.grouping.lookalikes import cluster_lookalikes
from tsrflow.splits.grouping.places import join_copies

SIZES = 50_000, 500_000
_CHUNK = 5_000


def among_scenes(real: np.ndarray, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Hide the real sketches, which come in pairs, among others, and search for the copies."""
    descriptors = np.concatenate([one["looks"][: one["count"]] for one in real]).astype(np.float32)
    mean = descriptors.mean(axis=0)
    descriptors -= mean
    with tempfile.TemporaryFile() as file:
        sketches = np.asarray(np.memmap(file, SKETCH, "w+", shape=count))
        for start in range(0, count, _CHUNK):
            some = sketches[start : start + _CHUNK]
            some["count"] = some["places"].shape[1]
            some["places"] = rng.integers(0, 256, some["places"].shape, np.uint8)
            some["pattern"] = rng.integers(-40, 40, some["pattern"].shape, np.int8)
            chosen = rng.integers(0, len(descriptors), (2, *some["looks"].shape[:2]))
            first, second = descriptors[chosen]
            some["looks"] = (mean + (first + second) * 0.5**0.5).clip(-127, 127)
        rows = rng.permutation(count)[: len(real)]
        sketches[rows] = real
        joiner = Joiner(count)
        started = time.process_time()
        join_copies(joiner, sketches, [np.empty((0, 4))] * count, "scenes", np.inf)
    roots = np.array(list(map(joiner.root, rows))).reshape(-1, 2)
    joined = float((roots[:, 0] == roots[:, 1]).mean())
    return {"cpu_seconds": round(time.process_time() - started, 1), "joined": joined}


def among_crops(count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Cluster shuffled tracks, and measure the share that ends up in one piece."""
    tracks = rng.permutation(count) // 30
    views = rng.uniform(40, 200, (tracks.max() + 1, 8, 8, 3)).astype(np.float16)[tracks]
    views *= rng.uniform(0.85, 1.15, (count, 8, 8, 1)).astype(np.float16)
    started = time.process_time()
    found = cluster_lookalikes(views, tracks % 40)
    pieces = np.bincount(np.unique(np.c_[tracks, found], axis=0)[:, 0])
    joined = float((pieces == 1).mean())
    return {"cpu_seconds": round(time.process_time() - started, 1), "joined": joined}


def main(gtsdb: Path) -> None:
    scenes = sorted(entries_of(gtsdb), key=lambda entry: entry.source)[600:]
    real = np.array([sketch(one.pixels) for one in with_copies(pictures_of(gtsdb, scenes))])
    rng = np.random.default_rng(0)
    with threadpool_limits(1):
        rows = [
            {"images": n, "crops": among_crops(n, rng), "scenes": among_scenes(real, n, rng)}
            for n in SIZES
        ]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    record("grouping_scale", {"sizes": rows, "peak_gb": round(peak, 1)})


if __name__ == "__main__":
    typer.run(main)
