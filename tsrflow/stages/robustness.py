"""Score one system on its test scenes under dark, fog, blur, noise and occlusion."""

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace, required
from tsrflow.datasets.scenes import load_scenes
from tsrflow.evaluation.corruptions import CORRUPTIONS
from tsrflow.evaluation.detection import summarise
from tsrflow.evaluation.rounding import rounded
from tsrflow.evaluation.scenes import run_system, scored_classes
from tsrflow.inference.loading.folders import load_system

STAGE = Stage(
    section="systems",
    params=["@"],
    needs=["models/{name}"],
    models=["{name}"],
    outputs={"scores": "metrics/robustness/{name}.json"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    system = load_system(required(workspace.model(name)))
    (test,) = load_scenes(workspace, params.systems[name].dataset, "test")
    labels, synthetic = test.dataset.labels, test.dataset.synthetic
    class_ids = scored_classes(params, name, labels)
    scores = {}
    for kind, corruption in CORRUPTIONS.items():
        results = run_system(f"{name}, {kind}", system, test, class_ids, corruption).results
        scores[kind] = summarise(results, labels, system.min_score)
    write_json(
        STAGE.paths(workspace, name)["scores"], rounded({"synthetic": synthetic, **scores}, 4)
    )
    figures = ", ".join(f"{kind} {rounded(row['mean_auc'], 3)}" for kind, row in scores.items())
    note(f"{name}: mean AUC under {figures}{' (synthetic data)' * synthetic}.")
