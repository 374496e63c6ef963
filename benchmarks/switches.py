"""Score the detector variants that the papers compare, with one run of each.

    python -m benchmarks.switches WORKSPACE

WORKSPACE has `lim2017` and `shao2018` built on real data. Each variant's detector is trained anew,
and paired with the system's unchanged classifier.
"""

from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from tsrflow.core.io.storage import read_json
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import Params
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.scenes import load_scenes
from tsrflow.evaluation.detection import mean_area
from tsrflow.evaluation.scenes import run_system
from tsrflow.inference.recognition.system import System
from tsrflow.models.classifier import Classifier
from tsrflow.models.detection.training_data import prepare
from tsrflow.models.detector import DetectorModel

# For each system, the detector options that each variant changes. The first is the system itself.
SWITCHES: dict[str, dict[str, dict[str, Any]]] = {
    "lim2017": {
        "8 bits, landmarks, SVM": {},
        "9 bits": {"bits": 9},
        "all pixels": {"landmarks": None},
        "no SVM": {"svm": False},
    },
    "shao2018": {
        "MSER on the Gabor map": {},
        "MSER on grey": {"gabor_map": False},
    },
}


def detector_with(
    changes: dict[str, Any], workspace: Workspace, params: Params, name: str
) -> DetectorModel:
    """Return the detector with this name, trained with some of its options changed."""
    if set(changes) == {"svm"}:  # boosting does not depend on the SVM, so it need not be repeated
        detector = DetectorModel.load(workspace.model(name))
        detector.algorithm.options = detector.options.model_copy(update=changes)  # type: ignore[attr-defined]
        return detector
    original = params.detectors[name]
    changed = original.model_copy(update={"options": original.options | changes})
    detector, training_data, _ = prepare(workspace, name, changed)
    detector.algorithm.fit(training_data)
    return detector


def score_variant(
    changes: dict[str, Any], workspace: Workspace, params: Params, name: str
) -> dict[str, Any]:
    """Score the system with this name on its test scenes, with some detector options changed."""
    if not changes:
        stored = read_json(workspace.details(name) / "scores.json")["test"]
        return {"mean_auc": stored["mean_auc"], "proposals": stored["proposals"]}
    settings = params.systems[name]
    detector = detector_with(changes, workspace, params, settings.detector)
    classifier = Classifier.load(workspace.model(name) / "classifier")
    (scenes,) = load_scenes(workspace, settings.dataset, "test")
    labels = scenes.dataset.labels
    run = run_system(name, System(detector, classifier), scenes, range(len(labels)))
    return {"mean_auc": mean_area(run.results, labels), "proposals": run.proposals()}


def main(root: Path) -> None:
    workspace = Workspace(root)
    params = load_params(root / "params.yaml")
    rows = []
    for name, variants in SWITCHES.items():
        for variant, changes in variants.items():
            scores = score_variant(changes, workspace, params, name)
            rows.append({"system": name, "variant": variant, "options": changes, **scores})
    record("switches", {"variants": rows})


if __name__ == "__main__":
    typer.run(main)
