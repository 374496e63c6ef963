"""A quality gate runs suites of checks, and stops the pipeline if one of them finds an error."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tsrflow.core.errors import InputError
from tsrflow.core.io.storage import atomic_folder, read_json, write_json
from tsrflow.core.process.progress import note
from tsrflow.quality.checks import MAX_NAMED_ROWS, SCHEMA_SUITE, Result, Suite
from tsrflow.quality.data_docs import finish_data_docs
from tsrflow.quality.validator import Validator
from tsrflow.quality.wording import CLAIMS

REPORT = "gate.json"


class GateError(InputError):
    """A quality gate stopped the pipeline."""


def run_gate(gate: str, suites: Iterable[Suite], folder: Path) -> dict[str, Any]:
    """Run the suites in Great Expectations, and print any warnings.

    Args:
        gate: The gate's name, such as "gtsrb split".
        suites: The suites to run. None is read after a failed schema suite, so a generator may
            build the later ones from the columns that the schema suite has checked.
        folder: Where the Data Docs and a copy of the report go, even if the gate fails.

    Returns:
        The report, for the stage to store as `REPORT`. It holds no prose, because training
        depends on its bytes. `read_gate_report` adds the words.

    Raises:
        GateError: A check whose severity is "error" failed.
    """
    results: list[Result] = []
    with atomic_folder(folder) as scratch:
        validator = Validator(docs_folder=scratch)
        for suite in suites:
            results += validator.validate(suite)
            if suite.name == SCHEMA_SUITE and any(result.is_error for result in results):
                break
        validator.build_data_docs()
        finish_data_docs(scratch, gate, results)
        errors = [result for result in results if result.is_error]
        checks = [result.to_json() for result in results]
        report = {"gate": gate, "passed": not errors, "checks": checks}
        write_json(scratch / REPORT, report)

    for result in results:
        if result.is_warning:
            note(f"Warning from the {gate} gate. {result}")
    if errors:
        lines = "".join(f"\n  {error}" for error in errors)
        raise GateError(f"The {gate} gate failed.{lines}\nDetails: {folder / 'index.html'}")
    return report


def read_gate_report(path: Path) -> dict[str, Any]:
    """Read a stored report, and give each of its checks a `claim` in words.

    The reports of earlier releases have no ids. They stored the claim itself, which is kept.
    """
    report = read_json(path)
    for check in report["checks"]:
        if "claim" not in check:
            check["claim"] = CLAIMS.get(check["id"], check["id"])
    return report


def predict_gate_failures(*suites: Suite) -> list[str]:
    """Return the error messages that `run_gate` would give for the suites.

    The checks run in Polars, which saves the seconds that Great Expectations takes to start.
    """
    messages = []
    for suite in suites:
        for check in suite.checks:
            failing = suite.table.filter(~check.is_met).select(suite.row_names).to_series()
            result = Result(
                suite.name,
                check,
                passed=len(failing) <= check.tolerance * len(suite.table),
                count=len(failing),
                rows=failing[:MAX_NAMED_ROWS].to_list(),
            )
            if result.is_error:
                messages.append(str(result))
    return messages
