"""Audit all data sets against each other, and list what each one's models may train on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from tsrflow.core.declaration import Stage
from tsrflow.core.errors import counted
from tsrflow.core.imaging.images import write_image
from tsrflow.core.io.digests import digests_of
from tsrflow.core.io.storage import atomic_folder, read_table, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Skipped, Workspace, write_skipped
from tsrflow.datasets.store import Dataset, open_dataset
from tsrflow.datasets.tables import SPLITS
from tsrflow.quality.audit import Signs, auxiliary_signs, count_matches, find_matches, usable_signs
from tsrflow.quality.mixed import mixed_table
from tsrflow.report.contact_sheet import matched_pairs

STAGE = Stage(
    params=[
        "audit",
        "datasets.*.layout",
        "classifiers.*.dataset",
        "classifiers.*.select.mix",
        "detectors.*.dataset",
        "detectors.*.mix",
    ],
    outputs={"folder": "data/audit"},
)


@dataclass(frozen=True)
class _Audit:
    """What is known of all data sets. Each dictionary is keyed by a data set's name."""

    datasets: dict[str, Dataset]
    signs: dict[str, Signs]
    matches: dict[str, pl.DataFrame]
    digests: dict[str, dict[str, str]]
    mixes: set[tuple[str, str]]  # a model's data set, and an auxiliary set that the model mixes in


def run(workspace: Workspace, params: Params, _: str) -> None:
    with atomic_folder(STAGE.paths(workspace)["folder"]) as output:
        datasets = {}
        for name in params.datasets:
            try:
                datasets[name] = open_dataset(workspace, name)
            except Skipped as reason:
                write_skipped([output / name], str(reason))
        audit = _compare_all(workspace, params, datasets)
        for name, dataset in datasets.items():
            summary = _write_results(audit, name, output / name)
            title = f"{name} (synthetic)" if dataset.synthetic else name
            # The picture holds words, so it stays out of the folder on which training depends.
            sheet = matched_pairs(title, audit.matches[name], datasets)
            write_image(workspace.quality("audit", name) / "matches.png", sheet)
            _note_leaks(name, title, summary)


def _compare_all(workspace: Workspace, params: Params, datasets: dict[str, Dataset]) -> _Audit:
    signs = {}
    digests = {}
    for name, dataset in datasets.items():
        split = read_table(workspace.data("split", name) / "split.parquet")
        groups = read_table(workspace.data("tracks", name) / "groups.parquet")
        with_places = split.join(groups.select("image_id", "place", "named_place"), on="image_id")
        signs[name] = Signs.of(name, dataset, with_places)
        digests[name] = digests_of(workspace, [dataset.folder])

    mixes = _mixes(params)
    matches = {}
    for name in datasets:
        partners = {other for pair in mixes if name in pair for other in pair} - {name}
        matches[name] = find_matches(name, signs, params.audit.max_distance, mixed=partners)
    return _Audit(datasets, signs, matches, digests, mixes)


def _mixes(params: Params) -> set[tuple[str, str]]:
    mixes: set[tuple[str, str]] = set()
    for detector in params.detectors.values():
        mixes.update((detector.dataset, auxiliary) for auxiliary in detector.mix)
    for classifier in params.classifiers.values():
        mixes.update((classifier.dataset, auxiliary) for auxiliary in classifier.select.mix)
    return mixes


def _write_results(audit: _Audit, name: str, folder: Path) -> dict[str, Any]:
    """Write one data set's part of the audit, and return its summary."""
    write_table(folder / "matches.parquet", audit.matches[name])
    usable = usable_signs(name, audit.signs, audit.matches)
    write_table(folder / "usable.parquet", usable)

    mixed = [auxiliary for auxiliary in audit.datasets if (name, auxiliary) in audit.mixes]
    for auxiliary in mixed:
        cleared = auxiliary_signs(name, auxiliary, audit.signs, audit.matches)
        write_table(mixed_table(folder, auxiliary), cleared.select(usable.columns))

    # dvc.yaml cannot name the other data sets that a model reads, so it depends on their digests.
    digests: dict[str, str] = {}
    for auxiliary in sorted({*usable["dataset"], *mixed} - {name}):
        digests |= audit.digests[auxiliary]
    write_json(folder / "pins.json", {"pins": digests})

    in_a_split = int(audit.signs[name].table["side"].is_in(SPLITS).sum())
    summary = {
        "synthetic": audit.datasets[name].synthetic,
        "withheld": in_a_split - len(usable.filter(dataset=name)),
        "matches": count_matches(audit.matches[name]),
    }
    write_json(folder / "summary.json", summary)
    return summary


def _note_leaks(name: str, title: str, summary: dict[str, Any]) -> None:
    for count in summary["matches"]:
        if count["side"] == "test" and count["other_side"] == "train":
            other = count["other_dataset"]
            note(
                f"{title}: {counted(count['signs'], 'test sign')} may match a training sign of "
                f"{'the same data set' if other == name else other}."
            )
    if summary["withheld"]:
        note(
            f"{title}: withheld {counted(summary['withheld'], 'sign')} in exact copies of test "
            "images, and in the named tracks of those copies."
        )
