"""Run one `dvc repro` from real samples to the report, with every model on a short schedule.

    python -m benchmarks.samples FOLDER

FOLDER holds gtsrb-sample, gtsdb-sample, lisa and btsc-sample, as TSRFLOW_TEST_DATA does.
"""

from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from harness.project import scratch_project
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params

SAMPLES = {"gtsrb": "gtsrb-sample", "gtsdb": "gtsdb-sample", "lisa": "lisa", "btsc": "btsc-sample"}
_SHORT_NETWORK = {"train.epochs": 1, "crops": 2400, "mined_scenes": 0}
_SHORT_OPTIONS_BY_ARCHITECTURE: dict[str, dict[str, Any]] = {
    "signfinder": _SHORT_NETWORK | {"train.batch_size": 16},
    "emdnet": _SHORT_NETWORK,
    "mct_boost": {"samples": 2000, "rounds": 2},
    "sgw_mser": {"samples": 600},
    "haar_cascade": {"stages": [12, 20, 32], "features": 400, "samples": 500},
}


def short_schedules(params: Params) -> dict[str, Any]:
    """Return the overrides of params.yaml under which every model trains only briefly."""
    overrides: dict[str, Any] = {}
    for name in params.classifiers:
        overrides[f"classifiers.{name}.train.epochs"] = 2
        overrides[f"classifiers.{name}.balance.per_class"] = 60
    for name, detector in params.detectors.items():
        for key, value in _SHORT_OPTIONS_BY_ARCHITECTURE.get(detector.architecture, {}).items():
            overrides[f"detectors.{name}.options.{key}"] = value
    for name, system in params.systems.items():
        if "adapt" in system.model_fields_set:
            overrides[f"systems.{name}.adapt.epochs"] = 1
    return overrides


def main(folder: Path) -> None:
    with scratch_project() as project:
        params = load_params(project.root / "params.yaml")
        models = [*params.classifiers, *params.detectors, *params.systems]
        project.narrow({name: (folder / path).resolve() for name, path in SAMPLES.items()}, models)
        project.set(short_schedules(params))
        figures = project.measure("dvc", "repro")
        assert not project.stale()
        assert (project.root / "report/index.html").is_file()
        assert not list(project.root.glob("models/*/skipped.json"))
        print(project.run("tsrflow", "results"))
    record("samples", figures | {"models": len(models)})


if __name__ == "__main__":
    typer.run(main)
