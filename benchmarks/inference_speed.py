"""Time each classifier in JAX, from raw pixels to probabilities.

python -m benchmarks.inference_speed
"""

import numpy as np

from benchmarks.record import record
from benchmarks.timing import time_in_turns
from harness.models import PARAMS, build_classifier
from tsrflow.models.classifier import Classifier

BATCH = 512


def milliseconds(classifier: Classifier, crops: int, rounds: int) -> float:
    """Return the median time to classify this many crops in one call."""
    image = np.random.default_rng(0).integers(0, 256, (60, 60, 3), np.uint8)
    boxes = np.tile([5, 5, 55, 55], (crops, 1))
    timings = time_in_turns({"classify": lambda: classifier.classify(image, boxes)}, rounds)
    return timings["classify"].median()


def main() -> None:
    models = {}
    for name in PARAMS.classifiers:
        classifier = build_classifier(name)
        models[name] = {
            "one_crop_ms": round(milliseconds(classifier, crops=1, rounds=200), 2),
            "crops_a_second": round(1000 * BATCH / milliseconds(classifier, BATCH, rounds=5)),
        }
    record("inference_speed", {"batch": BATCH, "models": models})


if __name__ == "__main__":
    main()
