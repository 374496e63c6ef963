import re
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tsrflow.core.io.storage import read_json, read_table, write_json, write_table
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.load import load_params
from tsrflow.core.params.schema import RetrainParams
from tsrflow.core.workspace import Workspace
from tsrflow.evaluation.comparison import Comparison, scored_classifier
from tsrflow.inference.loading.folders import find_model
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.scoring import NothingInCommon, score_fairly
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.operations.production.promotion import consider
from tsrflow.operations.production.rules import judge
from tsrflow.operations.production.store import Production
from tsrflow.quality.seen import read_seen, write_seen
from tsrflow.training.weights import load_arrays, save_arrays

NAMES = [label.name for label in GERMAN]


def scored(wrong, stop=0.9):
    """4,020 signs in tracks of 30, of which those at `wrong` are misclassified."""
    rows = np.arange(4020)
    signs = pl.DataFrame({"row": rows, "group": rows // 30, "correct": ~np.isin(rows, wrong)})
    model = scored_classifier(signs.with_columns(label=pl.lit("stop"), answer=pl.lit("")))
    return replace(model, by_class={"stop": stop})


SPREAD = np.arange(30) * 60  # one mistake in each of 30 tracks
ONE_TRACK = np.arange(30)


@pytest.mark.parametrize(
    ("challenger", "champion", "added", "wins", "reason"),
    [
        (scored(SPREAD[1:]), scored(SPREAD), [], False, "than chance could"),
        (scored([]), scored(ONE_TRACK), [], False, "than chance could"),
        (scored([]), scored(SPREAD[:6]), [], False, "differ on too few groups"),
        (scored(SPREAD[12:]), scored(SPREAD[:20]), [], False, "significance is 0.01)"),
        (scored(SPREAD), scored(SPREAD), [], False, "no better"),
        (scored([]), scored(SPREAD), [], True, "it is better"),
        (scored([], stop=0.8), scored(SPREAD), [], True, "it is better"),
        (scored([], stop=0.7), scored(SPREAD), [], False, "stop by 0.20"),
        (scored(SPREAD), scored(SPREAD[1:]), ["new"], True, "it adds new"),
        (scored(SPREAD), scored([]), ["new"], False, "but is worse on the other classes"),
    ],
)
def test_a_challenger_must_be_clearly_better_or_know_more(
    challenger, champion, added, wins, reason
):
    decision = judge(Comparison(champion, challenger), added, RetrainParams())
    assert decision.wins == wins and reason in decision.reason
    scores = f"accuracy {100 * challenger.score:.2f} % against {100 * champion.score:.2f} %"
    assert scores in decision.reason


@pytest.mark.slow
def test_equally_good_models_are_seldom_told_apart():
    rng = np.random.default_rng(0)
    difficulty = rng.beta(0.2, 6, 134)

    def reseed():
        rates = np.minimum(difficulty * rng.exponential(1, 134), 1).repeat(30)
        return scored(np.flatnonzero(rng.random(4020) < rates))

    comparisons = (Comparison(reseed(), reseed()) for _ in range(20))
    assert sum(judge(one, [], RetrainParams()).wins for one in comparisons) <= 1


def test_a_lost_class_is_refused_until_it_is_dropped_and_a_system_keeps_to_its_classes(project):
    workspace, name = Workspace(project.root), "cao2019"
    production = Production(workspace.production() / name)

    def offer(**settings):
        project.set(settings)
        params = load_params(project.root / "params.yaml")
        return consider(workspace, params, name, production, {"experiment": "test"}).reason

    assert "the first" in offer()
    lineage = production.lineage()
    scored_classes = list(lineage["contest"]["candidate"]["by_class"])
    assert lineage["contest"]["candidate"]["metric"] == "map50"
    stored = read_json(workspace.scores(name))["validation_map50"]
    assert lineage["contest"]["candidate"]["score"] == pytest.approx(stored, abs=1e-4)
    # An earlier release stored the mean AUC. The champion is scored anew, so that never counts.
    earlier = lineage["contest"]["candidate"] | {"score": 0.0}
    del earlier["metric"]
    lineage |= {"digest": "", "contest": {"candidate": earlier}}
    write_json(production.current / "lineage.json", lineage)
    samples = workspace.data("balance", "lenet_gabor") / "samples.parquet"
    write_table(
        samples, read_table(samples).filter(pl.col("class_id") != NAMES.index(scored_classes[0]))
    )
    reason = offer()
    assert f"it has lost {scored_classes[0]}" in reason
    assert re.search(r"mAP50 (\S+) % against \1 % in production", reason)
    assert "no better" in offer(**{"retrain.dropped_classes": scored_classes[:1]})
    only = {"retrain.dropped_classes": [], f"systems.{name}.classes": scored_classes[1:2]}
    signs = read_table(workspace.data("audit", "gtsdb") / "usable.parquet").filter(
        dataset="gtsdb", side="validation", class_id=NAMES.index(scored_classes[1])
    )
    assert f"no better on {len(signs)} validation" in offer(**only)


def test_groups_that_either_model_trained_on_are_not_scored(built, tmp_path):
    workspace = Workspace(built.root)
    champion = shutil.copytree(workspace.model("lenet_gabor"), tmp_path / "champion")
    models = [workspace.model("lenet_gabor"), champion]
    usable = read_table(workspace.data("audit", "gtsrb") / "usable.parquet")
    validation = usable.filter(side="validation")
    history = History(SplitDataset.open(workspace, "gtsrb"))
    assert len(score_fairly(history, models, "validation").models[0].signs) == len(validation)

    write_seen(champion, read_seen(champion), validation[:1].with_columns(side=pl.lit("train")))
    untouched = validation.filter(pl.col("group") != validation["group"][0])
    assert len(score_fairly(history, models, "validation").models[0].signs) == len(untouched)
    write_seen(champion, validation.with_columns(side=pl.lit("train")))
    with pytest.raises(NothingInCommon, match="every validation group has been trained on"):
        score_fairly(history, models, "validation")


@pytest.mark.parametrize(
    ("name", "classifier_folder"), [("lenet_gabor", ""), ("cao2019", "classifier")]
)
def test_promotion_rollback_and_what_is_refused(project, name, classifier_folder):
    workspace, params = Workspace(project.root), load_params(project.root / "params.yaml")
    production = Production(workspace.production() / name)
    path = workspace.model(name) / classifier_folder / "weights.safetensors"
    good = load_arrays(path)

    def offer(weights):
        save_arrays(path, weights)
        return consider(workspace, params, name, production, {"experiment": "test"})

    always_class_12 = good | {"nets/0/output/bias": good["nets/0/output/bias"].copy()}
    always_class_12["nets/0/output/bias"][12] = 1000
    lenient = params.retrain.model_copy(update={"max_class_drop": 1, "significance": 1})
    params = params.model_copy(update={"retrain": lenient})
    assert offer(always_class_12).promoted
    assert "already" in offer(always_class_12).reason

    scores = read_json(workspace.scores(name))
    write_json(workspace.scores(name), scores | {"synthetic": True})
    assert "synthetic" in offer(good).reason
    write_json(workspace.scores(name), scores)
    verdict = offer(good)
    assert verdict.promoted and verdict.candidate > verdict.production
    assert "no better" in offer(always_class_12).reason

    assert find_model(name, project.root) == production.current.resolve()
    assert any(production.current.rglob("network.onnx"))
    project.run("tsrflow", "export", f"production/{name}", "--out", "copy", "--small")
    assert project.json("copy/lineage.json")["version"] == "v2"

    assert production.roll_back() == "v1" == production.lineage()["version"]
    assert "rolled back" in offer(good).reason
