"""Synthetic stand-ins for the real sign data sets, packed the way their publishers pack them."""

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

    `scenes` sizes "gtsdb"; `tracks` (a class) sizes "gtsrb", "lisa" and "btsc". The same
    arguments give the same bytes, and a larger size only adds images to those of a smaller one.
    """
    writers = {
        "gtsrb": (write_gtsrb, tracks),
        "gtsdb": (write_gtsdb, scenes),
        "lisa": (write_lisa, tracks),
        "btsc": (write_btsc, tracks),
    }
    if layout not in writers:
        raise ValueError(f"no demo layout {layout!r}; choose from {', '.join(writers)}")
    if tracks < 1 or scenes < 1:
        raise ValueError(f"tracks and scenes must be at least 1, got {tracks} and {scenes}")
    write, size = writers[layout]
    write(folder, seed, size)
