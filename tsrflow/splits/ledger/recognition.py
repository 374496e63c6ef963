"""Tell which of the ledger's pictures each image shows, whatever was done to its file.

A *picture* is a set of images that are versions of one another, and so share one history. An image
with unknown pixels is a version of a known one if the first of these steps finds one:

1. Their likenesses are nearly equal, or are similar and the files have one name.
2. They have one origin, as Roboflow's copies of a photo do.
3. The known picture has vanished from the data set, and their likenesses are similar. If most of
   the vanished pictures have been found again, a fainter similarity is enough for the rest.
4. The known picture has vanished, and the files have one name.

A false match only gives an image the split of another, while a missed one may leak. So the steps
err towards matching. The last two are guesses, which the image's group must bear out.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tsrflow.datasets.ingest.likeness import likeness_words
from tsrflow.splits.grouping.joiner import Joiner
from tsrflow.splits.ledger.entries import DESCRIPTIONS, EVER, Ledger
from tsrflow.splits.ledger.search import close_pairs, distances

# Distances between likenesses, in bits. Resizing and JPEG move a scene by up to about 12, and 99 %
# of GTSRB's crops by up to 48. Unrelated scenes are over 50 apart, and two signs' crops over 20.
_NEARLY_EQUAL = 16
_SIMILAR = 48
# This is enough only for the last few pictures of a data set that was evidently exported again.
_FAINTLY_SIMILAR = 72
# Among the candidates for a match, one with the same name is taken to be this much nearer.
_NAME_BONUS = 16
# A name that more images have, such as `frame_1` in a folder per video, identifies none of them.
_MAX_IMAGES_PER_NAME = 50

_COST = pl.col("distance") - _NAME_BONUS * pl.col("same_name")
_IS_SURE = (pl.col("distance") <= _NEARLY_EQUAL) | (
    pl.col("same_name") & (pl.col("distance") <= _SIMILAR)
)


@dataclass(frozen=True)
class Recognition:
    """How the images of a data set relate to its ledger.

    Attributes:
        pictures: The `picture` of each `content_hash`, in the data set or in the ledger.
        descriptions: The descriptions that the ledger lacks.
        altered: How many images have unknown pixels, but were recognised.
        unknown: How many images were not recognised, or only by their names.
        present: How many of the ledger's pictures were recognised.
        vanished: How many were not.
    """

    pictures: pl.DataFrame
    descriptions: pl.DataFrame
    altered: int
    unknown: int
    present: int
    vanished: int

    def is_mostly_replaced(self) -> bool:
        """Whether most of the known pictures are gone, and most of the images are unknown."""
        return min(self.vanished, self.unknown) > self.present

    def history(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Return the entries, with each also given to every other version of its picture."""
        by_picture = entries.join(self.pictures, on="content_hash").drop("content_hash").unique()
        return self.pictures.join(by_picture, on="picture").select(entries.columns)


def recognise(images: pl.DataFrame, ledger: Ledger) -> Recognition:
    """Match a data set's images with the pictures in its ledger.

    Args:
        images: One row per image, with its `group` and the columns of `describe`.
        ledger: The data set's ledger.
    """
    images = images.unique("content_hash", keep="first", maintain_order=True)
    known_hashes = ledger.hashes()
    is_known = pl.col("content_hash").is_in(known_hashes.implode())
    # A ledger of an earlier release has only hashes, so known images may lack a description too.
    undescribed = images.join(ledger.descriptions, on="content_hash", how="anti")
    known = pl.concat([ledger.descriptions, _as_descriptions(undescribed.filter(is_known))])
    links = pl.concat([known.select("content_hash", "same_as"), _met_in_a_merge(known)])
    known_pictures = _pictures(known_hashes, links)
    candidates = known.join(known_pictures, on="content_hash")

    def still_unknown(matches: pl.DataFrame) -> pl.DataFrame:
        return images.filter(~is_known).join(matches, on="content_hash", how="anti")

    def present(matches: pl.DataFrame) -> pl.DataFrame:
        hashes = pl.concat([images["content_hash"], matches["same_as"]])
        return known_pictures.filter(pl.col("content_hash").is_in(hashes.implode()))

    def vanished(matches: pl.DataFrame) -> pl.DataFrame:
        return candidates.join(present(matches), on="picture", how="anti")

    pairs = _pairs(images.filter(~is_known), candidates, _NEARLY_EQUAL)
    matches = _best(pairs.filter(_IS_SURE | pl.col("same_origin")))

    def similar(matches: pl.DataFrame, max_distance: int) -> pl.DataFrame:
        pairs = _pairs(still_unknown(matches), vanished(matches), max_distance)
        return pairs.filter(pl.col("distance") <= max_distance)

    def with_guesses(matches: pl.DataFrame, guesses: pl.DataFrame) -> pl.DataFrame:
        return pl.concat([matches, _in_mostly_known_groups(guesses, images, is_known, matches)])

    matches = with_guesses(matches, _best(similar(matches, _SIMILAR)))
    if len(matches) > vanished(matches)["picture"].n_unique():
        matches = with_guesses(matches, _one_to_one(similar(matches, _FAINTLY_SIMILAR)))

    pairs = _pairs(still_unknown(matches), vanished(matches), max_distance=0)
    by_name = _in_agreeing_groups(_best(pairs.filter("same_name")), images, matches, ledger)

    all_matches = pl.concat([matches, by_name])
    all_hashes = pl.concat([known_hashes, images["content_hash"]]).unique()
    present_count = present(matches)["picture"].n_unique()
    return Recognition(
        pictures=_pictures(all_hashes, pl.concat([links, all_matches])),
        descriptions=_as_descriptions(undescribed.join(all_matches, "content_hash", how="left")),
        altered=len(all_matches),
        unknown=len(still_unknown(matches)),
        present=present_count,
        vanished=known_pictures["picture"].n_unique() - present_count,
    )


def sure_versions(images: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """Match images with known ones by the first step alone, where a false match would do harm.

    Both tables have the columns of `describe`. The result has the `content_hash` of each image
    that has a match, and the hash of its best match in `same_as`.
    """
    return _best(_pairs(images, known, _NEARLY_EQUAL).filter(_IS_SURE))


def _as_descriptions(images: pl.DataFrame) -> pl.DataFrame:
    table = pl.concat([pl.DataFrame(schema=DESCRIPTIONS), images], how="diagonal_relaxed")
    return table.select(DESCRIPTIONS.names())


def _pairs(images: pl.DataFrame, known: pl.DataFrame, max_distance: int) -> pl.DataFrame:
    """Pair images with the known ones that have the same name, or a likeness within the distance.

    Returns:
        A table with an image's `content_hash`, the known image's hash in `same_as`, their
        `distance`, and whether they have the `same_name` and the `same_origin`.
    """
    images = images.drop_nulls("likeness").sort("content_hash")
    known = known.drop_nulls("likeness").sort("content_hash", "name")
    known = known.unique(["content_hash", "name"], keep="first", maintain_order=True)
    words = likeness_words(images["likeness"])
    known_words = likeness_words(known["likeness"])

    telling_names = known.select("name").with_row_index("known_row")
    telling_names = telling_names.filter(pl.len().over("name") <= _MAX_IMAGES_PER_NAME)
    named = images.select("name").with_row_index("row").join(telling_names, on="name")
    named_rows = named.select("row", "known_row").to_numpy().astype(np.int64)
    rows, known_rows = np.vstack([named_rows, close_pairs(words, known_words, max_distance)]).T

    same_name = pl.Series(np.arange(len(rows)) < len(named_rows))
    has_origin = images["is_origin"].gather(rows) | known["is_origin"].gather(known_rows)
    return pl.DataFrame(
        {
            "content_hash": images["content_hash"].gather(rows),
            "same_as": known["content_hash"].gather(known_rows),
            "distance": distances(words[rows], known_words[known_rows]),
            "same_name": same_name,
            "same_origin": same_name & has_origin,
        }
    )


def _best(pairs: pl.DataFrame) -> pl.DataFrame:
    """Keep the best of each image's pairs."""
    best = pairs.sort(~_IS_SURE, _COST, "same_as").unique("content_hash", keep="first")
    return best.select("content_hash", "same_as")


def _one_to_one(pairs: pl.DataFrame) -> pl.DataFrame:
    """Take the pairs from best to worst, and skip those with an image that is already taken."""
    pairs = pairs.sort(_COST, "content_hash", "same_as").select("content_hash", "same_as")
    taken: set[str] = set()
    kept = []
    for pair in pairs.iter_rows():
        if taken.isdisjoint(pair):
            taken.update(pair)
            kept.append(pair)
    return pl.DataFrame(kept, pairs.schema, orient="row")


def _in_mostly_known_groups(
    guesses: pl.DataFrame, images: pl.DataFrame, is_known: pl.Expr, matches: pl.DataFrame
) -> pl.DataFrame:
    """Keep the guesses in groups of which at least half is known, matched or guessed.

    Of a new track's many crops, a few resemble other signs by chance.
    """
    matched = pl.concat([matches, guesses])["content_hash"]
    is_placed = is_known | pl.col("content_hash").is_in(matched.implode())
    return guesses.join(
        images.filter(is_placed.mean().over("group") >= 0.5), on="content_hash", how="semi"
    )


def _in_agreeing_groups(
    guesses: pl.DataFrame, images: pl.DataFrame, matches: pl.DataFrame, ledger: Ledger
) -> pl.DataFrame:
    """Drop the guesses in groups that they would put both into the test split and outside it.

    That is what happens when new photos take over the numbers of removed ones.
    """
    matched = images.join(pl.concat([matches, guesses]), on="content_hash", how="left")
    history = matched.select("group", content_hash=pl.coalesce("same_as", "content_hash")).join(
        ledger.entries.filter(settings=EVER), on="content_hash"
    )
    divided = history.filter(pl.col("side").n_unique().over("group") > 1)
    undivided = images.join(divided, on="group", how="anti")
    return guesses.join(undivided, on="content_hash", how="semi")


def _met_in_a_merge(known: pl.DataFrame) -> pl.DataFrame:
    """Link the versions of a picture that were first seen on different branches.

    On one branch, the later image would have been matched with the earlier. So two images that
    match, though each was recorded as a new picture and in another run, have met in a merge.
    """
    firsts = known.filter(pl.col("same_as").is_null())
    # Every such pair has an image outside the largest run, so only those are looked up.
    in_largest_run = pl.col("run").eq_missing(pl.col("run").mode().sort().first())
    pairs = _pairs(firsts.filter(~in_largest_run), firsts, _NEARLY_EQUAL)
    pairs = pairs.filter(_IS_SURE | pl.col("same_origin")).select("content_hash", "same_as")
    runs = known.select("content_hash", pl.col("run").fill_null("this run"))
    recorded_together = pairs.join(runs, on="content_hash").join(
        runs.rename({"content_hash": "same_as"}), on=["same_as", "run"]
    )
    return pairs.join(recorded_together, on=["content_hash", "same_as"], how="anti")


def _pictures(hashes: pl.Series, links: pl.DataFrame) -> pl.DataFrame:
    """Join the linked hashes, and name each set after a hash that is no version of another.

    So a picture keeps its name when it gains a version.
    """
    table = hashes.rename("content_hash").to_frame().with_row_index("row")
    others = table.select(same_as="content_hash", other_row="row")
    links = links.join(table, on="content_hash").join(others, on="same_as")
    joiner = Joiner(len(table))
    joiner.join(links.select("row", "other_row").to_numpy(), "same picture")
    table = table.with_columns(
        root=pl.Series([joiner.root(row) for row in range(len(table))], dtype=pl.Int64),
        is_version=pl.col("row").is_in(links["row"].implode()),
    )
    return table.sort("is_version", "content_hash").select(
        "content_hash", picture=pl.col("content_hash").first().over("root")
    )
