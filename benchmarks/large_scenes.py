"""Make a data set of large scenes, as input for the benchmarks of disk and scale.

    python -m benchmarks.large_scenes PATH_TO_GTSDB FOLDER COUNT [--width 4000 --height 3000]

Each scene is a random part of a GTSDB frame, enlarged and tinted. Added grain gives its file the
size, and the decoding time, of a camera's. The layout is YOLO's.
"""

from pathlib import Path

import cv2
import numpy as np
import typer

from tsrflow.core.imaging.images import decode
from tsrflow.datasets.layouts import read_listing
from tsrflow.datasets.listing import Entry
from tsrflow.datasets.raw.tree import Tree

_GRAIN = 13  # the range of the added noise, in grey levels
_JPEG_QUALITY = 92


def _altered(
    frame: np.ndarray, entry: Entry, grain: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """Return a scene of the shape of `grain`, and its labels."""
    frame_size = np.array(frame.shape[1::-1])
    size = (frame_size * rng.uniform(0.8, 1, 2)).astype(int)
    origin = rng.integers(0, frame_size - size + 1)
    left, top = origin
    part = frame[top : top + size[1], left : left + size[0]]
    tinted = cv2.transform(part, np.diag(rng.uniform(0.8, 1, 3)))
    scene = cv2.resize(tinted, grain.shape[1::-1])
    lines = []
    for box, class_id in entry.signs:
        assert box is not None  # only a crop may lack one
        start, end = (np.reshape(box, (2, 2)) - origin) / size
        if start.min() >= 0 and end.max() <= 1:
            numbers = *(start + end) / 2, *(end - start)
            lines.append(f"{class_id} {' '.join(f'{number:.5f}' for number in numbers)}\n")
    return cv2.add(scene, grain, dst=scene), "".join(lines)


def link_first(scenes: Path, count: int, folder: Path) -> Path:
    """Make `folder` a data set of links to the first `count` scenes, and return it."""
    images = sorted((scenes / "images").iterdir())[:count]
    if len(images) < count:
        raise SystemExit(f"{scenes} holds fewer than {count} scenes.")
    labels = [scenes / "labels" / f"{image.stem}.txt" for image in images]
    for path in (*images, *labels, scenes / "classes.txt"):
        link = folder / path.relative_to(scenes)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path.resolve())
    return folder


def main(gtsdb: Path, folder: Path, count: int, width: int = 4000, height: int = 3000) -> None:
    cv2.setNumThreads(1)
    rng = np.random.default_rng(0)
    grain = rng.integers(0, _GRAIN, (height, width, 1), np.uint8).repeat(3, axis=2)
    for subfolder in ("images", "labels"):
        (folder / subfolder).mkdir(parents=True)
    with Tree(gtsdb) as tree:
        listing = read_listing(tree)
        names = "\n".join(label.name for label in listing.labels)
        (folder / "classes.txt").write_text(names, encoding="utf-8")
        entries = list(listing.entries.values())
        for first, entry in enumerate(entries[:count]):
            frame = cv2.cvtColor(decode(tree.read(entry.source)), cv2.COLOR_RGB2BGR)
            for number in range(first, count, len(entries)):
                scene, labels = _altered(frame, entry, grain, rng)
                path = folder / "images" / f"{number:07}.jpg"
                cv2.imwrite(str(path), scene, [cv2.IMWRITE_JPEG_QUALITY, _JPEG_QUALITY])
                (folder / "labels" / f"{path.stem}.txt").write_text(labels)


if __name__ == "__main__":
    typer.run(main)
