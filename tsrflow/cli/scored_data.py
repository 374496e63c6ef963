"""Open what `tsrflow score` scores: a data set's own files, or a split of the workspace's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tsrflow.core.errors import InputError, name_some
from tsrflow.core.params.load import load_params
from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.store import Dataset
from tsrflow.inference.loading.folders import kind_of
from tsrflow.operations.comparison.sources import dataset_name
from tsrflow.operations.comparison.splits import SplitDataset, is_split, warn_if_outdated

# These findings matter only when a data set is split and trained on.
_TRAINING_FINDINGS = ("empty_classes", "few_tracks", "mixed_tracks", "single_track_classes")


@dataclass(frozen=True)
class ScoredData:
    """The images to score.

    Attributes:
        title: What to call them in a message.
        dataset: The data set that holds them.
        images: Their rows of `dataset.images`.
        signs: Their signs, as rows of `dataset.boxes` with the row's number in `row`.
    """

    title: str
    dataset: Dataset
    images: pl.DataFrame
    signs: pl.DataFrame


@contextmanager
def open_scored_data(
    path: Path | None, split: str | None, model: Path, options: ReadOptions
) -> Iterator[ScoredData]:
    """Open a data set, or one of its splits.

    Args:
        path: The data set's files, or its name in the workspace. None is the model's own data set.
        split: A split of the workspace's data set, or else one that the files name.
        model: The folder of the model that will be scored.
        options: How to read the files.
    """
    workspace = Workspace(Path())
    has_files = path is not None and path.exists()
    # The stages have read the workspace's data set in their own way, which --read cannot change.
    wants_files = has_files and (split is None or options != ReadOptions())
    params = None if wants_files else _workspace_params(workspace, is_required=path is None)
    name = _name_in_workspace(params, path, model) if params else None
    if params and name and (is_split(workspace, name) or not has_files):
        yield _from_workspace(workspace, params, name, split, model)
        return
    assert path is not None
    if name:
        note(f"'{name}' has not been split by `dvc repro`, so its files' own split is used.")
    with Tree(path, options) as tree:
        listing = read_listing(tree)
        if split:
            _keep_split(path, listing, split)
        with stored(tree, listing, omit="both") as dataset:
            _note_findings(listing)
            yield ScoredData(str(path), dataset, dataset.images, _numbered_signs(dataset))


def _workspace_params(workspace: Workspace, is_required: bool) -> Params | None:
    """Return the parameters if the current folder is a workspace, and not another DVC project."""
    if (workspace.root / "params.yaml").is_file() and os.path.lexists(workspace.root / "tsrflow"):
        return load_params(workspace.root / "params.yaml")
    if is_required:
        raise InputError("Give the data set to score. Only in a workspace can it be left out.")
    return None


def _name_in_workspace(params: Params, path: Path | None, model: Path) -> str | None:
    if path is None:
        names = [name for name in params.datasets if name == dataset_name(model)]
        names = names or list(params.datasets)
        if len(names) != 1:
            raise InputError(f"Name one of the workspace's data sets: {name_some(names)}.")
        return names[0]
    if not path.exists():
        return str(path) if str(path) in params.datasets else None
    if params.profile == "demo":  # its stages hold synthetic images, and not those at the path
        return None
    paths = {Path(entry.path).resolve(): name for name, entry in params.datasets.items()}
    return paths.get(path.resolve())


def _from_workspace(
    workspace: Workspace, params: Params, name: str, split: str | None, model: Path
) -> ScoredData:
    today = SplitDataset.open(workspace, name)
    warn_if_outdated(workspace, params, name)
    images = today.images
    signs = _numbered_signs(today.dataset)
    if split:
        note(f"Scoring the workspace's {split} split of '{name}'.")
        images = images.filter(side=split)
        signs = signs.join(images, on="image_id", how="semi", maintain_order="left")
        if kind_of(model) == "classifier":
            # The pipeline scores a classifier without the groups that hold a copy of a test sign.
            signs = signs.filter(pl.col("row").is_in(today.signs["row"].implode()))
    return ScoredData(f"'{name}'", today.dataset, images, signs)


def _numbered_signs(dataset: Dataset) -> pl.DataFrame:
    return dataset.tables.signs().with_row_index("row")


def _keep_split(path: Path, listing: Listing, split: str) -> None:
    listing.entries = {
        key: entry for key, entry in listing.entries.items() if entry.official_split == split
    }
    if not listing.entries:
        raise InputError(
            f"{path} has no {split} split. Leave out --split, or run this in a workspace that has "
            "split it."
        )


def _note_findings(listing: Listing) -> None:
    notable = listing.findings.notable()
    for finding in listing.findings.summary():
        if finding.message in notable and finding.code not in _TRAINING_FINDINGS:
            note(f"- {finding.message}")
