"""The parts of a quality gate: checks, suites of checks on one table, and their results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

from tsrflow.core.errors import name_some
from tsrflow.quality.wording import CLAIMS, FIXES

# The name of a suite that checks a table's columns. If it fails, later suites are not run.
SCHEMA_SUITE = "schema"
# A result names this many of the rows that fail, and only counts the others.
MAX_NAMED_ROWS = 20


@dataclass(frozen=True)
class Check:
    """One expectation about the rows of a table. Build it with `holds`, `unique` or `between`.

    Attributes:
        id: The check's key in `wording.CLAIMS`. Reports store it, so it must not change.
        expectation: The name of a class in `great_expectations.expectations`.
        arguments: The arguments of that class.
        is_met: The same condition as a Polars expression, which the preflight evaluates.
        severity: An error stops the pipeline, and a warning is only printed.
        tolerance: The share of the rows that may fail.
        fix: A key in `wording.FIXES`, or None if there is no advice to give.
        facts: The values that the text of the fix quotes.
    """

    id: str
    expectation: str
    arguments: dict[str, Any]
    is_met: pl.Expr
    severity: Literal["error", "warning"] = "error"
    tolerance: float = 0
    fix: str | None = None
    facts: Mapping[str, object] = field(default_factory=dict)

    @property
    def claim(self) -> str:
        """What is true when the check passes."""
        return CLAIMS[self.id]

    @property
    def advice(self) -> str:
        """What the user can do if the check fails. It may be empty."""
        return FIXES[self.fix].format(**self.facts) if self.fix else ""


def holds(check_id: str, column: str, **options: Any) -> Check:
    """Check that a boolean column is true in every row. `options` are fields of `Check`."""
    return Check(
        check_id,
        expectation="ExpectColumnValuesToBeInSet",
        arguments={"column": column, "value_set": [True]},
        is_met=pl.col(column),
        **options,
    )


def unique(check_id: str, column: str, **options: Any) -> Check:
    """Check that no value occurs twice in a column. `options` are fields of `Check`."""
    return Check(
        check_id,
        expectation="ExpectColumnValuesToBeUnique",
        arguments={"column": column},
        is_met=pl.col(column).is_unique(),
        **options,
    )


def between(check_id: str, column: str, low: float, high: float | None, **options: Any) -> Check:
    """Check that a column lies within inclusive bounds. A `high` of None means no upper bound."""
    return Check(
        check_id,
        expectation="ExpectColumnValuesToBeBetween",
        arguments={"column": column, "min_value": low, "max_value": high},
        is_met=pl.col(column).is_between(low, math.inf if high is None else high),
        **options,
    )


@dataclass(frozen=True)
class Suite:
    """Several checks on one table.

    Attributes:
        name: One word that is unique within the gate. Reports store it.
        table: The rows to check.
        row_names: An expression that gives each row's name in a message.
        checks: The checks, in the order in which they are reported.
    """

    name: str
    table: pl.DataFrame
    row_names: pl.Expr
    checks: Sequence[Check]


@dataclass(frozen=True)
class Result:
    """The result of one check. `count` rows failed it, and `rows` names the first of them."""

    suite: str
    check: Check
    passed: bool
    count: int
    rows: list[str]

    @property
    def is_error(self) -> bool:
        return not self.passed and self.check.severity == "error"

    @property
    def is_warning(self) -> bool:
        return not self.passed and self.check.severity == "warning"

    def to_json(self) -> dict[str, Any]:
        """Return the result as it is stored, with no prose."""
        return {
            "suite": self.suite,
            "id": self.check.id,
            "severity": self.check.severity,
            "passed": self.passed,
            "count": self.count,
            "rows": self.rows,
        }

    def __str__(self) -> str:
        sentences = [f"Expected: {self.check.claim}."]
        if self.rows:
            sentences.append(f"This fails for {name_some(self.rows, self.count)}.")
        if self.check.advice:
            sentences.append(self.check.advice)
        return " ".join(sentences)
