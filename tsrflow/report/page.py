"""Render HTML pages that need no other file, with page.html.jinja, page.css and page.js."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tsrflow.core.io.storage import FORMAT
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
    templates.filters.update(percent=_percent, thousands=_thousands)
    templates.globals.update(paper=published.paper_cell, published_times=published.TIMES)
    return templates


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:z.2f}"


def _thousands(number: float) -> str:
    return f"{round(number):,}"


def has_only_synthetic_scores(sections: list[dict[str, Any]]) -> bool:
    """Whether models were scored, and all of them on synthetic data.

    A synthetic data set on which models only train does not count.
    """
    scored = [section for section in sections if section["classifiers"] or section["systems"]]
    return bool(scored) and all(section["synthetic"] for section in scored)


def render_page(sections: list[dict[str, Any]], skipped: dict[str, str]) -> str:
    """Render one section per data set. `skipped` gives the reason for each model that is absent."""
    is_synthetic = has_only_synthetic_scores(sections)
    return render_html(
        "gather.html.jinja", datasets=sections, is_synthetic=is_synthetic, skipped=skipped
    )


def render_html(template: str, **context: Any) -> str:
    """Render a page that extends page.html.jinja. All text in `context` is escaped.

    Args:
        template: The template's path within this package.
        context: The template's variables.
    """
    script = (files("tsrflow.report") / "page.js").read_text(encoding="utf-8")
    # The page's content security policy lets only the script with this digest run.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = environment(is_html=True).get_template(template)
    return page.render(format=FORMAT, script=script, script_hash=f"sha256-{digest}", **context)
