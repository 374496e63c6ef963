"""How often a mere reseed is promoted, and how often a real gain is.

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
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import RetrainParams
from tsrflow.core.workspace import Workspace
from tsrflow.operations.production.comparison import ScoredModel, compare_models
from tsrflow.operations.production.rules import judge

MODEL = "lenet_gabor"
SEEDS = {4: range(10), 2: range(10, 13), 1: range(13, 16)}  # by epochs
RULES = {"paired_test": RetrainParams(max_class_drop=1), "promoted": RetrainParams()}


def tally(pairs: list[tuple[ScoredModel, ScoredModel]]) -> dict[str, Any]:
    leads = [ours.standing.score - theirs.standing.score for ours, theirs in pairs]
    wins = {
        name: sum(judge(*pair, [], rules)[0] for pair in pairs) for name, rules in RULES.items()
    }
    higher = sum(lead > 0 for lead in leads)
    return {"pairs": len(pairs), "lead": statistics.mean(leads), "higher": higher, **wins}


def main(gtsrb: Path) -> None:
    with scratch_project() as project:
        project.narrow({"gtsrb": gtsrb.resolve()}, [MODEL])
        project.run("dvc", "repro", f"preprocess@{MODEL}")
        workspace, folders = Workspace(project.root), {}
        for epochs, seed in [(count, seed) for count in SEEDS for seed in SEEDS[count]]:
            block = f"classifiers.{MODEL}.train"
            project.set({f"{block}.epochs": epochs, f"{block}.seed": seed})
            shared = {"DVC_STAGE": MODEL, "TSRFLOW_PRELOAD": str(os.getpid())}
            project.run("tsrflow", "stage", f"train@{MODEL}", status=0, **shared)
            folders[seed] = shutil.copytree(workspace.model(MODEL), project.root / f"seed{seed}")
        names = [label.name for label in GERMAN]
        judged = compare_models(workspace, "gtsrb", list(folders.values()), names) or []
    entries = dict(zip(folders, judged, strict=True))
    (longest, best), *shorter = ((n, [entries[seed] for seed in SEEDS[n]]) for n in SEEDS)
    rows = [{"epochs": [longest, longest], **tally(list(itertools.permutations(best, 2)))}]
    for epochs, weaker in shorter:
        rows.append({"epochs": [longest, epochs], **tally(list(itertools.product(best, weaker)))})
    basis = {"signs": best[0].standing.signs, "groups": len(set(best[0].groups))}
    record("promotion", basis | {"seeds": len(best), "contests": rows})


if __name__ == "__main__":
    typer.run(main)
