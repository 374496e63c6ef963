"""The commands that look at a data set. They need no workspace and no model."""

from pathlib import Path
from typing import Annotated

import typer

from tsrflow.cli.commands.options import AsJson, Read


def inspect(
    path: Annotated[Path, typer.Argument(help="The data set, as a folder or a zip file.")],
    read: Read = None,
    as_json: AsJson = False,
) -> None:
    """Read a data set, and report its layout, its contents and any problems with it."""
    from tsrflow.cli.inspect import print_inspection
    from tsrflow.core.params.reading import parse_read_options

    print_inspection(path, as_json, parse_read_options(read))


def tracks(
    folder: Annotated[Path, typer.Argument(help="A folder of images that each show one sign.")],
    as_json: AsJson = False,
) -> None:
    """Group images into tracks, which are runs of frames that show the same physical sign.

    The images are read in the order of their file names, and compared by pixels and size alone.
    """
    from tsrflow.cli.tracks import print_tracks

    print_tracks(folder, as_json)
