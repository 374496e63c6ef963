"""Render HTML pages that need no other file, with page.html.jinja and `core.page`."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tsrflow.core.errors import counted
from tsrflow.core.io.storage import FORMAT
from tsrflow.core.page import page_script, page_style, script_hash
from tsrflow.report import published


def environment(is_html: bool) -> Environment:
    """Return the Jinja environment of the report, or of the Markdown pages in documents/."""
    templates = Environment(
        loader=PackageLoader("tsrflow", "report"),
        autoescape=is_html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters.update(percent=_percent, thousands=_thousands, counted=counted)
    templates.globals.update(paper=published.paper_cell, published_times=published.TIMES)
    return templates


def _percent(share: float | None, decimals: int = 2) -> str:
    return "-" if share is None else f"{100 * share:z.{decimals}f}"


def _thousands(number: float) -> str:
    return f"{round(number):,}"


def render_html(template: str, **context: Any) -> str:
    """Render a page that extends page.html.jinja. All text in `context` is escaped.

    Args:
        template: The template's path within this package.
        context: The template's variables.
    """
    script = page_script()
    frame = {"style": page_style(), "script": script, "script_hash": script_hash(script)}
    page = environment(is_html=True).get_template(template)
    return page.render(format=FORMAT, **frame, **context)
