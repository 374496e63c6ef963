"""Run checks as Great Expectations suites, write Data Docs, and name the rows that fail."""

import logging
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import polars as pl

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.io.storage import atomic_folder, write_json
from tsrflow.core.process.progress import note
from tsrflow.quality.data_docs import finish_data_docs

REPORT = "gate.json"
_ROWS_NAMED = 20


@dataclass(frozen=True)
class Check:
    """One expectation. `claim` says what holds when it passes."""

    claim: str
    expectation: str  # a class of `great_expectations.expectations`
    arguments: dict[str, Any]
    is_met: pl.Expr  # the same for each row, to preflight the result
    severity: Literal["error", "warning"] = "error"
    mend: str = ""
    tolerance: float = 0  # the share of the rows that may fail


@dataclass(frozen=True)
class Suite:
    """Checks on one table. `names` says, for each row, what to call it in a message."""

    title: str
    table: pl.DataFrame
    names: pl.Expr
    checks: Sequence[Check]


@dataclass(frozen=True)
class Result:
    suite: str
    claim: str
    severity: str
    passed: bool
    count: int = 0
    rows: list[str] = field(default_factory=list)
    mend: str = ""

    def __str__(self) -> str:
        rows = f" Not so for {name_some(self.rows, self.count)}." if self.rows else ""
        return f"Expected: {self.claim}.{rows} {self.mend}".strip()


class GateError(InputError):
    """A quality gate stopped the graph."""


def holds(claim: str, column: str, **more: Any) -> Check:
    """A check that a boolean column is true in every row."""
    arguments = {"column": column, "value_set": [True]}
    return Check(claim, "ExpectColumnValuesToBeInSet", arguments, pl.col(column), **more)


def unique(claim: str, column: str, **more: Any) -> Check:
    is_met = pl.col(column).is_unique()
    return Check(claim, "ExpectColumnValuesToBeUnique", {"column": column}, is_met, **more)


def between(claim: str, column: str, low: float, high: float | None, **more: Any) -> Check:
    bounds = {"column": column, "min_value": low, "max_value": high}
    is_met = pl.col(column).is_between(low, math.inf if high is None else high)
    return Check(claim, "ExpectColumnValuesToBeBetween", bounds, is_met, **more)


def predict_gate_failures(*suites: Suite) -> list[str]:
    """The errors that a gate would stop with, without the seconds that its library takes."""
    results = []
    for suite in suites:
        for check in suite.checks:
            names = suite.table.filter(~check.is_met).select(suite.names).to_series()
            passed = len(names) <= check.tolerance * len(suite.table)
            verdict = passed, len(names), names[:_ROWS_NAMED].to_list(), check.mend
            results.append(Result(suite.title, check.claim, check.severity, *verdict))
    return list(map(str, _errors(results)))


def run_gate(gate: str, suites: Iterable[Suite], folder: Path) -> dict[str, Any]:
    """Write the report and Data Docs to `folder`; then raise for any error, or return the report.

    `suites` is not read past a failed one titled "schema", so later ones may trust their columns.
    """
    results: list[Result] = []
    with atomic_folder(folder) as scratch:
        context = _context(scratch)
        for suite in suites:
            results += _validate(context, suite)
            if suite.title == "schema" and _errors(results):
                break
        context.build_data_docs()
        finish_data_docs(scratch, gate, results)
        checks = list(map(asdict, results))
        report = {"gate": gate, "passed": not _errors(results), "checks": checks}
        write_json(scratch / REPORT, report)
    for result in results:
        if not result.passed and result.severity == "warning":
            note(f"Warning from the {gate} gate. {result}")
    if errors := _errors(results):
        lines = "".join(f"\n  {error}" for error in errors)
        raise GateError(f"The {gate} gate failed.{lines}\nDetails: {folder / 'index.html'}")
    return report


def _errors(results: list[Result]) -> list[Result]:
    return [result for result in results if not result.passed and result.severity == "error"]


def _context(docs: Path) -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    import great_expectations as gx
    from great_expectations.data_context.types import base

    site = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "store_backend": {
            "class_name": "TupleFilesystemStoreBackend",
            "base_directory": str(docs.resolve()),
        },
        "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
    }
    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        data_docs_sites={"docs": site},
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    return gx.get_context(project_config=config, mode="ephemeral")


def _validate(context: Any, suite: Suite) -> list[Result]:
    import great_expectations as gx

    source = context.data_sources.add_pandas(suite.title).add_dataframe_asset(suite.title)
    expectations = [
        getattr(gx.expectations, check.expectation)(
            **check.arguments,
            mostly=max(0, 1 - check.tolerance - 1e-12) if check.tolerance else 1,
            description=f"Expected: {check.claim}.",
            severity="critical" if check.severity == "error" else "warning",
            meta={"check": index},
        )
        for index, check in enumerate(suite.checks)
    ]
    definition = gx.ValidationDefinition(
        name=suite.title,
        data=source.add_batch_definition_whole_dataframe("all rows"),
        suite=context.suites.add(gx.ExpectationSuite(suite.title, expectations)),
    )
    checked = {check.arguments.get("column") for check in suite.checks}
    table = suite.table if None in checked else suite.table.select(sorted(map(str, checked)))
    report = context.validation_definitions.add(definition).run(
        batch_parameters={"dataframe": table.to_pandas()},
        result_format={"result_format": "SUMMARY", "partial_unexpected_count": _ROWS_NAMED},
    )
    results = []
    for outcome in sorted(report.results, key=lambda r: r.expectation_config.meta["check"]):
        check = suite.checks[outcome.expectation_config.meta["check"]]
        rows = outcome.result.get("partial_unexpected_index_list") or []
        names = suite.table[rows].select(suite.names).to_series().to_list() if rows else []
        count = outcome.result.get("unexpected_count") or 0
        verdict = bool(outcome.success), count, names, check.mend
        results.append(Result(suite.title, check.claim, check.severity, *verdict))
    return results
