"""Plant known faults in a data set's labels, and tell which issues of a review point at them."""

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import centres, from_centres, iou, sides
from tsrflow.core.imaging.preprocess import cut_square
from tsrflow.datasets.listing import Listing
from tsrflow.datasets.store import Dataset
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.issues import BAD_BOX, MISSING_BOX, SUGGESTED_CORNERS, WRONG_CLASS

SHARES = {WRONG_CLASS: 0.05, MISSING_BOX: 0.05, BAD_BOX: 0.02}  # of all boxes
SPOILED_CORNERS = tuple(f"spoiled_{corner}" for corner in CORNERS)
_LOOSENESS = 1.7  # the sides of a loose box, as a multiple of the true ones
_MAX_LOOSE_IOU = 0.6  # a box that fills its image cannot be made loose
_SAME_SIGN_IOU = 0.5
_TEMPLATE_SIZE = 16


def lookalike_classes(dataset: Dataset) -> dict[int, int]:
    """Pair each class with the one whose mean crop is the most similar. No network is involved."""
    class_ids = dataset.boxes["class_id"].to_numpy()
    present, positions = np.unique(class_ids, return_inverse=True)
    templates = np.zeros((len(present), 3 * _TEMPLATE_SIZE**2))
    crops = dataset.crops(np.arange(len(class_ids)))
    for position, (pixels, box) in zip(positions, crops, strict=True):
        small = cut_square(pixels, box, margin=0, size=_TEMPLATE_SIZE).ravel()
        templates[position] += (small - small.mean()) / (small.std() + 1)
    similarities = np.atleast_2d(np.corrcoef(templates))
    np.fill_diagonal(similarities, -np.inf)
    return dict(zip(present.tolist(), present[similarities.argmax(axis=1)].tolist(), strict=True))


def plant_faults(dataset: Dataset, seed: int) -> pl.DataFrame:
    """Choose signs at random to get a wrong class, to lose their box, or to get a loose box.

    Half of the wrong classes are lookalikes. A set of crops gets only wrong classes.

    Returns:
        One row per row of `dataset.boxes`, with the true `image_id`, corners and `class_id`, the
        `fault` (a kind of issue, or null), `is_lookalike`, `SPOILED_CORNERS` and
        `spoiled_class_id`.
    """
    rng = np.random.default_rng(seed)
    signs = dataset.tables.signs()
    boxes = signs.select(CORNERS).to_numpy()
    class_ids = signs["class_id"].to_numpy()
    limits = np.tile(signs.select("width", "height").to_numpy(), 2)
    loose = from_centres(centres(boxes), _LOOSENESS * sides(boxes)).round().clip(0, limits)
    can_be_loose = sides(boxes).prod(axis=1) <= _MAX_LOOSE_IOU * sides(loose).prod(axis=1)

    faults = np.full(len(signs), "", object)
    for kind in SHARES if dataset.kind == "scenes" else [WRONG_CLASS]:
        is_eligible = (faults == "") & (can_be_loose | (kind != BAD_BOX))
        count = round(SHARES[kind] * len(signs))
        faults[rng.permutation(np.flatnonzero(is_eligible))[:count]] = kind

    lookalikes = lookalike_classes(dataset)
    relabelled = rng.permutation(np.flatnonzero(faults == WRONG_CLASS))
    is_lookalike = np.isin(np.arange(len(signs)), relabelled[::2])
    spoiled_ids = class_ids.copy()
    for row in relabelled:
        others = [class_id for class_id in lookalikes if class_id != class_ids[row]]
        spoiled_ids[row] = lookalikes[class_ids[row]] if is_lookalike[row] else rng.choice(others)
    spoiled_boxes = np.where((faults == BAD_BOX)[:, None], loose, boxes).astype(int)
    return signs.select("image_id", *CORNERS, "class_id").with_columns(
        fault=pl.Series([fault or None for fault in faults], dtype=pl.String),
        is_lookalike=is_lookalike,
        spoiled_class_id=spoiled_ids,
        **dict(zip(SPOILED_CORNERS, spoiled_boxes.T, strict=True)),
    )


def spoil(listing: Listing, planted: pl.DataFrame) -> None:
    """Replace the labels of the listing from which the faults were planted by the spoiled ones."""
    for image_id in planted["image_id"].unique():
        listing.entries[image_id].signs = []
        listing.entries[image_id].stated_size = None  # the new boxes are in the image's own pixels
    kept = planted.filter(pl.col("fault").ne_missing(MISSING_BOX))
    for image_id, class_id, *box in kept["image_id", "spoiled_class_id", *SPOILED_CORNERS].rows():
        listing.entries[image_id].signs.append((tuple(box), class_id))


def planted_rows(issues: pl.DataFrame, planted: pl.DataFrame) -> pl.Series:
    """Return for each issue the row of `planted` whose fault it reports, or null.

    The kinds must be equal. A missing box must be suggested with an IoU of 0.5 or more.
    """
    faults = planted.with_row_index("planted_row").drop_nulls("fault")
    faults_by_key = faults.partition_by("image_id", "fault", as_dict=True)
    rows: list[int | None] = []
    for issue in issues.iter_rows(named=True):
        candidates = faults_by_key.get((issue["image_id"], issue["kind"]))
        if candidates is None:
            rows.append(None)
            continue
        is_missing = issue["kind"] == MISSING_BOX
        box = [issue[column] for column in (SUGGESTED_CORNERS if is_missing else CORNERS)]
        overlaps = iou(np.array([box]), candidates.select(SPOILED_CORNERS).to_numpy())[0]
        is_found = overlaps.max() >= (_SAME_SIGN_IOU if is_missing else 1)
        rows.append(candidates["planted_row"][int(overlaps.argmax())] if is_found else None)
    return pl.Series("planted_row", rows, pl.Int64)
