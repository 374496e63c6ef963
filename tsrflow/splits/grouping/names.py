"""What files' names say of which images belong together, whatever split's folder they lie in."""

import functools
import posixpath
import re

import polars as pl

from tsrflow.datasets.annotations.split_names import split_named

_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}(-|__)(?=.*[^0-9])")  # as Label Studio adds
_ROBOFLOW = re.compile(r"(.+?)(?:_(?:jpe?g|png|bmp|webp))*[._]rf[._][0-9a-zA-Z]{16,}.*", re.I)
_CLIP = re.compile(r"-([0-9a-f]{8})[._-](clip[0-9]+)[._-]frame")  # of `detect --save`
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)")
_MAX_COPIES = 50  # a name that more files share is one such as `image`


def read_names(images: pl.DataFrame) -> pl.DataFrame:
    """For each image: the `origin` and the `whole_track` that it shares with others, and its
    `number` in a `series`."""
    schema = dict.fromkeys(("folder", "stem", "photo", "clip", "pattern", "anywhere"), pl.String)
    rows = (_parts(source, track) for source, track in images.select("source", "track").iter_rows())
    named = pl.DataFrame(list(rows), {**schema, "number": pl.Int64}, orient="row")
    named = named.hstack(images.select("source", "track"))

    # Where each split counts from the start, one name in two of them is chance.
    real_folder = pl.col("source").str.replace("[^/]*$", "")
    recurs = (real_folder.n_unique().over("folder", "stem") > 1) & pl.col("photo").is_null()
    named = named.with_columns(recurs=recurs, series=pl.format("{}/{}", "folder", "pattern"))
    return named.select(
        "number",
        origin=pl.coalesce("clip", pl.when(pl.len().over("photo") <= _MAX_COPIES).then("photo")),
        whole_track=pl.when(pl.col("recurs").any().over("anywhere"))
        .then("track")
        .otherwise("anywhere"),
        series=pl.when(pl.col("recurs").any().over("series"))
        .then(real_folder + pl.col("pattern"))
        .otherwise("series"),
    )


def _parts(source: str, track: str | None) -> tuple[str | int | None, ...]:
    folder, name = posixpath.split(source)
    folder, stem = _without_splits(folder), _UPLOAD_PREFIX.sub("", posixpath.splitext(name)[0])
    copy, clip = _ROBOFLOW.fullmatch(stem), _CLIP.search(stem)
    numbered = _NUMBERED.fullmatch(stem := copy[1] if copy else stem)
    return (
        folder,
        stem,
        copy and f"{folder}/{stem}",
        clip and clip[1] + clip[2],
        numbered and f"{numbered[1]}#{numbered[3]}",
        track and posixpath.join(_without_splits(posixpath.dirname(track)), track.split("/")[-1]),
        numbered and int(numbered[2]),
    )


@functools.lru_cache(1024)
def _without_splits(folder: str) -> str:
    return "/".join(part for part in folder.split("/") if not split_named(part))
