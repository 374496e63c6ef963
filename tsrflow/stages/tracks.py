"""Join the images that may show one physical sign into groups: tracks, copies and nearby views."""

from dataclasses import asdict
from typing import Any

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.findings import Findings
from tsrflow.datasets.store import open_dataset
from tsrflow.splits.grouping.groups import Grouping, group_images
from tsrflow.splits.sequences import agreement

_STORED_COLUMNS = (
    "image_id",
    "content_hash",
    "official_split",
    "track",
    "detected_track",
    "distance",
    "group",
    "place",
    "named_place",
)

STAGE = Stage(
    section="datasets",
    params=["tracks"],
    needs=["data/ingest/{name}"],
    outputs={"folder": "data/tracks/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = open_dataset(workspace, name)
    grouping = group_images(dataset, params.tracks.detect)
    findings = Findings()
    grouping.add_findings(findings)
    summary = {"synthetic": dataset.synthetic, **_summarise(grouping, findings)}

    to_split = len(grouping.images.filter(official_split="train"))
    note(f"{name}: {to_split:,} images to split, in {summary['groups']:,} groups.")
    for message in findings.notable():
        note(f"{name}: {message}")
    if boundaries := summary["agreement"]:
        note(
            f"{name}: the detected and the named track boundaries agree with an F1 of "
            f"{boundaries['f1']:.3f}. The track detector alone would make "
            f"{boundaries['cuts']} wrong cuts and {boundaries['joins']} wrong joins."
        )

    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "groups.parquet", grouping.images.select(_STORED_COLUMNS))
        write_table(folder / "links.parquet", grouping.links)
        write_json(folder / "summary.json", summary)


def _summarise(grouping: Grouping, findings: Findings) -> dict[str, Any]:
    training = grouping.images.filter(official_split="train")
    boundaries = agreement(grouping.images)
    return {
        "named_tracks": training["track"].drop_nulls().n_unique(),
        "detected_tracks": training["detected_track"].n_unique(),
        "groups": training["group"].n_unique(),
        "largest_group": grouping.images["group"].unique_counts().max(),
        "links": grouping.reasons(),
        "leaked_test_images": len(grouping.leaked()),
        "findings": findings.to_json(),
        "agreement": boundaries and {"f1": round(boundaries.f1, 4), **asdict(boundaries)},
    }
