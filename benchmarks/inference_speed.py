"""Each classifier, from raw pixels to probabilities: python -m benchmarks.inference_speed"""

import statistics
import time

import numpy as np

from benchmarks.record import record
from harness.models import PARAMS, build_classifier
from tsrflow.models.classifier import Classifier

BATCH = 512


def seconds(classifier: Classifier, crops: int, repeats: int) -> float:
    image = np.random.default_rng(0).integers(0, 256, (60, 60, 3), np.uint8)
    boxes = np.tile([5, 5, 55, 55], (crops, 1))
    times = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        classifier.classify(image, boxes)
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])  # the first call compiles


if __name__ == "__main__":
    models = {}
    for name in PARAMS.classifiers:
        classifier = build_classifier(name)
        models[name] = {
            "one_crop_ms": round(1000 * seconds(classifier, 1, 200), 2),
            "crops_a_second": round(BATCH / seconds(classifier, BATCH, 5)),
        }
    record("inference_speed", {"batch": BATCH, "models": models})
