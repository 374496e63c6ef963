"""Rank the labels that are likely to be wrong, and count those that await a decision."""

from collections import Counter
from dataclasses import replace

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.io.storage import atomic_folder, read_table, write_json
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace
from tsrflow.datasets.store import open_dataset
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.corrections.matching import without_decided
from tsrflow.review.evidence import gather_evidence
from tsrflow.review.finder import LIKELY_SCORE, find_issues
from tsrflow.review.issues import count_kinds
from tsrflow.review.results import write_review

STAGE = Stage(
    section="datasets",
    params=["@.review"],
    needs=["data/ingest/{name}"],
    files=["corrections/{name}.jsonl", "tsrflow/inference/shipped/*/*/*.onnx"],
    code=["tsrflow.inference.detectors.*"],  # the shipped systems name their detectors
    outputs={"folder": "data/review/{name}", "counts": "metrics/review/{name}.json"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    if not params.datasets[name].review:
        raise Skipped(f"datasets.{name}.review is false")
    dataset = open_dataset(workspace, name)
    if dataset.is_from_drawings:
        raise Skipped("its labels were generated with its scenes")
    decisions = CorrectionsFile(workspace.corrections(name)).read()
    groups = read_table(workspace.data("tracks", name) / "groups.parquet")
    review = find_issues(gather_evidence(dataset, groups))

    open_issues = without_decided(review.issues, decisions, dataset)
    verdicts = Counter(decision.verdict for decision in decisions)
    counts = {
        "issues": len(open_issues),
        "likely": int((open_issues["score"] >= LIKELY_SCORE).sum()),
        **count_kinds(open_issues),
        "signs": len(dataset.boxes),
        "accepted": verdicts["accept"],
        "rejected": verdicts["reject"],
        "unsure": verdicts["unsure"],
    }
    outputs = STAGE.paths(workspace, name)
    with atomic_folder(outputs["folder"]) as folder:
        write_review(folder, replace(review, issues=open_issues))
        write_json(folder / "summary.json", {**counts, "notes": review.notes})
    write_json(outputs["counts"], counts)

    for message in review.notes:
        note(f"{name}: {message}")
    summary = f"{name}: {counted(len(open_issues), 'open issue')} with the labels"
    if len(open_issues):
        summary += f", {counts['likely']:,} of them likely. Run `tsrflow review` to decide on them"
    note(f"{summary}.")
