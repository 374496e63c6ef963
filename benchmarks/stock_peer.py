"""Stock Flax layers in a process with no tuning of ours, for `train_speed`."""

import sys

from benchmarks.stock_layers import stock_layers
from benchmarks.train_speed import flax_runner
from harness.models import build_classifier
from tsrflow.core.params.schema import AugmentParams
from tsrflow.training.weights import count_weights

if __name__ == "__main__":
    with stock_layers(default_compiler=True):
        run = flax_runner(sys.argv[1], AugmentParams())
    print(count_weights(build_classifier(sys.argv[1]).network), flush=True)
    for _ in sys.stdin:
        print(run(), flush=True)
