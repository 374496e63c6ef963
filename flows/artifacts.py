"""What a run shows in the UI."""

from collections.abc import Iterable, Iterator, Sequence

from prefect.artifacts import create_markdown_artifact

from flows.stages import StageResult
from tsrflow.core.io.storage import read_json
from tsrflow.core.workspace import Workspace
from tsrflow.operations.experiments.session import Session
from tsrflow.operations.production.promotion import Verdict
from tsrflow.quality.gate import REPORT
from tsrflow.report.markdown import escape, table

# The stages that hold a gate, and each gate's name.
_GATES = {"check": "ingest", "split": "split", "preprocess": "preprocess"}


def publish(key: str, session: Session, body: str) -> None:
    title = key.replace("-", " ").capitalize()
    label = " (synthetic data)" if session.sandbox.params.profile == "demo" else ""
    create_markdown_artifact(f"# {title}{label}\n\n{body}", key=key, description=title + label)


def _gate_reports(workspace: Workspace, outcome: StageResult) -> Iterator[dict]:
    for address in sorted([*outcome.ran, *outcome.skipped, *outcome.failed]):
        stage, _, name = address.partition("@")
        if stage in _GATES:
            # A failed stage writes no output, so its report is the one beside the Data Docs.
            failed = address in outcome.failed
            folder = (
                workspace.quality(_GATES[stage], name) if failed else workspace.data(stage, name)
            )
            if (folder / REPORT).exists() and (report := read_json(folder / REPORT))[
                "passed"
            ] != failed:
                yield report


def publish_quality(session: Session, outcome: StageResult) -> None:
    gates, findings = [], []
    for report in _gate_reports(session.sandbox.workspace, outcome):
        gate, checks = report["gate"], report["checks"]
        broken = [check for check in checks if not check["passed"]]
        gates.append((gate, "passed" if report["passed"] else "FAILED", len(checks), len(broken)))
        findings += [
            (c["severity"], gate, c["claim"], c["count"], "; ".join(c["rows"])) for c in broken
        ]
    sections = [table(("gate", "result", "checks", "not met"), gates)]
    if findings:
        sections.append(
            table(("severity", "gate", "expected", "rows", "first rows"), sorted(findings))
        )
    if outcome.failed:
        sections.append(table(("failed stage", "cause"), outcome.failed.items()))
    publish("quality-summary", session, "\n\n".join(sections))


def _headlines(workspace: Workspace, models: Iterable[str]) -> dict[str, dict[str, float]]:
    scores = {name: read_json(workspace.scores(name)) for name in models}
    return {
        name: {key: value for key, value in values.items() if isinstance(value, float)}
        for name, values in scores.items()
        if "skipped" not in values
    }


def publish_leaderboard(session: Session, models: Sequence[str]) -> None:
    params, scores = session.sandbox.params, _headlines(session.sandbox.workspace, models)
    tables = []
    for blocks, ranked_by in (
        (params.classifiers, "validation_accuracy"),
        (params.systems, "validation_mean_auc"),
    ):
        ranks = [
            (blocks[n].dataset, -scores[n].get(ranked_by, 0), n) for n in scores if n in blocks
        ]
        keys = list(dict.fromkeys(key for *_, name in ranks for key in scores[name]))
        rows = [(name, data, *map(scores[name].get, keys)) for data, _, name in sorted(ranks)]
        if rows:
            tables.append(table(("model", "data set", *keys), rows))
    preface = "Ranked by validation score. Columns with no prefix are test scores."
    publish("leaderboard", session, "\n\n".join([preface, *tables]))


def publish_diff(session: Session, before: dict[str, dict | None]) -> None:
    """`before` holds each model's production lineage from before this run's promotions."""
    rows = []
    for name, scores in _headlines(session.sandbox.workspace, before).items():
        old = (before[name] or {}).get("scores", {})
        for key, new in scores.items():
            change = f"{new - old[key]:+.4f}" if old.get(key) is not None else None
            rows.append((name, key, old.get(key), new, change))
    preface = "Each production score is from its own run, on the data of that time."
    header = "model", "metric", "production", "candidate", "change"
    publish("metrics-diff", session, f"{preface}\n\n{table(header, rows)}")


def publish_verdicts(session: Session, experiment: str | None, verdicts: Sequence[Verdict]) -> None:
    rows = [
        (v.model, "promoted" if v.promoted else "not promoted", v.reason, v.candidate, v.production)
        for v in verdicts
    ]
    preface = f"Experiment: {escape(experiment)}" if experiment else "No experiment was saved."
    header = "model", "verdict", "why", "candidate", "production"
    publish("promotion-verdict", session, f"{preface}\n\n{table(header, rows)}")
