"""Synthetic versions of the four published data sets, packed the way their publishers pack them.

The demo and the tests run on these. The subpackage `drawings` makes training data for real use.
"""

from pathlib import Path

from tsrflow.datasets.synthetic.btsc import write_btsc
from tsrflow.datasets.synthetic.gtsdb import write_gtsdb
from tsrflow.datasets.synthetic.gtsrb import write_gtsrb
from tsrflow.datasets.synthetic.lisa import write_lisa

__all__ = ["draw_dataset"]


def draw_dataset(
    layout: str, folder: Path, *, seed: int = 0, tracks: int = 5, scenes: int = 36
) -> None:
    """Write the zips of one demo set into an existing folder.

    The same arguments give the same bytes, and a larger size only adds images to a smaller one.

    Args:
        layout: "gtsrb", "gtsdb", "lisa" or "btsc".
        folder: Where the zips go.
        seed: Another seed gives other images.
        tracks: The training tracks per class, for "gtsrb" and "lisa". "btsc" gets twice as many.
        scenes: The number of scenes, for "gtsdb".
    """
    writers = {
        "gtsrb": (write_gtsrb, tracks),
        "gtsdb": (write_gtsdb, scenes),
        "lisa": (write_lisa, tracks),
        "btsc": (write_btsc, tracks),
    }
    if layout not in writers:
        raise ValueError(f"there is no demo layout {layout!r}; choose from {', '.join(writers)}")
    if tracks < 1 or scenes < 1:
        raise ValueError(f"tracks and scenes must be at least 1, got {tracks} and {scenes}")
    write, size = writers[layout]
    write(folder, seed, size)
