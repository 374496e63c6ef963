"""Ways to write a small data set, and to look at what is read from it."""

import hashlib
import json

from tests.support import own_data
from tests.support.own_data import NAMES
from tsrflow.core.imaging.images import content_hash, encode
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.raw.tree import Tree

COUNT = 9  # scenes in each form's data set
PIXELS = own_data.scene(0)[0]
BOX = 10, 20, 40, 60
_CROP_FORMS = ("named folders", "numbered folders", "parquet", "udacity", "one hot")
_signs_by_digest = {}


def put(folder, files):
    """Write files by name. None stands for a picture, and all but text is written as JSON."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.write_bytes(encode(PIXELS, ".png"))
        else:
            path.write_text(content if isinstance(content, str) else json.dumps(content))
    return folder


def read_listing_at(path, layout="auto"):
    with Tree(path) as tree:
        return read_listing(tree, layout)


def read(folder, files=()):
    """Write any files, and return each image's classes and boxes, and the findings' counts."""
    listing = read_listing_at(put(folder, dict(files)))
    labelled = {
        entry.source: [(listing.labels[class_id].name, box) for box, class_id in entry.signs]
        for entry in listing.entries.values()
    }
    return labelled, _counts(listing)


def findings(summary):
    """Return the findings' counts from what `inspect` gives."""
    return {finding["code"]: finding["count"] for finding in summary["findings"]}


def ingest_findings(path):
    """Return the findings' counts without grouping the images, which is most of `inspect`."""
    with ingested(path) as (listing, _):
        return _counts(listing)


def _counts(listing):
    return {finding.code: finding.count for finding in listing.findings.summary()}


def listing_digest(path):
    """Digest all that ingesting starts from: the listing, and the bytes of its images."""
    with Tree(path) as tree:
        listing = read_listing(tree)
        parts = listing.kind, listing.labels, listing.entries, listing.missing, listing.overhang
        digest = hashlib.sha256(repr(parts).encode())
        for entry in listing.entries.values():
            digest.update(tree.read(entry.source))
    return digest.digest()


def signs_table(path):
    with ingested(path) as (_, dataset):
        return dataset.tables.signs().drop("source")


def signs(path):
    """Return the data set's kind, and each sign's split, image hash, class name and corners.

    Many variants of a file give the very same listing, which is then ingested only once.
    """
    digest = listing_digest(path)
    if digest not in _signs_by_digest:
        with ingested(path) as (listing, dataset):
            table = dataset.tables.signs()
        columns = "official_split", "content_hash", "class_id", "x1", "y1", "x2", "y2"
        rows = [
            (split, image, listing.labels[class_id].name, *box)
            for split, image, class_id, *box in table.select(columns).rows()
        ]
        _signs_by_digest[digest] = listing.kind, sorted(rows)
    return _signs_by_digest[digest]


def expected(form):
    """Return what `signs` must give for one of `own_data.FORMS`."""
    if form in _CROP_FORMS:
        return "crops", sorted(
            (split, content_hash(pixels), NAMES[class_id], 0, 0, 32, 32)
            for split, _, pixels, class_id in own_data.crops(COUNT)
        )
    return "scenes", sorted(
        (split, content_hash(pixels), NAMES[class_id], *box)
        for split, _, pixels, scene_signs in own_data.scenes(COUNT)
        for class_id, box in scene_signs
    )
