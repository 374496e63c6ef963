import functools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from tsrflow.core.imaging.preprocess import cut_square, input_shape, preprocess
from tsrflow.core.labels import GERMAN
from tsrflow.core.params.schema import AugmentParams, PreprocessParams
from tsrflow.prepare.augmentation.augment import NO_MIRROR, _bilinear, augment
from tsrflow.prepare.augmentation.degrade import degrade
from tsrflow.prepare.augmentation.retype import Retyper

IMAGE = np.random.default_rng(0).integers(0, 256, (40, 50, 3), np.uint8)
MIRRORS = np.array([NO_MIRROR if label.mirror is None else label.mirror for label in GERMAN])


def test_the_margin_grows_the_box_and_repeats_the_edge():
    assert (cut_square(IMAGE, np.array([14, 9, 30, 25]), 0.25, 24) == IMAGE[5:29, 10:34]).all()
    padded = np.pad(IMAGE, ((4, 0), (4, 0), (0, 0)), mode="edge")
    assert (cut_square(IMAGE, np.array([0, 0, 16, 16]), 0.25, 24) == padded[:24, :24]).all()


@given(
    st.lists(st.floats(-80, 130), min_size=4, max_size=4),
    st.sampled_from(["grey", "rgb"]),
    st.sampled_from(["none", "stretch", "clahe"]),
)
def test_any_box_gives_the_models_shape(box, color, contrast):
    params = PreprocessParams(color=color, contrast=contrast, margin=0.1)
    pixels = preprocess(IMAGE, np.array(box), params)
    assert (pixels.shape, pixels.dtype) == (input_shape(params), np.uint8)


@pytest.mark.parametrize("contrast", ["stretch", "clahe"])
def test_contrast_brightens_a_dark_crop(contrast):
    pixels = preprocess(IMAGE // 12, np.array([0, 0, 32, 32]), PreprocessParams(contrast=contrast))
    assert np.ptp(pixels) > 230


@functools.cache
def batch_augmenter(**params):
    """Compiled once for each set of parameters, whatever the class."""

    def one(image, class_id, key):
        return augment(image, class_id, key, AugmentParams(**params), jax.numpy.array(MIRRORS))

    return jax.jit(jax.vmap(one, in_axes=(None, None, 0)))


def augmented(class_id, **params):
    keys = jax.random.split(jax.random.key(0), 16)
    return map(np.asarray, batch_augmenter(**params)(IMAGE, class_id, keys))


@pytest.mark.parametrize(
    ("class_id", "mirror"), [(2, None), (14, None), (13, 13), (33, 34), (39, 38)]
)
def test_a_flip_happens_only_where_the_label_is_known_after_it(class_id, mirror):
    images, class_ids = augmented(class_id, flip=True)
    flipped = (images == IMAGE[:, ::-1]).all(axis=(1, 2, 3))
    assert (images[~flipped] == IMAGE).all()
    assert flipped.any() == (mirror is not None)
    assert (class_ids == np.where(flipped, mirror, class_id)).all()


@pytest.mark.parametrize("change", ["rotation", "shift", "shear", "zoom", "light", "blur"])
def test_each_change_alters_pixels_within_their_range(change):
    images, class_ids = augmented(2, **{change: 0.9})
    assert np.abs(images - IMAGE).mean() > 1
    assert images.min() >= 0 and images.max() <= 255 and (class_ids == 2).all()


def test_packed_sampling_is_bilinear():
    rows, columns = np.random.default_rng(1).random((2, 40, 50)) * [[[39]], [[49]]]
    expected = map_coordinates(IMAGE[..., 1].astype(float), [rows, columns], order=1)
    sampled = jax.jit(_bilinear)(IMAGE, rows, columns)
    np.testing.assert_allclose(sampled[..., 1], expected, atol=0.01)


@given(
    st.integers(0, 10**6), st.sampled_from([1, 3]), st.booleans(), st.sampled_from([0, 255, None])
)
def test_degrading_keeps_the_shape_and_is_seeded(seed, channels, is_crop, level):
    pixels = np.random.default_rng(0).integers(0, 256, (40, 48, channels), np.uint8)
    pixels = pixels if level is None else np.full_like(pixels, level)
    first, second = (degrade(pixels, np.random.default_rng(seed), 30, is_crop) for _ in range(2))
    assert (first.shape, first.dtype) == (pixels.shape, np.uint8) and np.array_equal(first, second)


def test_retyping_changes_the_field_alone_and_gives_known_and_unknown_limits():
    retyper, rng = Retyper(GERMAN, 40), np.random.default_rng(0)
    pixels = rng.integers(0, 256, (48, 48, 3), np.uint8)
    retyped = [retyper(pixels, rng) for _ in range(100)]
    assert {class_id for _, class_id in retyped} == {0, 1, 2, 3, 4, 5, 7, 8, len(GERMAN)}
    assert all((new[:8] == pixels[:8]).all() and (new != pixels).any() for new, _ in retyped)
