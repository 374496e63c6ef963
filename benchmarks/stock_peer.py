"""Train with stock Flax layers, in a process with none of our tuning. `train_speed` starts this.

It prints the network's weight count. Then, for each line that it reads, it runs a few training
steps and prints their speed in images per second.
"""

import sys

from benchmarks.stock_layers import stock_layers
from benchmarks.train_speed import classifier_runner
from harness.models import build_classifier
from tsrflow.core.params.schema import AugmentParams
from tsrflow.training.weights import count_weights


def main(name: str) -> None:
    with stock_layers(default_compiler=True):
        run = classifier_runner(name, AugmentParams())
    print(count_weights(build_classifier(name).network), flush=True)
    for _ in sys.stdin:
        print(run(), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
