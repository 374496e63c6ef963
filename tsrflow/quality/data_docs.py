"""Make Great Expectations' Data Docs work offline, and give them an index of the failing rows."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment

from tsrflow.quality.checks import Result

# The Data Docs are no stage's output, so the fingerprints leave this module out.
CODE_VERSION = 1

# The stock pages load scripts and styles from the web, and their logo's address has a usage id.
_EXTERNAL_RESOURCES = re.compile(
    r"<script\b.*?</script>|<style\b.*?</style>|<(?:link|img)\b[^>]*>", re.DOTALL
)
_INDEX_TEMPLATE = Path(__file__).with_suffix(".html.jinja")
_STYLE_SHEET = Path(__file__).with_suffix(".css")


def finish_data_docs(folder: Path, gate: str, results: Sequence[Result]) -> None:
    """Replace the index of the Data Docs in `folder`, and make every page self-contained."""
    _write_index(folder, gate, results)
    style = f"<style>{_STYLE_SHEET.read_text('utf-8')}</style>"
    for page in folder.rglob("*.html"):
        html = _EXTERNAL_RESOURCES.sub("", page.read_text("utf-8"))
        page.write_text(html.replace("</head>", f"{style}</head>", 1), "utf-8")
    shutil.rmtree(folder / "static", ignore_errors=True)


def _write_index(folder: Path, gate: str, results: Sequence[Result]) -> None:
    # The library writes each suite's page somewhere under validations/SUITE/.
    paths = [page.relative_to(folder) for page in (folder / "validations").rglob("*.html")]
    page_by_suite = {path.parts[1]: path.as_posix() for path in paths}
    template = Environment(autoescape=True).from_string(_INDEX_TEMPLATE.read_text("utf-8"))
    index = template.render(gate=gate, results=results, page_by_suite=page_by_suite)
    (folder / "index.html").write_text(index, "utf-8")
