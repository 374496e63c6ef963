"""Join tracks, copies and views of one place into groups."""

from dataclasses import asdict

from tsrflow.core.declaration import Stage
from tsrflow.core.io.storage import atomic_folder, write_json, write_table
from tsrflow.core.params.schema import Params
from tsrflow.core.process.progress import note
from tsrflow.core.workspace import Workspace
from tsrflow.datasets.listing import Findings
from tsrflow.datasets.store import open_dataset
from tsrflow.splits.grouping.groups import group_images
from tsrflow.splits.sequences import agreement

STAGE = Stage(
    section="datasets",
    params=["tracks"],
    needs=["data/ingest/{name}"],
    outputs={"folder": "data/tracks/{name}"},
)


def run(workspace: Workspace, params: Params, name: str) -> None:
    dataset = open_dataset(workspace, name)
    grouping, findings = group_images(dataset, params.tracks.detect), Findings()
    grouping.add_findings(findings)
    images = grouping.images
    training = images.filter(official_split="train")
    summary: dict[str, object] = {
        "synthetic": dataset.synthetic,
        "named_tracks": training["track"].drop_nulls().n_unique(),
        "detected_tracks": training["detected_track"].n_unique(),
        "groups": training["group"].n_unique(),
        "largest_group": images["group"].unique_counts().max(),
        "links": grouping.reasons(),
        "leaked_test_images": len(grouping.leaked()),
        "findings": [asdict(finding) for finding in findings.summary()],
        "agreement": None,
    }
    note(f"{name}: {len(training):,} images to split, in {summary['groups']:,} groups.")
    for message in findings.notable():
        note(f"{name}: {message}")
    if found := agreement(images):
        summary["agreement"] = {"f1": round(found.f1, 4), **asdict(found)}
        note(
            f"{name}: detected and named track boundaries agree with F1 {found.f1:.3f} "
            f"(the detector alone would cut {found.cuts} and join {found.joins})."
        )
    columns = "image_id", "content_hash", "official_split", "track", "detected_track", "distance"
    with atomic_folder(STAGE.paths(workspace, name)["folder"]) as folder:
        write_table(folder / "groups.parquet", images.select(*columns, "group", "place"))
        write_table(folder / "links.parquet", grouping.links)
        write_json(folder / "summary.json", summary)
