"""Measure how often promotion takes a model that only has another seed, and one that is better.

python -m benchmarks.promotion PATH_TO_GTSRB

It trains `lenet_gabor` with several seeds on each of three schedules, and judges every pair.
"""

import itertools
import os
import shutil
import statistics
from pathlib import Path
from typing import Any

import typer

from benchmarks.record import record
from harness.project import scratch_project
from tsrflow.core.params.schema import RetrainParams
from tsrflow.core.workspace import Workspace
from tsrflow.evaluation.comparison import Comparison, ScoredModel
from tsrflow.operations.comparison.held_out import History
from tsrflow.operations.comparison.scoring import score_fairly
from tsrflow.operations.comparison.splits import SplitDataset
from tsrflow.operations.production.rules import judge

MODEL = "lenet_gabor"
SEEDS = {4: range(10), 2: range(10, 13), 1: range(13, 16)}  # by epochs
RULES = {"paired_test": RetrainParams(max_class_drop=1), "promoted": RetrainParams()}


def tally(pairs: list[tuple[ScoredModel, ScoredModel]]) -> dict[str, Any]:
    """Count how many of the challengers beat their champions, under each set of rules."""
    comparisons = [Comparison(a=champion, b=challenger) for challenger, champion in pairs]
    leads = [comparison.test.difference for comparison in comparisons]
    wins = {
        name: sum(judge(comparison, [], rules).wins for comparison in comparisons)
        for name, rules in RULES.items()
    }
    higher = sum(lead > 0 for lead in leads)
    return {"pairs": len(pairs), "lead": statistics.mean(leads), "higher": higher, **wins}


def main(gtsrb: Path) -> None:
    with scratch_project() as project:
        project.narrow({"gtsrb": gtsrb.resolve()}, [MODEL])
        project.run("dvc", "repro", f"preprocess@{MODEL}")
        workspace = Workspace(project.root)
        folders = {}
        for epochs, seed in [(count, seed) for count in SEEDS for seed in SEEDS[count]]:
            block = f"classifiers.{MODEL}.train"
            project.set({f"{block}.epochs": epochs, f"{block}.seed": seed})
            # With these, the stage's runs share one preload helper.
            shared = {"DVC_STAGE": MODEL, "TSRFLOW_PRELOAD_OWNER": str(os.getpid())}
            project.run("tsrflow", "stage", f"train@{MODEL}", status=0, **shared)
            folders[seed] = shutil.copytree(workspace.model(MODEL), project.root / f"seed{seed}")
        history = History(SplitDataset.open(workspace, "gtsrb"))
        scored = score_fairly(history, list(folders.values()), "validation").models
    by_seed = dict(zip(folders, scored, strict=True))
    by_epochs = {epochs: [by_seed[seed] for seed in seeds] for epochs, seeds in SEEDS.items()}
    longest = max(by_epochs)
    best = by_epochs.pop(longest)
    rows = [{"epochs": [longest, longest], **tally(list(itertools.permutations(best, 2)))}]
    for epochs, weaker in by_epochs.items():
        rows.append({"epochs": [longest, epochs], **tally(list(itertools.product(best, weaker)))})
    basis = {"signs": len(best[0].signs), "groups": len(set(best[0].groups))}
    record("promotion", basis | {"seeds": len(best), "contests": rows})


if __name__ == "__main__":
    typer.run(main)
