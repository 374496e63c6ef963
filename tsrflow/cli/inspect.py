"""`tsrflow inspect`."""

import json
from dataclasses import asdict
from pathlib import Path

from tsrflow.operations.preflight import preflight


def inspect_dataset(path: Path) -> dict:
    """Counts of what is usable, the findings, and where the pipeline would stop."""
    seen = preflight(path)
    images, boxes = seen.grouping.images, seen.tables.boxes
    return {
        "layout": seen.listing.layout,
        "images": len(images),
        "boxes": len(boxes),
        "classes": boxes["class_id"].n_unique(),
        "tracks": images["track"].drop_nulls().n_unique() or None,
        "groups": images["group"].n_unique(),
        "splits": {side: len(images.filter(official_split=side)) for side in ("train", "test")},
        "findings": [asdict(finding) for finding in seen.listing.findings.summary()],
        "stops": seen.stops,
    }


def print_inspection(path: Path, as_json: bool) -> None:
    summary = inspect_dataset(path)
    if as_json:
        print(json.dumps(summary))
        return
    splits = summary["splits"]
    print(f"layout   {summary['layout']}")
    print(f"images   {summary['images']:,} ({splits['train']:,} train, {splits['test']:,} test)")
    for key in ("boxes", "classes", "tracks", "groups"):
        print(f"{key:<8} {'unknown' if summary[key] is None else format(summary[key], ',')}")
    for finding in summary["findings"]:
        print(f"- {finding['code']}: {finding['message']}")
    for stop in summary["stops"]:
        print(f"A gate would stop the pipeline. {stop}")
