"""The tables and the plot that a run shows in Prefect's UI."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl
from prefect.artifacts import create_image_artifact, create_markdown_artifact

from flows.states import Progress
from tsrflow.core.errors import counted
from tsrflow.core.io.storage import read_json
from tsrflow.core.workspace import Workspace, is_skipped
from tsrflow.operations.experiments.graph import stages_named
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.production.promotion import Verdict
from tsrflow.operations.production.store import Production
from tsrflow.quality.gate import REPORT, read_gate_report
from tsrflow.report.headlines import HEADLINES
from tsrflow.report.markdown import escape, table
from tsrflow.review.issues import KINDS

# The stages that have a quality gate, with the name of each gate.
_GATES = {"check": "ingest", "split": "split", "preprocess": "preprocess"}


def publish(key: str, session: Session, body: str) -> None:
    """Publish Markdown as the artifact `key`, under a title that says if the data is synthetic."""
    title = _title(key, session)
    create_markdown_artifact(f"# {title}\n\n{body}", key=key, description=title)


def publish_quality(session: Session, progress: Progress) -> None:
    """Publish the result of each quality gate, the checks that were not met, and any failures."""
    gates = []
    findings = []
    for report in _gate_reports(session.sandbox.workspace, progress):
        gate = report["gate"]
        unmet = [check for check in report["checks"] if not check["passed"]]
        result = "passed" if report["passed"] else "FAILED"
        gates.append((gate, result, len(report["checks"]), len(unmet)))
        for check in unmet:
            rows = "; ".join(check["rows"])
            findings.append((check["severity"], gate, check["claim"], check["count"], rows))
    sections = [table(("gate", "result", "checks", "not met"), gates)]
    if findings:
        header = "severity", "gate", "expected", "rows", "first rows"
        sections.append(table(header, sorted(findings)))
    if progress.failed:
        sections.append(table(("failed stage", "cause"), progress.failed.items()))
    publish("quality-summary", session, "\n\n".join(sections))


def publish_review(session: Session, progress: Progress) -> list[str]:
    """Publish the label review's counts and notes. Return a sentence per set with open issues."""
    columns = "signs", "issues", *KINDS, "accepted", "rejected", "unsure"
    rows = []
    notes = []
    sentences = []
    for stage in sorted(stages_named(progress.completed, "review")):
        name = stage.partition("@")[2]
        folder = session.sandbox.workspace.data("review", name)
        if is_skipped(folder):
            continue
        summary = read_json(folder / "summary.json")
        rows.append((name, *(summary[column] for column in columns)))
        notes += [f"- {escape(name)}: {escape(note)}" for note in summary["notes"]]
        if summary["issues"]:
            sentences.append(f"{name} has {counted(summary['issues'], 'open label issue')}.")
    if rows:
        header = "data set", "signs", "open issues", *(one.replace("_", " ") for one in columns[2:])
        advice = "To decide on the open issues, run `dvc repro review` and then `tsrflow review`."
        body = "\n\n".join([table(header, rows), advice, "\n".join(notes)])
        publish("label-review", session, body)
    return sentences


def publish_leaderboard(session: Session, models: Iterable[str]) -> None:
    """Publish the scores of the classifiers and of the systems, best first per data set."""
    params = session.sandbox.params
    scores = _headline_scores(session.sandbox.workspace, models)
    sections = [
        "Ranked by validation score. Columns with no prefix are test scores.",
        _ranking(params.classifiers, scores, by=f"validation_{HEADLINES['classifier'].main}"),
        _ranking(params.systems, scores, by=f"validation_{HEADLINES['system'].main}"),
    ]
    publish("leaderboard", session, "\n\n".join(filter(None, sections)))


def publish_curves(session: Session, progress: Progress) -> None:
    """Publish one plot with the validation score by epoch of each of the run's networks."""
    curves = {}
    for stage in sorted(stages_named(progress.completed, "train", "train_detector")):
        name = stage.partition("@")[2]
        epochs = pl.read_csv(session.sandbox.workspace.plot(name, "training"))
        if len(epochs):  # a model may have been skipped, or may not train in epochs
            curves[name] = epochs["epoch"], 100 * epochs["validation_score"]
    if curves:
        from tsrflow.report.figures import lines  # slow, and most flows do not need it

        plot = lines(curves, "epoch", "validation score, %")
        key = "training-curves"
        create_image_artifact(plot, key=key, description=_title(key, session))


def publish_diff(session: Session, models: Iterable[str]) -> None:
    """Publish each model's scores beside those of the model that is in production now."""
    workspace = session.sandbox.workspace
    rows = []
    sections = ["Each production score is from its own run, on the data of that time."]
    for name, scores in _headline_scores(workspace, models).items():
        lineage = Production(session.home.production() / name).lineage() or {}
        old_scores = lineage.get("scores", {})
        for key, new in scores.items():
            old = old_scores.get(key)
            change = None if old is None else f"{new - old:+.4f}"
            rows.append((name, key, old, new, change))
        for split in _relabelled_splits(old_scores, read_json(workspace.scores(name))):
            sections.append(
                f"**The {split} signs or labels of {escape(name)} have changed, so its {split} "
                "scores cannot be compared.** The promotion compares both models on the same signs."
            )
    sections.append(table(("model", "metric", "production", "candidate", "change"), rows))
    publish("metrics-diff", session, "\n\n".join(sections))


def publish_verdicts(session: Session, experiment: str | None, verdicts: Sequence[Verdict]) -> None:
    """Publish whether each model was promoted, and why."""
    rows = []
    for verdict in verdicts:
        result = "promoted" if verdict.promoted else "not promoted"
        rows.append((verdict.model, result, verdict.reason, verdict.candidate, verdict.production))
    preface = f"Experiment: {escape(experiment)}" if experiment else "No experiment was saved."
    header = "model", "verdict", "why", "candidate", "production"
    publish("promotion-verdict", session, f"{preface}\n\n{table(header, rows)}")


def _title(key: str, session: Session) -> str:
    title = key.replace("-", " ").capitalize()
    return f"{title} (synthetic data)" if session.sandbox.params.profile == "demo" else title


def _relabelled_splits(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Yield the splits whose labels have another digest. Earlier releases stored none."""
    for split in ("validation", "test"):
        key = f"{split}_labels"
        if key in old and old[key] != new.get(key):
            yield split


def _gate_reports(workspace: Workspace, progress: Progress) -> Iterator[dict[str, Any]]:
    for address in sorted([*progress.completed, *progress.failed]):
        stage, _, name = address.partition("@")
        if stage not in _GATES:
            continue
        has_failed = address in progress.failed
        # The gate on new images is part of `split`, and runs only when some have come. Its report
        # is of the latest batch, which no longer counts if it was stopped and then taken out.
        batch_file = workspace.quality("batch", name) / REPORT
        if stage == "split" and batch_file.exists():
            report = read_gate_report(batch_file)
            if report["passed"] or has_failed:
                yield report | {"gate": f"{name} latest batch"}
        # A failed stage writes no output, so its report is the one beside the Data Docs.
        folder = (
            workspace.quality(_GATES[stage], name) if has_failed else workspace.data(stage, name)
        )
        if (folder / REPORT).exists():
            report = read_gate_report(folder / REPORT)
            # If the stage failed before it reached its gate, the report is an earlier run's.
            if report["passed"] != has_failed:
                yield report


def _headline_scores(workspace: Workspace, models: Iterable[str]) -> dict[str, dict[str, float]]:
    headlines = {}
    for name in models:
        scores = read_json(workspace.scores(name))
        if "skipped" not in scores:
            headlines[name] = {key: one for key, one in scores.items() if isinstance(one, float)}
    return headlines


def _ranking(models: Mapping[str, Any], scores: dict[str, dict[str, float]], by: str) -> str:
    """Return a table of the scored models of one section of params.yaml, if it has any."""
    names = [name for name in scores if name in models]
    columns = list(dict.fromkeys(key for name in names for key in scores[name]))
    names.sort(key=lambda name: (models[name].dataset, -scores[name].get(by, 0), name))
    rows = [(name, models[name].dataset, *map(scores[name].get, columns)) for name in names]
    return table(("model", "data set", *columns), rows) if rows else ""
