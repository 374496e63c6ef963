"""Serve the reviews that a workspace's `review` stages have stored."""

from collections.abc import Iterable
from functools import partial

import polars as pl

from tsrflow.core.errors import InputError
from tsrflow.core.workspace import Skipped, Workspace, required
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.corrections.file import CorrectionsFile
from tsrflow.review.page.server import make_app, serve
from tsrflow.review.page.session import Session
from tsrflow.review.results import Review, read_review


def serve_workspace(
    workspace: Workspace, names: Iterable[str], port: int = 0, open_browser: bool = True
) -> None:
    """Serve the page for those of the data sets `names` that have a review, until Ctrl-C."""
    reviewed = []
    reasons = []
    for name in names:
        try:
            if required(workspace.data("review", name)).is_dir():
                reviewed.append(name)
            else:
                reasons.append(f"'{name}' has no review yet. Run `dvc repro review@{name}`.")
        except Skipped as reason:
            reasons.append(f"The review of '{name}' was skipped, as {reason}.")
    if not reviewed:
        raise InputError("\n".join(reasons) or "params.yaml names no data set to review.")
    open_session(workspace, reviewed[0]).to_json()  # so that a fault shows in the terminal
    serve(make_app(reviewed, partial(open_session, workspace)), port, open_browser)


def open_session(workspace: Workspace, name: str) -> Session:
    """Open the stored review of the data set `name`, with its corrections file."""
    is_stale = InputError(
        f"The data set '{name}' has changed since its review. Run `dvc repro review@{name}`."
    )
    try:
        dataset = open_dataset(workspace, name)
    except Skipped:
        raise is_stale from None
    review = read_review(workspace.data("review", name))
    if not _fits(review, dataset):
        raise is_stale
    return Session(dataset, review, CorrectionsFile(workspace.corrections(name)))


def _fits(review: Review, dataset: Dataset) -> bool:
    """Say whether the review's images, rows and class ids still mean what they meant."""
    issues = review.issues
    boxes = dataset.boxes.with_columns(row=pl.int_range(pl.len()))
    label = ["row", "image_id", *CORNERS, "class_id"]
    changed_labels = issues.drop_nulls("row").join(boxes, on=label, how="anti")
    changed_images = issues.join(dataset.images, on=["image_id", "content_hash"], how="anti")
    examples = {(row, class_id) for class_id, rows in review.examples.items() for row in rows}
    has_examples = examples <= set(boxes.select("row", "class_id").iter_rows())
    return changed_labels.is_empty() and changed_images.is_empty() and has_examples
