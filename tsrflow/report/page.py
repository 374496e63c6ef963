"""The report's page, from what the stage has gathered."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tsrflow.core.io.storage import FORMAT
from tsrflow.report import published


def environment(is_html: bool) -> Environment:
    templates = Environment(
        loader=PackageLoader("tsrflow", "report"),
        autoescape=is_html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["percent"] = lambda share: "-" if share is None else f"{100 * share:z.2f}"
    templates.filters["thousands"] = lambda number: f"{round(number):,}"
    templates.globals.update(paper=published.paper_cell, published_times=published.TIMES)
    return templates


def has_only_synthetic_scores(datasets: list[dict]) -> bool:
    """A drawn set that models only learn from does not make their scores synthetic."""
    return {one["synthetic"] for one in datasets if one["classifiers"] or one["systems"]} == {True}


def render_page(datasets: list[dict[str, Any]], skipped: dict[str, str]) -> str:
    template = environment(is_html=True).get_template("page.html.jinja")
    return template.render(
        datasets=datasets,
        is_synthetic=has_only_synthetic_scores(datasets),
        skipped=skipped,
        format=FORMAT,
    )
