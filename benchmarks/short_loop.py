"""Time a user's first run against an earlier release's, and then the loop after a correction.

    python -m benchmarks.short_loop NAME PATH FOLDER [--part PART]... [--set KEY=VALUE]...

PATH is a data set of road scenes. The parts are:

    first       `tsrflow init --data PATH` and `dvc repro`, with nothing cached
    correction  the review's likeliest wrong classes are accepted; then the pipeline runs as far as
                the scores, and `tsrflow compare` gives its verdict
    earlier     the same as `first`, with the code of commit a6c25b0

Each part's figures are saved in FOLDER, and a part that has them is not run again. Once all are
there, they are recorded as short_loop_NAME. `--set` is for trying the benchmark out: it changes
params.yaml in both releases, and nothing is recorded.
"""

import json
import re
import shutil
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from benchmarks.record import record
from harness.project import REPOSITORY, Project, check_out
from tsrflow.core.io.storage import read_json, write_json
from tsrflow.core.io.user_cache import CACHE_VARIABLE
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.operations.experiments.overrides import parse_override
from tsrflow.review.corrections.decisions import decide
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.issues import WRONG_CLASS, issue_records
from tsrflow.review.results import read_review

_EARLIER = "a6c25b0"
_CORRECTIONS = 10
_SCORING_STAGES = ("evaluate@own_classifier", "evaluate_system@own")


def time_steps(project: Project, name: str, *command: str) -> dict[str, float]:
    """Run a command, and return its wall time in seconds.

    The time from DVC's announcement of a stage to the next one is under that stage's name, and the
    rest is under `name`. The output is passed on to standard error.
    """
    starts = {name: time.perf_counter()}
    cache: dict[str, Any] = {CACHE_VARIABLE: str(project.root.parent / "cache")}
    process = project.start(*command, PYTHONUNBUFFERED="1", **cache)
    for line in process.stdout:
        print(line, end="", file=sys.stderr)
        if stage := re.match(r"Running stage '([^']+)'", line):
            starts[stage[1]] = time.perf_counter()
    if process.wait():
        raise SystemExit(f"The command `{' '.join(command)}` failed.")
    ends = [*list(starts.values())[1:], time.perf_counter()]
    return {step: end - starts[step] for step, end in zip(starts, ends, strict=True)}


def summarise(work: Project, steps: dict[str, float]) -> dict[str, Any]:
    """Return the total of the steps' times, the times themselves, and the system's mAP50."""
    scores = work.json("metrics/details/own/scores.json")
    return {
        "seconds": round(sum(steps.values()), 1),
        "steps": {step: round(seconds, 1) for step, seconds in steps.items()},
        "map50": {split: scores[split]["map50"] for split in ("validation", "test")},
    }


def first_run(
    folder: Path, data: Path, revision: str | None, overrides: dict[str, Any]
) -> dict[str, Any]:
    """Go from the data set to the report in `folder`/work, with a revision's code or today's."""
    shutil.rmtree(folder, ignore_errors=True)  # what an interrupted run has left
    code = check_out(folder / "code", revision)
    code.run("python", "-m", "compileall", "-q", "tsrflow")  # as an installation does
    work = Project(folder / "work")
    steps = time_steps(code, "init", "tsrflow", "init", str(work.root), "--data", str(data))
    work.set(overrides)
    steps |= time_steps(work, "dvc", "dvc", "repro")
    assert (work.root / "report/index.html").is_file()
    work.commit()
    return summarise(work, steps)


def correct_classes(workspace: Workspace) -> int:
    """Accept the likeliest wrong classes as the review page would, and return how many."""
    dataset = open_dataset(workspace, "own")
    issues = read_review(workspace.data("review", "own")).issues
    accepted = issue_records(issues.filter(kind=WRONG_CLASS).head(_CORRECTIONS), dataset.labels)
    if not accepted:
        raise SystemExit("The review doubts no class in this data set, so none can be corrected.")
    images = {image["source"]: image for image in dataset.images.iter_rows(named=True)}
    decisions = [decide(issue, images[issue["image"]], "accept") for issue in accepted]
    CorrectionsFile(workspace.corrections("own")).record(*decisions)
    return len(decisions)


def correction_run(work: Project) -> dict[str, Any]:
    """Go from corrected classes to a verdict, in the workspace of a first run."""
    corrected = correct_classes(Workspace(work.root))
    steps = time_steps(work, "dvc", "dvc", "repro", *_SCORING_STAGES)
    started = time.perf_counter()
    output = work.run("tsrflow", "compare", "HEAD", "workspace", "--json")
    steps["compare"] = time.perf_counter() - started
    lines = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    verdicts = {line["model"]: line["verdict"] for line in lines}
    return summarise(work, steps) | {"corrected": corrected, "verdicts": verdicts}


def main(
    name: str,
    path: Path,
    folder: Path,
    parts: Annotated[list[str] | None, typer.Option("--part")] = None,
    settings: Annotated[list[str] | None, typer.Option("--set")] = None,
) -> None:
    folder = folder.resolve()
    data = path.resolve()
    if folder.is_relative_to(REPOSITORY):
        raise SystemExit("Give a folder outside the repository.")
    overrides = dict(map(parse_override, settings or []))
    runs = {
        "first": lambda: first_run(folder / "today", data, None, overrides),
        "correction": lambda: correction_run(Project(folder / "today" / "work")),
        "earlier": lambda: first_run(folder / _EARLIER, data, _EARLIER, overrides),
    }
    saved = folder / "figures.json"
    figures = read_json(saved) if saved.exists() else {}
    for part in parts or runs:
        if part not in figures:
            figures[part] = runs[part]()
            write_json(saved, figures)
        print(part, json.dumps(figures[part]), flush=True)
    if overrides or not runs.keys() <= figures.keys():
        return
    seconds = {part: figures[part]["seconds"] for part in runs}
    ratios = {
        "first_over_earlier": seconds["first"] / seconds["earlier"],
        "correction_over_first": seconds["correction"] / seconds["first"],
    }
    record(f"short_loop_{name}", {"earlier_commit": _EARLIER, **figures, **ratios})


if __name__ == "__main__":
    typer.run(main)
