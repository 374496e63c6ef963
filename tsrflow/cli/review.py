"""`tsrflow review`: rank the faults of a data set's files, or act on a workspace's review."""

import json
from collections.abc import Iterator
from pathlib import Path

import cv2

from tsrflow.cli.output import say
from tsrflow.core.errors import InputError, counted, name_some, suggest
from tsrflow.core.io.ownership import Manifest
from tsrflow.core.io.storage import FORMAT, write_csv
from tsrflow.core.params.load import load_params
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import DatasetParams
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.inference.loading.folders import find_model
from tsrflow.review.corrections.saving import save_corrected
from tsrflow.review.evidence import gather_evidence
from tsrflow.review.finder import LIKELY_SCORE, find_issues
from tsrflow.review.issues import (
    BAD_BOX,
    MISSING_BOX,
    SUGGESTED_CORNERS,
    WRONG_CLASS,
    count_kinds,
    issue_records,
)
from tsrflow.review.judges import require_judge
from tsrflow.review.page.offline import write_page
from tsrflow.review.results import Review
from tsrflow.splits.grouping.groups import group_images
from tsrflow.training.process import keep_freed_memory

_CSV = "issues.csv"
_PAGE = "index.html"
_CSV_HEADER = (
    *("image", "kind", *CORNERS, "class"),
    *(*SUGGESTED_CORNERS, "suggested_class", "score", "format"),
)
_PRINTED_ISSUES = 20  # as text; --json and the CSV file have all
# These concern splits and scores. A review takes all splits alike, and names its own limits.
_TRAINING_FINDINGS = (
    "empty_classes",
    "few_tracks",
    "single_track_classes",
    "split_conflicts",
    "split_from_word",
    "uneven_tracks",
    "unknown_splits",
    "validation_merged",
)


def review_files(
    path: Path,
    model: str | None,
    options: ReadOptions,
    out: Path | None,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Review the data set in a folder or a zip, print its issues, and write them to `out`."""
    model_folder = find_model(model) if model else None
    if model_folder:
        require_judge(model_folder)
    manifest = _open_output(out, path, overwrite) if out else None
    keep_freed_memory()
    cv2.setNumThreads(1)  # each core gets an image of its own, also while they are read
    with Tree(path, options) as tree:
        listing = read_listing(tree)
        with stored(tree, listing, omit="pixels") as dataset:
            listing.findings.discard(*_TRAINING_FINDINGS)
            for message in listing.findings.notable():
                note(f"- {message}")
            groups = group_images(dataset).images
            review = find_issues(gather_evidence(dataset, groups, model_folder))
            if manifest:
                write_csv(
                    manifest.folder / _CSV,
                    _CSV_HEADER,
                    _csv_rows(review, dataset),
                    manifest.atomic_file,
                )
                with manifest.atomic_file(manifest.folder / _PAGE) as scratch:
                    write_page(scratch, path.resolve().name, dataset, review)

    if as_json:
        for record in issue_records(review.issues, dataset.labels):
            print(json.dumps(record))
    elif not review.is_too_small:
        _print_summary(review, dataset)
    for message in review.notes:
        note(message)
    if out:
        note(f"Wrote {out / _CSV} and {out / _PAGE}")


def serve_page(name: str | None, port: int, open_browser: bool) -> None:
    """Serve the review page of the workspace in the current folder."""
    from tsrflow.review.page.workspace import serve_workspace  # FastAPI is slow to import

    serve_workspace(Workspace(Path()), _workspace_datasets(name), port, open_browser)


def save_corrected_set(name: str | None, layout: str, out: Path, overwrite: bool) -> None:
    """Write one of the workspace's data sets with its corrections."""
    datasets = _workspace_datasets(name)
    if len(datasets) != 1:
        raise InputError(f"Choose a data set with --name: {name_some(list(datasets))}.")
    name, settings = datasets.popitem()
    workspace = Workspace(Path())
    save_corrected(workspace, name, settings, layout=layout, folder=out, overwrite=overwrite)


def _workspace_datasets(name: str | None) -> dict[str, DatasetParams]:
    """Return the workspace's data set that has this name, or else all of them."""
    if not Path("params.yaml").is_file():
        raise InputError("Give the data set to review. Only in a workspace can it be left out.")
    datasets = load_params(Path("params.yaml")).datasets
    if name is None:
        return dict(datasets)
    if name not in datasets:
        raise InputError(f"params.yaml has no data set '{name}'. {suggest(name, datasets)}")
    return {name: datasets[name]}


def _open_output(out: Path, dataset: Path, overwrite: bool) -> Manifest:
    if out.resolve().is_relative_to(dataset.resolve()):
        raise InputError(
            f"{out} lies within the data set, where {_CSV} would be read as labels. "
            "Give --out a folder elsewhere."
        )
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    manifest = Manifest(out, overwrite=overwrite)
    advice = "Give another --out, or add --overwrite."
    manifest.require_replaceable(out / _CSV, out / _PAGE, advice=advice)
    return manifest


def _csv_rows(review: Review, dataset: Dataset) -> Iterator[tuple]:
    no_box = [None] * len(CORNERS)
    for issue in issue_records(review.issues, dataset.labels):
        label = *(issue["box"] or no_box), issue["class"]
        suggestion = *(issue["suggested_box"] or no_box), issue["suggested_class"]
        yield issue["image"], issue["kind"], *label, *suggestion, issue["score"], FORMAT


def _print_summary(review: Review, dataset: Dataset) -> None:
    for issue in issue_records(review.issues.head(_PRINTED_ISSUES), dataset.labels):
        fixes = {
            WRONG_CLASS: f"{issue['class']} -> {issue['suggested_class']}",
            MISSING_BOX: f"add {issue['suggested_class']}",
            BAD_BOX: f"move {issue['class']} to {issue['suggested_box']}",
        }
        fix = fixes.get(issue["kind"], f"remove {issue['class']}")
        box = issue["box"] or issue["suggested_box"]
        say(f"{issue['score']:.2f}", issue["kind"], issue["image"], box, fix)

    likely = review.issues.filter(review.issues["score"] >= LIKELY_SCORE)
    kinds = [f"{count:,} {kind}" for kind, count in count_kinds(likely).items() if count]
    print(
        f"{counted(len(likely), 'likely issue')} among {counted(len(dataset.boxes), 'sign')}"
        + (f": {', '.join(kinds)}." if kinds else ".")
    )
    if len(review.issues) > _PRINTED_ISSUES:
        print(f"--json and --out give all {len(review.issues):,}, the less likely ones included.")
