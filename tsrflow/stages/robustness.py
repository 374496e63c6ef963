"""Score one system on its test scenes under darkness, fog, blur, noise and occlusion."""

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
    """Write the scores of the system `name` under each corruption."""
    system = load_system(required(workspace.model(name)))
    (test,) = load_scenes(workspace, params.systems[name].dataset, "test")
    dataset = test.dataset
    class_ids = scored_classes(params, name, dataset.labels)
    scores = {}
    for kind, corruption in CORRUPTIONS.items():
        results = run_system(f"{name}, {kind}", system, test, class_ids, corruption).results
        scores[kind] = summarise(results, dataset.labels, system.min_score)
    path = STAGE.paths(workspace, name)["scores"]
    write_json(path, rounded({"synthetic": dataset.synthetic, **scores}, 4))
    figures = ", ".join(f"{kind} {rounded(row['map50'], 3)}" for kind, row in scores.items())
    note(f"{name}: mAP50 under {figures}{' (synthetic data)' if dataset.synthetic else ''}.")
