"""Read from the files' names which images belong together, even across train/ and valid/."""

import functools
import posixpath
import re

import polars as pl

from tsrflow.datasets.annotations.split_names import split_named

# Label Studio puts eight hexadecimal digits before the name of an upload.
_UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}(-|__)(?=.*[^0-9])")
# Roboflow names each augmented copy ORIGINAL_jpg.rf.HASH.
_ROBOFLOW_COPY = re.compile(r"(.+?)(?:_(?:jpe?g|png|bmp|webp))*[._]rf[._][0-9a-zA-Z]{16,}.*", re.I)
# `tsrflow detect --save` names a frame VIDEO-HASH.clipN.frameM.
_SAVED_FRAME = re.compile(r"-([0-9a-f]{8})[._-](clip[0-9]+)[._-]frame")
# The last number in a name, with the text before and after it. 18 digits fit into an Int64.
_LAST_NUMBER = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)")
# If more copies than this have one original's name, it is a name such as `image`, which many
# different photos had.
_MAX_COPIES = 50

# What `_parse_name` finds. "Merged" means that folders named after a split are left out of a path.
_PARSED = pl.Schema(
    {
        "merged_folder": pl.String,
        "stem": pl.String,
        "original": pl.String,  # the photo of which this is a Roboflow copy
        "clip": pl.String,  # the clip of which this is a saved frame
        "pattern": pl.String,  # the stem, with # in place of its last number
        "number": pl.Int64,
        "merged_track": pl.String,
    }
)


def read_names(images: pl.DataFrame) -> pl.DataFrame:
    """Find what each image's name shares with the names of other images.

    Args:
        images: One row per image, with its `source` (a relative path) and its named `track`.

    Returns:
        One row per image. Each of these columns is null where the name does not tell:

        - `origin`: the photo that the image is a copy of, or the clip that it is a frame of;
        - `whole_track`: its named track, the same in every split's folder;
        - `series` and `number`: the numbered series of files that it is in, and its place there.

        Two more columns are never null:

        - `folder`: its folder, without the parts that name a split;
        - `lasting_name`: what an export keeps of its name, or the clip that it is a frame of.
    """
    sources = images.select("source", "track")
    rows = [_parse_name(source, track) for source, track in sources.iter_rows()]
    names = pl.DataFrame(rows, _PARSED, orient="row").hstack(sources)

    # If one name recurs in the folders of two splits, each split numbers its files from the start.
    # Equal names then mean nothing, so those tracks and series are not merged across the splits.
    real_folder = pl.col("source").str.replace("[^/]*$", "")
    is_in_several_folders = real_folder.n_unique().over("merged_folder", "stem") > 1
    names = names.with_columns(
        recurs=is_in_several_folders & pl.col("original").is_null(),
        merged_series=pl.format("{}/{}", "merged_folder", "pattern"),
    )

    def merged_unless_recurring(merged: str, unmerged: pl.Expr) -> pl.Expr:
        return pl.when(pl.col("recurs").any().over(merged)).then(unmerged).otherwise(merged)

    original = pl.when(pl.len().over("original") <= _MAX_COPIES).then("original")
    return names.select(
        "number",
        folder="merged_folder",
        lasting_name=pl.coalesce("clip", "stem"),
        origin=pl.coalesce("clip", original),
        whole_track=merged_unless_recurring("merged_track", pl.col("track")),
        series=merged_unless_recurring("merged_series", real_folder + pl.col("pattern")),
    )


def _parse_name(source: str, track: str | None) -> tuple[str | int | None, ...]:
    """Return one row of the schema `_PARSED`."""
    folder, name = posixpath.split(source)
    folder = _without_split_folders(folder)
    stem = _UPLOAD_PREFIX.sub("", posixpath.splitext(name)[0])

    frame = _SAVED_FRAME.search(stem)
    clip = frame[1] + frame[2] if frame else None

    original = None
    if copy := _ROBOFLOW_COPY.fullmatch(stem):
        stem = copy[1]
        original = f"{folder}/{stem}"

    pattern = number = None
    if numbered := _LAST_NUMBER.fullmatch(stem):
        pattern = f"{numbered[1]}#{numbered[3]}"
        number = int(numbered[2])

    if track:
        track_folder, track_name = posixpath.split(track)
        track = posixpath.join(_without_split_folders(track_folder), track_name)
    return folder, stem, original, clip, pattern, number, track


@functools.lru_cache(1024)
def _without_split_folders(folder: str) -> str:
    return "/".join(part for part in folder.split("/") if not split_named(part))
