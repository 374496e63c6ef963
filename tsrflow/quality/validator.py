"""Run suites of checks in Great Expectations."""

import logging
import os
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.quality.checks import MAX_NAMED_ROWS, Check, Result, Suite

# Without it, rounding could fail a table in which exactly the tolerated share of the rows fail.
_ROUNDING_SLACK = 1e-12


class Validator:
    """A Great Expectations context that lives in memory and sends nothing over the network.

    The library takes seconds to import, so it is imported only when a gate really runs.
    """

    def __init__(self, docs_folder: Path) -> None:
        os.environ["GX_ANALYTICS_ENABLED"] = "false"
        logging.getLogger("great_expectations").setLevel(logging.ERROR)
        import great_expectations as gx
        from great_expectations.data_context.types import base

        site = {
            "class_name": "SiteBuilder",
            "show_how_to_buttons": False,
            "store_backend": {
                "class_name": "TupleFilesystemStoreBackend",
                "base_directory": str(docs_folder.resolve()),
            },
            "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
        }
        config = base.DataContextConfig(
            store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
            data_docs_sites={"docs": site},
            analytics_enabled=False,
            progress_bars=base.ProgressBarsConfig(globally=False),
        )
        self._context = gx.get_context(project_config=config, mode="ephemeral")

    def validate(self, suite: Suite) -> list[Result]:
        """Return one result per check, in the suite's order."""
        import great_expectations as gx

        asset = self._context.data_sources.add_pandas(suite.name).add_dataframe_asset(suite.name)
        expectations = [_expectation(check, index) for index, check in enumerate(suite.checks)]
        definition = gx.ValidationDefinition(
            name=suite.name,
            data=asset.add_batch_definition_whole_dataframe("all rows"),
            suite=self._context.suites.add(gx.ExpectationSuite(suite.name, expectations)),
        )
        report = self._context.validation_definitions.add(definition).run(
            batch_parameters={"dataframe": _checked_columns(suite).to_pandas()},
            result_format={"result_format": "SUMMARY", "partial_unexpected_count": MAX_NAMED_ROWS},
        )
        # The library returns its results in an order of its own.
        by_index = {found.expectation_config.meta["check"]: found for found in report.results}
        return [_result(suite, check, by_index[index]) for index, check in enumerate(suite.checks)]

    def build_data_docs(self) -> None:
        """Write the library's HTML pages for all the suites that have been validated."""
        self._context.build_data_docs()


def _expectation(check: Check, index: int) -> Any:
    import great_expectations as gx

    required_share = max(0, 1 - check.tolerance - _ROUNDING_SLACK) if check.tolerance else 1
    return getattr(gx.expectations, check.expectation)(
        **check.arguments,
        mostly=required_share,
        description=f"Expected: {check.claim}.",
        severity="critical" if check.severity == "error" else "warning",
        meta={"check": index},
    )


def _checked_columns(suite: Suite) -> pl.DataFrame:
    return suite.table.select(sorted({check.arguments["column"] for check in suite.checks}))


def _result(suite: Suite, check: Check, validation: Any) -> Result:
    rows = validation.result.get("partial_unexpected_index_list")
    names = suite.table[rows].select(suite.row_names).to_series().to_list() if rows else []
    return Result(
        suite.name,
        check,
        passed=bool(validation.success),
        count=validation.result.get("unexpected_count") or 0,
        rows=names,
    )
