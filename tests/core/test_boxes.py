import numpy as np
import pytest

from tsrflow.core.imaging.boxes import from_centres, iou, suppress_overlaps


@pytest.mark.parametrize("limit", [None, 1, 40])
@pytest.mark.parametrize("count", [0, 1, 32, 33, 300])
def test_suppression_gives_what_the_definition_gives(count, limit):
    rng = np.random.default_rng(count)
    boxes = from_centres(rng.uniform(0, 200, (count, 2)), rng.uniform(10, 40, (count, 2)))
    scores, kept = rng.random(count).round(1), []
    for index in np.argsort(-scores, kind="stable"):
        if (iou(boxes[[index]], boxes[kept]) <= 0.3).all():
            kept.append(index)
    assert suppress_overlaps(boxes, scores, 0.3, limit=limit).tolist() == kept[:limit]
