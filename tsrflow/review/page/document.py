"""Put the files in static/ together into one HTML document, which loads nothing from the web."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

from jinja2 import StrictUndefined, Template

# Each script may use what the ones before it define.
_SCRIPTS = ("elements.js", "source.js", "queue.js", "viewer.js", "picker.js", "main.js")


def render_document(embedded: dict[str, Any] | None) -> str:
    """Return the page. It shows the `embedded` data read-only, or else asks its server for data."""
    script = "\n".join(map(_read, _SCRIPTS))
    # The page's content security policy lets only the script with this digest run.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    template = Template(_read("page.html"), autoescape=True, undefined=StrictUndefined)
    return template.render(
        style=_read("page.css"), script=script, script_hash=f"sha256-{digest}", embedded=embedded
    )


def _read(name: str) -> str:
    return (files("tsrflow.review.page") / "static" / name).read_text(encoding="utf-8")
