"""`tsrflow tracks`."""

import json
from pathlib import Path

import numpy as np

from tsrflow.core.errors import InputError
from tsrflow.core.imaging.images import IMAGE_SUFFIXES, read_image
from tsrflow.core.io.files import counting_order, list_files
from tsrflow.core.process.progress import progress
from tsrflow.datasets.ingest.thumbnails import THUMBNAIL_SHAPE, thumbnail
from tsrflow.splits.tracks import consecutive_distances, find_boundaries, number_tracks


def print_tracks(folder: Path, as_json: bool) -> None:
    """Run the track detector on a folder's images, in name order, and print each one's track."""
    paths = _image_paths(folder)
    thumbnails = np.empty((len(paths), *THUMBNAIL_SHAPE), np.float16)
    sizes = np.empty((len(paths), 2))
    with progress("Reading images", len(paths)) as advance:
        for index, path in enumerate(paths):
            pixels = read_image(path)
            thumbnails[index] = thumbnail(pixels)
            sizes[index] = pixels.shape[:2]
            advance(1)
    boundaries = find_boundaries(consecutive_distances(thumbnails), sizes)
    for path, track in zip(paths, number_tracks(boundaries), strict=True):
        if as_json:
            print(json.dumps({"image": str(path), "track": int(track)}))
        else:
            print(f"{track}\t{path}")


def _image_paths(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folder that holds the images.")
    names = [name for name in list_files(folder) if name.lower().endswith(IMAGE_SUFFIXES)]
    if not names:
        raise InputError(f"{folder} holds no image. Give the folder that holds the images.")
    return [folder / name for name in sorted(names, key=counting_order)]
