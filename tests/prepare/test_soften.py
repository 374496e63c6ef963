import cv2
import numpy as np
import pytest

from tsrflow.prepare.augmentation.degrade import soften


@pytest.mark.parametrize("seed", range(5))
def test_softening_blurs_an_edge_and_leaves_it_in_its_place(seed):
    pixels = np.full((48, 64, 3), 40, np.uint8)
    pixels[:, 30:] = 180
    soft = soften(pixels, np.random.default_rng(seed))
    assert soft.shape == pixels.shape and soft.dtype == np.uint8
    steps = np.diff(cv2.cvtColor(soft, cv2.COLOR_RGB2GRAY)[24].astype(int))
    assert steps.argmax() == 29 and 10 < steps.max() < 120
