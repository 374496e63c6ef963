"""Zip writing that leaves no trace of when or where it ran."""

import stat
from collections.abc import Iterable
from pathlib import PurePosixPath
from zipfile import ZipFile, ZipInfo

import cv2

from tsrflow.datasets.synthetic.pen import Pixels

Row = tuple[object, ...]

CROP_HEADER = ("Filename", "Width", "Height", "Roi.X1", "Roi.Y1", "Roi.X2", "Roi.Y2", "ClassId")
TIMESTAMP = (2020, 1, 1, 0, 0, 0)
UNIX = 3  # the zip format's code for the system that made an entry


def add_image(archive: ZipFile, name: str, rgb: Pixels) -> None:
    """Add an image in the format that the suffix of `name` asks for."""
    _, encoded = cv2.imencode(PurePosixPath(name).suffix, cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR))
    add_file(archive, name, encoded.tobytes())


def add_table(archive: ZipFile, name: str, rows: Iterable[Row], newline: str = "\n") -> None:
    """Add rows separated by semicolons, as all four publishers write them."""
    lines = [";".join(map(str, row)) + newline for row in rows]
    add_file(archive, name, "".join(lines).encode())


def add_folder(archive: ZipFile, name: str) -> None:
    """Add an empty folder."""
    add_file(archive, f"{name}/", b"", mode=stat.S_IFDIR | 0o755)


def add_file(archive: ZipFile, name: str, content: bytes, mode: int = stat.S_IFREG | 0o644) -> None:
    """Add a file with a fixed time and fixed permissions."""
    # Stored, not deflated: noisy pixels barely shrink, and zlib builds differ in their output.
    entry = ZipInfo(name, TIMESTAMP)
    entry.create_system = UNIX
    entry.external_attr = mode << 16
    archive.writestr(entry, content)
