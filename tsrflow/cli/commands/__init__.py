"""The arguments, flags and help texts of every `tsrflow` command.

A command is a plain function in one of this package's modules, and its docstring is its help.
It imports the code that does the work only when it is called, so that `--help` is quick and the
small install never imports a training library.
"""

from typing import Annotated

import typer

from tsrflow.cli.commands import datasets, operations, recognition, workspace

# `tsrflow --help` lists the commands under these headings, in this order.
_COMMANDS_BY_HEADING: dict[str, list] = {
    "Run a model": [recognition.detect, recognition.classify, recognition.score, recognition.serve],
    "Look at a data set": [datasets.inspect, datasets.review, datasets.tracks],
    "Train in a workspace": [
        workspace.init,
        workspace.params,
        workspace.stage,
        workspace.results,
        operations.compare,
        workspace.export,
    ],
    "Operate a workspace": [
        operations.production,
        operations.rollback,
        operations.clean,
        operations.record,
    ],
}

app = typer.Typer(
    help="Detect and classify traffic signs, and train reproducible models on your own data.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(is_requested: bool) -> None:
    if is_requested:
        from importlib.metadata import version

        print(f"tsrflow {version('tsrflow')}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version and exit."
        ),
    ] = False,
) -> None:
    pass


for _heading, _commands in _COMMANDS_BY_HEADING.items():
    for _command in _commands:
        app.command(rich_help_panel=_heading)(_command)
