"""`tsrflow inspect`: summarise a data set without a workspace."""

import json
from pathlib import Path

from tsrflow.core.errors import name_some
from tsrflow.core.params.reading import ReadOptions
from tsrflow.datasets.findings import with_messages
from tsrflow.operations.preflight import SHOWN_CLASSES, preflight


def inspect_dataset(path: Path, options: ReadOptions | None = None) -> dict:
    """Summarise the data set in a folder or a zip.

    Returns:
        What `--json` prints: the counts of what is usable, the findings, and under `stops` the
        message of each gate that would stop the pipeline.
    """
    result = preflight(path, options)
    images = result.grouping.images
    boxes = result.tables.boxes
    return {
        "layout": result.listing.layout,
        "images": len(images),
        "boxes": len(boxes),
        "classes": len(result.class_names),
        "class_names": result.class_names,
        "tracks": images["track"].drop_nulls().n_unique() or None,
        "groups": images["group"].n_unique(),
        "splits": {split: len(images.filter(official_split=split)) for split in ("train", "test")},
        "findings": with_messages(result.listing.findings.to_json()),
        "stops": result.gate_failures,
    }


def print_inspection(path: Path, as_json: bool, options: ReadOptions | None = None) -> None:
    """Print the summary of a data set, as text or as one line of JSON."""
    summary = inspect_dataset(path, options)
    if as_json:
        print(json.dumps(summary))
        return
    splits = summary["splits"]
    print(f"layout   {summary['layout']}")
    print(f"images   {summary['images']:,} ({splits['train']:,} train, {splits['test']:,} test)")
    for key in ("boxes", "classes", "tracks", "groups"):
        count = "unknown" if summary[key] is None else f"{summary[key]:,}"
        print(f"{key:<8} {count}")
    print(f"names    {name_some(summary['class_names'], limit=SHOWN_CLASSES)}")
    for finding in summary["findings"]:
        print(f"- {finding['code']}: {finding['message']}")
    for message in summary["stops"]:
        print(f"A gate would stop the pipeline. {message}")
