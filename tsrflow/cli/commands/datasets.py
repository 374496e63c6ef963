"""The commands that look at a data set. They need no workspace and no training."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tsrflow.cli.commands.options import AsJson, Read
from tsrflow.core.errors import InputError

_WORKSPACE = "In a workspace"  # a heading in `tsrflow review --help`


class SavedLayout(StrEnum):
    """The layouts in which `review --save` can write a corrected data set."""

    yolo = "yolo"
    coco = "coco"
    voc = "voc"


def inspect(
    path: Annotated[Path, typer.Argument(help="The data set, as a folder or a zip file.")],
    read: Read = None,
    as_json: AsJson = False,
) -> None:
    """Read a data set, and report its layout, its contents and any problems with it."""
    from tsrflow.cli.inspect import print_inspection
    from tsrflow.core.params.reading import parse_read_options
    from tsrflow.training.process import keep_freed_memory

    keep_freed_memory()
    print_inspection(path, as_json, parse_read_options(read))


def review(
    dataset: Annotated[
        Path | None,
        typer.Argument(
            help="A labelled data set in any layout, as a folder or a zip file. In a workspace, "
            "leave it out to open the review page."
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            help="Judge with this shipped or exported model, wherever it was not trained on the "
            "images. It need not know the data set's classes."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Write issues.csv and the page index.html to this folder."),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace files in --out even if tsrflow did not write them, or you edited them.",
        ),
    ] = False,
    read: Read = None,
    as_json: AsJson = False,
    name: Annotated[
        str | None,
        typer.Option(
            help="Take only the data set that has this name in params.yaml.",
            rich_help_panel=_WORKSPACE,
        ),
    ] = None,
    save: Annotated[
        SavedLayout | None,
        typer.Option(
            help="Write the data set with your corrections to --out, in this layout.",
            rich_help_panel=_WORKSPACE,
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="Serve the page on this port. The default is any free one.",
            rich_help_panel=_WORKSPACE,
        ),
    ] = None,
    no_browser: Annotated[
        bool,
        typer.Option(
            "--no-browser", help="Only print the page's address.", rich_help_panel=_WORKSPACE
        ),
    ] = False,
) -> None:
    """Rank the labels that are likely to be wrong or missing, and suggest a fix for each.

    In a workspace and without a data set, this opens a page on which you decide on them.
    """
    from tsrflow.cli.review import review_files, save_corrected_set, serve_page
    from tsrflow.core.params.reading import parse_read_options

    for_files = {"--model": model, "--read": read, "--json": as_json}
    for_page = {"--port": port is not None, "--no-browser": no_browser}
    if dataset:
        _refuse(
            {"--name": name, "--save": save, **for_page}, "is for a workspace. Give no data set"
        )
        review_files(dataset, model, parse_read_options(read), out, as_json, overwrite)
    elif save:
        _refuse(for_files | for_page, "has no effect with --save. Leave it out")
        if not out:
            raise InputError("--save writes into a folder. Give --out too.")
        save_corrected_set(name, save.value, out, overwrite)
    else:
        _refuse(for_files | {"--out": out}, "needs a data set. Give its folder or zip file")
        serve_page(name, port or 0, open_browser=not no_browser)


def _refuse(options: Mapping[str, object], reason: str) -> None:
    """Raise an InputError if any of the options was given."""
    for flag, value in options.items():
        if value:
            raise InputError(f"{flag} {reason}.")


def tracks(
    folder: Annotated[Path, typer.Argument(help="A folder of images that each show one sign.")],
    as_json: AsJson = False,
) -> None:
    """Group images into tracks, which are runs of frames that show the same physical sign.

    The images are read in the order of their file names, and compared by pixels and size alone.
    """
    from tsrflow.cli.tracks import print_tracks

    print_tracks(folder, as_json)
