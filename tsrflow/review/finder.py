"""Rank the likely faults of a data set's labels."""

import numpy as np
import polars as pl

from tsrflow.core.imaging.boxes import iou
from tsrflow.datasets.tables import CORNERS
from tsrflow.review.classes import judge_signs
from tsrflow.review.evidence import Evidence
from tsrflow.review.issues import BAD_BOX, ISSUES, MISSING_BOX, SUGGESTED_CORNERS, WRONG_CLASS
from tsrflow.review.results import Review


def find_issues(evidence: Evidence) -> Review:
    """Find the wrong classes, missing boxes, bad boxes and boxes with no sign."""
    judged = judge_signs(evidence)
    signs = evidence.signs.join(judged.drop("class_id"), on="row", maintain_order="left")
    issues = {}
    for sign in signs.filter("is_suspect").iter_rows(named=True):
        fix = dict(zip(SUGGESTED_CORNERS, (sign[corner] for corner in CORNERS), strict=True))
        fix |= {"suggested_class_id": sign["predicted_class_id"], "kind": WRONG_CLASS}
        issues[sign["row"]] = sign | fix | {"score": 1 - sign["label_probability"]}
    for index, (image_id, *box, score) in enumerate(evidence.detections.iter_rows()):
        labelled = signs.filter(image_id=image_id)
        overlaps = iou(np.array([box]), labelled.select(CORNERS).to_numpy())[0]
        fix = dict(zip(SUGGESTED_CORNERS, box, strict=True)) | {"score": score}
        if overlaps.max(initial=0) < 0.1:
            offsets = evidence.features[: len(signs)] - evidence.features[len(signs) + index]
            nearest = signs["class_id"][int((offsets**2).sum(axis=1).argmin())]
            fix |= {"suggested_class_id": nearest, "kind": MISSING_BOX}
            issues[-1 - index] = fix | {"image_id": image_id}
        elif overlaps.max() < 0.5:
            sign = labelled.row(int(overlaps.argmax()), named=True)
            fix |= {"suggested_class_id": sign["class_id"], "kind": BAD_BOX}
            issues[sign["row"]] = sign | fix
    images = evidence.dataset.images.select("image_id", "source", "content_hash")
    table = pl.DataFrame(list(issues.values()), ISSUES).drop("source", "content_hash")
    table = table.join(images, on="image_id", maintain_order="left").select(ISSUES.names())
    typical = judged.sort("label_probability", descending=True, nulls_last=True)
    examples = dict(typical.group_by("class_id").agg(pl.col("row").head(6)).iter_rows())
    return Review(table.sort("score", descending=True, maintain_order=True), examples)
