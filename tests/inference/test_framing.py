"""How `classify_crop` chooses between the framings of a crop."""

import numpy as np
import pytest

from tsrflow.inference.loading.folders import load_system
from tsrflow.inference.loading.shipped import shipped_systems
from tsrflow.inference.recognition.framing import classify_crop

CROP = np.zeros((50, 50, 3), np.uint8)


class NestedSigns:
    """Takes the whole crop for class 0, and is sure that any part of it is class 1."""

    def __init__(self, of_whole):
        self.of_whole = of_whole

    def classify(self, image, boxes):
        is_whole = boxes[:, 2] - boxes[:, 0] == image.shape[1]
        return np.where(is_whole[:, None], [self.of_whole, 0], [0, 1])


@pytest.mark.parametrize(("of_whole", "class_id"), [(0.99, 0), (0.7, 1)])
def test_the_parts_of_a_crop_count_only_if_the_whole_is_in_doubt(of_whole, class_id):
    assert classify_crop(NestedSigns(of_whole), None, CROP, trust_above=0.98).argmax() == class_id


def test_by_default_every_framing_counts():
    assert classify_crop(NestedSigns(0.99), None, CROP).argmax() == 1


def test_only_world_trusts_a_whole_crop():
    limits = {name: load_system(path).trust_crop_above for name, path in shipped_systems().items()}
    assert limits == {"world": 0.98, "europe": None, "realtime": None}
