"""The `tsrflow` command. Each command imports what it needs, so that all of them start fast."""

from pathlib import Path
from typing import Annotated

import typer

from tsrflow.errors import exit_with_message

app = typer.Typer(
    help="Reproducible, leak-free traffic-sign recognition.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


@app.command()
def inspect(path: Path, as_json: AsJson = False) -> None:
    """Read a data set (a folder or a zip), and say what it holds and what is wrong."""
    from tsrflow.cli.inspect import print_inspection

    print_inspection(path, as_json)


@app.command()
def tracks(folder: Path, as_json: AsJson = False) -> None:
    """Group images, taken in file-name order, into tracks, from pixels and sizes alone."""
    from tsrflow.cli.tracks import print_tracks

    print_tracks(folder, as_json)


@app.command()
def params() -> None:
    """Check params.yaml."""
    from tsrflow.params.load import load_params

    print(f"params.yaml is valid; the profile is {load_params(Path('params.yaml')).profile}.")


@app.command()
def stage(name: str) -> None:
    """Run one stage of dvc.yaml, such as train@lenet_gabor. `dvc repro` calls this."""
    from tsrflow.stages.runner import run_stage
    from tsrflow.stages.workspace import Workspace

    run_stage(Workspace(Path()), name)


@app.command()
def record(names: Annotated[list[str] | None, typer.Argument()] = None) -> None:
    """Record real-data scores in metrics/reference/, and write docs/results.md from them all."""
    from tsrflow.cli.record import record_results

    record_results(names or [])


@app.command()
def production(as_json: AsJson = False) -> None:
    """List the models in production, with where each came from."""
    from tsrflow.cli.production import print_production

    print_production(as_json)


@app.command()
def rollback(name: str) -> None:
    """Put a model's previous version back in production."""
    from tsrflow.cli.production import roll_back

    roll_back(name)


def main() -> None:
    with exit_with_message():
        app()
