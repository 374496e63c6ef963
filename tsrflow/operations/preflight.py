"""What the pipeline will make of a data set, found by the stages' own code, with no workspace."""

from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.params.schema import DatasetParams, SplitParams
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import Tables
from tsrflow.quality.gate import predict_gate_failures
from tsrflow.quality.suites import ingest_suites, split_suites
from tsrflow.splits.grouping.groups import Grouping, group_images
from tsrflow.splits.split import split_images


@dataclass(frozen=True)
class Preflight:
    listing: Listing
    tables: Tables
    grouping: Grouping
    stops: list[str]  # of the gates, under the default parameters


def preflight(path: Path) -> Preflight:
    with ingested(path) as (listing, dataset):
        grouping = group_images(dataset)
    grouping.add_findings(listing.findings)
    split = split_images(grouping.images, dataset.boxes, SplitParams())
    stops = predict_gate_failures(
        *ingest_suites(dataset.tables, dataset.labels, DatasetParams(path=".")),
        *split_suites(split, dataset.boxes, dataset.labels, by_track=True),
    )
    return Preflight(listing, dataset.tables, grouping, stops)
