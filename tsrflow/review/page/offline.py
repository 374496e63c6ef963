"""Write the page as one file that needs no server. It shows the issues, but takes no decisions."""

import base64
from dataclasses import replace
from pathlib import Path

from tsrflow.core.io.storage import write_text
from tsrflow.datasets.store import Dataset
from tsrflow.review.page.content import gather_content
from tsrflow.review.page.document import render_document
from tsrflow.review.results import Review

# The file holds its pictures. These two keep it to some tens of megabytes.
MAX_ISSUES = 500
_SCENE_SIDE = 512


def write_page(path: Path, name: str, dataset: Dataset, review: Review) -> None:
    """Write the likeliest issues of the data set `name` to the HTML file `path`."""
    shown = replace(review, issues=review.issues.head(MAX_ISSUES))
    content = gather_content(dataset, shown, _SCENE_SIDE)
    pictures = {
        key: f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}"
        for key, jpeg in content.pictures.render(content.pictures)
    }
    left_out = len(review.issues) - len(shown.issues)
    embedded = content.to_json() | {"name": name, "pictures": pictures, "left_out": left_out}
    write_text(path, render_document(embedded))
