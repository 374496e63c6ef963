"""Ways to write a small data set, and to look at what is read from it."""

import hashlib
import json

from tests.support import own_data
from tests.support.own_data import NAMES
from tsrflow.core.imaging.images import content_hash, encode
from tsrflow.core.params.reading import parse_read_options
from tsrflow.datasets.ingest.writing import ingested
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import RELATIVE_SIZE
from tsrflow.datasets.raw.tree import Tree

COUNT = 9  # scenes in each form's data set
PIXELS = own_data.scene(0)[0]
BOX = 10, 20, 40, 60
YOLO_BOX = "0.15625 0.33333 0.1875 0.33333"  # the same box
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


def read_listing_at(path, layout=None, settings=()):
    with Tree(path, parse_read_options(settings)) as tree:
        return read_listing(tree, layout)


def read(folder, files=(), *settings):
    """Write any files, and return each image's classes and boxes, and the findings' counts.

    The settings are values of `--read`. Normalised boxes are scaled to the size of `PIXELS`.
    """
    listing = read_listing_at(put(folder, dict(files)), settings=settings)
    labelled = {
        entry.source: [
            (listing.labels[class_id].name, _in_pixels(box, entry)) for box, class_id in entry.signs
        ]
        for entry in listing.entries.values()
    }
    return labelled, _counts(listing)


def _in_pixels(box, entry):
    if entry.stated_size != RELATIVE_SIZE:
        return box
    sides = (own_data.WIDTH, own_data.HEIGHT) * 2
    return tuple(round(v * side / RELATIVE_SIZE[0]) for v, side in zip(box, sides, strict=True))


def voc(label="stop", box=BOX, more=""):
    """Return one image's VOC file, which counts pixels from 1."""
    x1, y1, x2, y2 = box
    corners = f"<xmin>{x1 + 1}</xmin><ymin>{y1 + 1}</ymin><xmax>{x2}</xmax><ymax>{y2}</ymax>"
    sign = f"<name>{label}</name>{more}<bndbox>{corners}</bndbox>"
    return f"<annotation><object>{sign}</object></annotation>"


def coco(image="a.png", **sign):
    """Return a COCO file of one stop sign at `BOX`, with these fields added or replaced."""
    return {
        "images": [{"id": 1, "file_name": image}],
        "categories": [{"id": 1, "name": "stop"}],
        "annotations": [{"image_id": 1, "category_id": 1, "bbox": [10, 20, 30, 40]} | sign],
    }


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
