"""What keeps `signfinder`'s training quick and small: few compiled shapes, and no stored scenes."""

import itertools
import weakref
from types import SimpleNamespace

import numpy as np
import pytest

from tsrflow.core.imaging.boxes import centres
from tsrflow.core.imaging.images import write_image
from tsrflow.core.labels import Label
from tsrflow.datasets.ingest.writing import stored
from tsrflow.datasets.listing import Entry, Listing
from tsrflow.datasets.raw.tree import Tree
from tsrflow.datasets.scenes import SceneSet
from tsrflow.inference.detectors.signfinder.cells import logarithms
from tsrflow.inference.loading.shipped import default_system
from tsrflow.models.detection.base import CropSet, forward_pass
from tsrflow.models.detector import DetectorModel
from tsrflow.models.detectors.signfinder import Options, crops
from tsrflow.models.detectors.signfinder.padding import padded_pass, padded_size


@pytest.mark.slow
def test_a_padded_input_gives_the_cells_of_the_plain_one():
    nets = DetectorModel.load(default_system() / "detector").algorithm.nets().values()
    rng = np.random.default_rng(0)
    for net, size in itertools.product(nets, [(64, 192), (144, 208)]):
        pixels = logarithms(rng.integers(0, 256, (1, *size, 3), np.uint8))
        np.testing.assert_allclose(padded_pass(net)(pixels), forward_pass(net)(pixels), atol=2e-4)


def test_any_number_of_patches_runs_in_a_few_shapes():
    sizes = {(64, 64 * count): padded_size(64, 64 * count) for count in range(1, 129)}
    assert len(set(sizes.values())) <= 6
    assert all(np.greater_equal(padded, size).all() for size, padded in sizes.items())


@pytest.fixture
def scenes(tmp_path):
    """Eight black scenes with odd sides, each with one white sign of another size."""
    entries = {}
    for number in range(8):
        side = 30 + 50 * number
        pixels = np.zeros((701, 903, 3), np.uint8)
        pixels[150 : 150 + side, 301 : 301 + side] = 255
        name = f"{number}.png"
        write_image(tmp_path / name, pixels)
        entries[name] = Entry(name, name, "train", "")
        entries[name].signs.append(((301, 150, 301 + side, 150 + side), 0))
    listing = Listing("scenes", (Label("sign"),), entries)
    with Tree(tmp_path) as tree, stored(tree, listing, omit=None) as dataset:
        yield SceneSet(dataset, dataset.images)


def sample_batches(scenes, count, size):
    data = SimpleNamespace(training=scenes, mixed=(), auxiliary_signs=CropSet({}))
    mistake = np.array([[10.0, 10, 50, 50]])
    options = Options(mined_scenes=4, balance_aspects=True)
    sampler = crops.CropSampler(data, lambda _: mistake, options, np.random.default_rng(0))
    return list(sampler.batches(count, size))


def test_the_boxes_of_crops_lie_on_their_signs(scenes, monkeypatch):
    monkeypatch.setattr(crops, "degrade", lambda pixels, *_: pixels)
    ((pixels, boxes),) = sample_batches(scenes, 1, 200)
    checked = 0
    for crop, box in zip(pixels, boxes[:, 0], strict=True):
        if box.min() > 4 and box.max() < crops.SIDE - 4:
            weights = crop[..., 0] / 255
            rows, columns = np.indices(weights.shape) + 0.5
            middle = [np.average(axis, weights=weights) for axis in (columns, rows)]
            np.testing.assert_allclose(middle, centres(box), atol=1)
            assert weights.sum() == pytest.approx(np.prod(box[2:] - box[:2]), rel=0.15)
            checked += 1
    assert checked > 20


def test_an_epoch_keeps_no_scene_and_cuts_its_crops_in_rounds(scenes, monkeypatch):
    decode = type(scenes.dataset).scenes
    decoded = []
    alive = []

    def watched(dataset, images):
        for pixels in decode(dataset, images):
            decoded.append(weakref.ref(pixels))
            alive.append(sum(reference() is not None for reference in decoded))
            yield pixels

    monkeypatch.setattr(type(scenes.dataset), "scenes", watched)
    monkeypatch.setattr(crops, "_CROPS_IN_MEMORY", 100)
    batches = sample_batches(scenes, 7, 32)
    assert [pixels.shape for pixels, _ in batches] == [(32, 96, 96, 3)] * 7
    assert max(alive) <= 2
    assert len(decoded) == 4 + 3 * len(scenes)  # the mined scenes, and then three rounds


def test_boxes_of_rare_proportions_are_repeated_up_to_a_limit():
    square, tall, wide = (0, 0, 30, 31), (0, 0, 10, 35), (0, 0, 90, 10)
    repeats = crops.aspect_repeats(np.array([square] * 90 + [tall] * 10 + [wide]))
    assert repeats.tolist() == [1] * 90 + [3] * 10 + [6]
