"""The preflight runs the stages' own code on a data set, to predict what they will make of it."""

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
    """What the pipeline would find in a data set, under the default parameters.

    Attributes:
        listing: What the reader found. Its findings include those of the grouping.
        tables: The tables that ingest would store.
        grouping: The groups that the tracks stage would form.
        gate_failures: The error messages with which the quality gates would stop the pipeline.
    """

    listing: Listing
    tables: Tables
    grouping: Grouping
    gate_failures: list[str]


def preflight(path: Path) -> Preflight:
    """Ingest, group, split and check the data set at `path`. No workspace is needed."""
    with ingested(path) as (listing, dataset):
        grouping = group_images(dataset)
    grouping.add_findings(listing.findings)
    split = split_images(grouping.images, dataset.boxes, SplitParams())
    failures = predict_gate_failures(
        *ingest_suites(dataset.tables, dataset.labels, DatasetParams(path=".")),
        *split_suites(split, dataset.boxes, dataset.labels, by_track=True),
    )
    return Preflight(listing, dataset.tables, grouping, gate_failures=failures)
