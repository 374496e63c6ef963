"""Make Great Expectations' Data Docs work with no network, behind an index that names rows."""

import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment

# The stock pages load scripts and styles from the web, and their logo's address has a usage id.
_NOT_SELF_CONTAINED = re.compile(
    r"<script\b.*?</script>|<style\b.*?</style>|<(?:link|img)\b[^>]*>", re.DOTALL
)
_HERE = Path(__file__).parent


def finish_data_docs(folder: Path, gate: str, results: Sequence[object]) -> None:
    pages = {
        page.relative_to(folder).parts[1]: page.relative_to(folder).as_posix()
        for page in (folder / "validations").rglob("*.html")
    }
    template = (_HERE / "data_docs.html.jinja").read_text(encoding="utf-8")
    index = Environment(autoescape=True).from_string(template)
    (folder / "index.html").write_text(
        index.render(gate=gate, results=results, pages=pages), "utf-8"
    )
    style = f"<style>{(_HERE / 'data_docs.css').read_text(encoding='utf-8')}</style></head>"
    for page in folder.rglob("*.html"):
        html = _NOT_SELF_CONTAINED.sub("", page.read_text(encoding="utf-8"))
        page.write_text(html.replace("</head>", style, 1), encoding="utf-8")
    shutil.rmtree(folder / "static", ignore_errors=True)
