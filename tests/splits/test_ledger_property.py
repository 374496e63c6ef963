"""No sequence of everyday steps puts a picture on both sides of the test split."""

import functools
import random

import cv2
import polars as pl
import pytest

from tests.support.photos import Photo, scene
from tsrflow.core.imaging.images import content_hash, decode, encode
from tsrflow.core.params.schema import SplitParams, TracksParams
from tsrflow.datasets.ingest.likeness import likeness
from tsrflow.splits.continuing import continue_split
from tsrflow.splits.ledger.entries import SHORT_HASH
from tsrflow.splits.ledger.recognition import recognise
from tsrflow.splits.ledger.text import from_texts, to_text

pytestmark = pytest.mark.slow

PICTURES = 40
# Each three of the first pictures are frames of one track, which is a strong link.
TRACKED = 18


@functools.cache
def hash_and_likeness(seed, size):
    pixels = decode(encode(cv2.resize(scene(seed), size), ".jpg"))
    return content_hash(pixels), likeness(pixels)


def grouped(files):
    """Link the frames of a track, and consecutive pictures that share a class."""
    rows = []
    links = []
    for previous, photo in zip([None, *files], files, strict=False):
        reason = None
        if previous and photo.seed < TRACKED and previous.seed // 3 == photo.seed // 3:
            reason = "named track"
        elif previous and previous.class_id == photo.class_id:
            reason = "neighbours"
        image_id = str(photo.seed)
        if reason:
            links.append((reason, image_id, str(previous.seed)))
        group = rows[-1][-1] if reason else image_id
        facts = hash_and_likeness(photo.seed, photo.size)
        rows.append((image_id, *facts, photo.name, photo.class_id, group))
    columns = ["image_id", "content_hash", "likeness", "name", "class_id", "group"]
    images = pl.DataFrame(rows, columns, orient="row").with_columns(
        official_split=pl.lit("train"), track=pl.lit(None, pl.String), is_origin=False
    )
    schema = dict.fromkeys(["reason", "image_id", "other_image_id"], pl.String)
    return images, pl.DataFrame(links, schema, orient="row")


class Clone:
    """A branch or a clone: its photos, its ledger's files, and the truth about its past."""

    def __init__(self):
        self.photos = {}
        self.texts = set()
        self.tested = set()
        self.trained = set()
        self.params = SplitParams()
        self.sides = {}

    def merge(self, other, with_photos):
        self.texts |= other.texts
        self.tested |= other.tested
        self.trained |= other.trained
        if with_photos:
            self.photos |= other.photos

    def run(self):
        images, links = grouped([self.photos[seed] for seed in sorted(self.photos)])
        ledger = from_texts(sorted(self.texts))
        split = continue_split(
            images,
            boxes=images.select("image_id", "class_id"),
            links=links,
            ledger=ledger,
            recognition=recognise(images.with_columns(SHORT_HASH), ledger),
            params=self.params,
            tracks=TracksParams(),
            is_copy=lambda *_: False,
        )
        if not split.additions.is_empty():
            self.texts.add(to_text(split.additions))
        rows = split.table.select("image_id", "side", "fold").iter_rows()
        self.sides = {int(image_id): (side, fold) for image_id, side, fold in rows}
        tested = {seed for seed, (side, _) in self.sides.items() if side == "test"}
        trained = {seed for seed, (_, fold) in self.sides.items() if fold is not None}
        assert not tested & self.trained and not trained & self.tested
        tracks = [{seed // 3 for seed in seeds if seed < TRACKED} for seeds in (tested, trained)]
        assert not tracks[0] & tracks[1]
        used = split.table.filter(pl.col("side") != "withheld")
        assert used.n_unique(["group", "side", "fold"]) == used["group"].n_unique()
        # A picture with no strong link is withheld only if its past, or lack of one, demands it.
        for seed in self.sides.keys() - tested - trained:
            assert seed < TRACKED or (seed in self.tested) == (seed in self.trained)
        self.tested |= tested
        self.trained |= trained


def some(clone, rng):
    return rng.sample(sorted(clone.photos), rng.randint(1, len(clone.photos)))


def random_size(rng):
    return rng.choice([(96, 72), (64, 64), (128, 96), (80, 60)])


def add(clone, rng):
    for seed in rng.sample(range(PICTURES), 12):
        photo = Photo(seed, str(rng.random()), rng.randrange(3), random_size(rng))
        clone.photos.setdefault(seed, photo)


def remove(clone, rng):
    for seed in some(clone, rng)[1:]:
        del clone.photos[seed]


def relabel(clone, rng):
    for seed in some(clone, rng):
        clone.photos[seed] = clone.photos[seed].changed(class_id=rng.randrange(3))


def re_encode(clone, rng):
    for seed in some(clone, rng):
        clone.photos[seed] = clone.photos[seed].changed(size=random_size(rng))


def rename(clone, rng):
    for seed in some(clone, rng):
        clone.photos[seed] = clone.photos[seed].changed(name=str(rng.random()))


def change_the_seed(clone, rng):
    clone.params = SplitParams(seed=rng.randrange(3))


@pytest.mark.parametrize("seed", range(8))
def test_no_picture_is_ever_on_both_sides_of_the_test_split(seed):
    rng = random.Random(seed)
    clones = [Clone(), Clone()]  # each creates the ledger
    for clone in clones:
        add(clone, rng)
        clone.run()
    for _ in range(16):
        clone, other = rng.sample(clones, 2)
        before = clone.sides
        step = rng.choice(
            [add, add, remove, relabel, re_encode, rename, change_the_seed, "merge", "clone"]
        )
        if step == "merge":
            clone.merge(other, with_photos=rng.random() < 0.7)
        elif step == "clone":  # or a new branch
            origin, clone = clone, Clone()
            clone.merge(origin, with_photos=True)
            clone.params = origin.params
            clones.append(clone)
        else:
            step(clone, rng)
        clone.run()
        if step in (relabel, re_encode, rename, "clone"):
            assert clone.sides == before
