"""The commands that create a workspace, train in it and take results out of it."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from tsrflow.cli.commands.options import AsJson, Read


def init(
    folder: Annotated[
        Path, typer.Argument(help="A new or empty folder, or an existing workspace to upgrade.")
    ],
    data: Annotated[
        Path | None,
        typer.Option(help="Train on this labelled data set instead of the published ones."),
    ] = None,
    drawings: Annotated[
        Path | None,
        typer.Option(
            help="Train on synthetic images made from the drawings in this folder. Give one SVG "
            "or PNG file per class, or one subfolder per class, named after the class."
        ),
    ] = None,
    backgrounds: Annotated[
        Path | None,
        typer.Option(help="A folder of photos of your roads, on which the drawings are placed."),
    ] = None,
    class_from: Annotated[
        Literal["folder", "file"] | None,
        typer.Option(
            help="Whether a drawing's folder or its file names its class. Without this flag, it "
            "is told from the drawings."
        ),
    ] = None,
    read: Read = None,
) -> None:
    """Create a workspace: a git and DVC repository with dvc.yaml, params.yaml and the flows.

    In an existing workspace, this upgrades the files that you have not edited.
    """
    from tsrflow.cli.init import init_workspace
    from tsrflow.core.params.reading import parse_read_options
    from tsrflow.training.process import keep_freed_memory

    keep_freed_memory()
    options = parse_read_options(read) if read else None
    init_workspace(folder, data, drawings, backgrounds, options, class_from)


def params() -> None:
    """Check params.yaml for mistakes. If the file is not in UTF-8, convert it."""
    from tsrflow.cli.params import check_params

    check_params(Path("params.yaml"))


def stage(
    name: Annotated[str, typer.Argument(help="The stage's name, such as train@lenet_gabor.")],
) -> None:
    """Run one stage of dvc.yaml. You rarely need this, because `dvc repro` calls it for you."""
    from tsrflow.cli.launch import launch_stage

    launch_stage(name)


def results(as_json: AsJson = False) -> None:
    """Print the test scores of this workspace's models, next to those published for them."""
    from tsrflow.cli.results import print_results

    print_results(as_json)


def export(
    name: Annotated[
        str,
        typer.Argument(
            help="The name of a trained or shipped model or system, production/NAME for a promoted "
            "one, or an export's folder."
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder to write the export to.")],
    small: Annotated[
        bool,
        typer.Option(
            "--small",
            help="Save space by storing in float16 the weights that CPU inference does not use.",
        ),
    ] = False,
    single_graph: Annotated[
        str | None,
        typer.Option(
            metavar="WIDTHxHEIGHT",
            help="Write a whole system as one file, system.onnx, which maps an image of this size "
            "to its signs and runs without tsrflow.",
        ),
    ] = None,
) -> None:
    """Export a trained model or system to ONNX, so that it runs without the training libraries."""
    from tsrflow.cli.export import export_model, export_single_graph
    from tsrflow.cli.sizes import parse_size

    if single_graph is None:
        export_model(name, out, small)
    else:  # it holds no Flax weights, so --small has nothing to shrink
        export_single_graph(name, out, parse_size("--single-graph", single_graph))
