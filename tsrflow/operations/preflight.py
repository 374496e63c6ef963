"""The preflight runs the stages' own code on a data set, to predict what they will make of it."""

from dataclasses import dataclass
from pathlib import Path

from tsrflow.core.params.reading import ReadOptions
from tsrflow.core.params.schema import DatasetParams, SplitParams
from tsrflow.datasets.ingest.disk import DiskUse, predict_disk_use
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.tables import Tables
from tsrflow.quality.gate import predict_gate_failures
from tsrflow.quality.suites import ingest_suites, split_suites
from tsrflow.splits.grouping.groups import Grouping, group_images
from tsrflow.splits.split import split_images

SHOWN_CLASSES = 20  # how many class names a summary for people lists


@dataclass(frozen=True)
class Preflight:
    """What the pipeline would find in a data set, under the default parameters.

    Attributes:
        options: How the data set was read, with the layout that was detected.
        listing: What the reader found. Its findings include those of the grouping.
        tables: The tables that ingest would store.
        grouping: The groups that the tracks stage would form.
        gate_failures: The error messages with which the quality gates would stop the pipeline.
        disk: How much disk the stored data set would take.
    """

    options: ReadOptions
    listing: Listing
    tables: Tables
    grouping: Grouping
    gate_failures: list[str]
    disk: DiskUse

    @property
    def class_names(self) -> list[str]:
        """The names of the classes that have a usable sign, in the order of their ids."""
        used = self.tables.boxes["class_id"].unique().sort()
        return [self.listing.labels[class_id].name for class_id in used]


def preflight(path: Path, options: ReadOptions | None = None) -> Preflight:
    """Ingest, group, split and check the data set at `path`. No workspace is needed."""
    with ingested(path, options) as (listing, dataset):
        grouping = group_images(dataset)
        disk = predict_disk_use(dataset)
    grouping.add_findings(listing.findings)
    split = split_images(grouping.images, dataset.boxes, SplitParams())
    failures = predict_gate_failures(
        *ingest_suites(dataset.tables, dataset.labels, DatasetParams(path=".")),
        *split_suites(split, dataset.boxes, dataset.labels, by_track=True),
    )
    settled = (options or ReadOptions()).model_copy(update={"layout": listing.layout})
    return Preflight(settled, listing, dataset.tables, grouping, gate_failures=failures, disk=disk)
