"""Find the files of the real scenes that benchmarks run on."""

from pathlib import Path

from tsrflow.core.imaging.images import IMAGE_SUFFIXES

GTSDB_SIZE = (1360, 800)
_GTSDB_TEST_SCENES = 300  # the last of its 900


def images_in(folder: Path) -> list[Path]:
    """Return a folder's image files, sorted by name. Exit if it has none."""
    paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in IMAGE_SUFFIXES)
    if not paths:
        raise SystemExit(f"{folder} holds no images.")
    return paths


def gtsdb_test_scenes(folder: Path) -> list[Path]:
    """Return the files of GTSDB's test scenes, given the folder of all its scenes."""
    return images_in(folder)[-_GTSDB_TEST_SCENES:]
