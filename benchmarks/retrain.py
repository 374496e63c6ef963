"""Time the `retrain` flow against a plain `dvc repro`, each from raw data to a scored `cao2019`.

python -m benchmarks.retrain PATH_TO_GTSRB PATH_TO_GTSDB
"""

from pathlib import Path

import typer

from benchmarks.record import record
from harness.project import scratch_project

COMMANDS = {"dvc_repro": ("dvc", "repro"), "retrain": ("python", "-m", "flows.retrain")}
# The shorter the training, the more the flow's overhead shows.
BRIEF = {"classifiers.lenet_gabor.train.epochs": 5}
MODELS = ("lenet_gabor", "hsv_shape", "cao2019")


def main(gtsrb: Path, gtsdb: Path) -> None:
    seconds = {}
    for name, command in COMMANDS.items():
        with scratch_project() as project:
            project.narrow({"gtsrb": gtsrb.resolve(), "gtsdb": gtsdb.resolve()}, MODELS)
            project.set(BRIEF)
            seconds[name] = project.measure(*command)["seconds"]
    record("retrain", {**seconds, "allowed": 1.1 * seconds["dvc_repro"] + 30})


if __name__ == "__main__":
    typer.run(main)
