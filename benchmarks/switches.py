"""The papers' detector switches, once each: python -m benchmarks.switches WORKSPACE

WORKSPACE has `lim2017` and `shao2018` built on real data. Each variant's detector is trained anew,
and paired with the system's classifier as it is.
"""

from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.evaluation.detection import mean_area
from tsrflow.evaluation.scenes import run_system
from tsrflow.inference.recognition.system import System
from tsrflow.models.classifier import Classifier
from tsrflow.models.detection.training_data import prepare
from tsrflow.models.detector import DetectorModel

SWITCHES: dict[str, dict[str, dict[str, Any]]] = {
    "lim2017": {
        "8 bits, landmarks, SVM": {},
        "9 bits": {"bits": 9},
        "all pixels": {"landmarks": None},
        "no SVM": {"svm": False},
    },
    "shao2018": {"MSER on the Gabor map": {}, "MSER on grey": {"gabor_map": False}},
}


def main(root: Path) -> None:
    workspace, params, rows = Workspace(root), load_params(root / "params.yaml"), []
    for name, variants in SWITCHES.items():
        settings = params.systems[name]
        model = params.detectors[settings.detector]
        classifier = Classifier.load(workspace.model(name) / "classifier")
        (test,) = load_scenes(workspace, settings.dataset, "test")
        labels = test.dataset.labels
        for variant, changes in variants.items():
            if changes:
                detector = DetectorModel.load(workspace.model(settings.detector))
                if set(changes) == {"svm"}:  # the boosting is the same without it
                    detector.algorithm.options = detector.options.model_copy(update=changes)  # type: ignore[attr-defined]
                else:
                    changed = model.model_copy(update={"options": model.options | changes})
                    detector, lesson, _ = prepare(workspace, settings.detector, changed)
                    detector.algorithm.fit(lesson)
                run = run_system(variant, System(detector, classifier), test, range(len(labels)))
                scores = {"mean_auc": mean_area(run.results, labels), "proposals": run.proposals()}
            else:
                stored = read_json(workspace.details(name) / "scores.json")["test"]
                scores = {key: stored[key] for key in ("mean_auc", "proposals")}
            rows.append({"system": name, "variant": variant, "options": changes, **scores})
    record("switches", {"variants": rows})


if __name__ == "__main__":
    typer.run(main)
