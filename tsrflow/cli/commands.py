"""The `tsrflow` commands. Each imports what it needs, so that all of them start fast."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from tsrflow.cli.main import start_stage
from tsrflow.core.errors import InputError

app = typer.Typer(
    help="Reproducible, leak-free traffic-sign recognition.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]
Model = Annotated[
    str | None,
    typer.Option(help="`europe`, or a trained model's name or folder. Default: German signs."),
]
MinScore = Annotated[float | None, typer.Option(help="Default: the system's own.")]
MinSize = Annotated[int | None, typer.Option(min=8, help="The smallest sign, in pixels.")]
Threads = Annotated[int | None, typer.Option(help="For the search. Default: the cores, up to 4.")]
Provider = Annotated[str | None, typer.Option(help="ONNX Runtime's, such as cuda. Default: cpu.")]
Layout = Enum("Layout", {name: name for name in ("yolo", "coco", "voc", "crops")})  # type: ignore[misc]
Split = Enum("Split", {"train": "train", "test": "test"})


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"tsrflow {version('tsrflow')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


@app.command()
def classify(
    paths: list[str],
    model: Model = None,
    threads: Threads = None,
    provider: Provider = None,
    as_json: AsJson = False,
) -> None:
    """Name the sign in each crop. PATHS are images, or folders of them."""
    from tsrflow.cli.classify import print_classes
    from tsrflow.cli.output import open_model

    print_classes(paths, open_model(model, threads, provider), as_json)


@app.command()
def detect(
    paths: Annotated[
        list[str] | None, typer.Argument(help="Photos, videos, folders, or rtsp and http URLs.")
    ] = None,
    camera: Annotated[
        int | None, typer.Option(min=0, help="Read this camera until Ctrl-C.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Draw the results into this folder.")] = None,
    save: Annotated[
        list[Layout] | None, typer.Option(help="Also write a data set to label. Repeatable.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace also what tsrflow did not write.")
    ] = False,
    model: Model = None,
    classes: Annotated[
        list[str] | None, typer.Option(help="Only these names, ids or codes, parted by commas.")
    ] = None,
    min_score: MinScore = None,
    min_size: MinSize = None,
    start: Annotated[str, typer.Option(help="Within each video: seconds, or H:MM:SS.")] = "0",
    end: Annotated[str | None, typer.Option(help="Likewise.")] = None,
    time_lapse: Annotated[
        bool, typer.Option("--time-lapse", help="Report a sign that one frame alone shows.")
    ] = False,
    gpx: Annotated[
        list[Path] | None, typer.Option(help="A GPS log, for signs.geojson. Repeatable.")
    ] = None,
    clock_offset: Annotated[
        str | None,
        typer.Option(help="How far the camera's clock is ahead of the log's: seconds, or H:MM:SS."),
    ] = None,
    recorded_at: Annotated[
        str | None, typer.Option(help="The video's start, such as 2026-05-04T14:30:00+02:00.")
    ] = None,
    reconnect: Annotated[
        float, typer.Option(min=0, help="For how many seconds to call a lost stream again.")
    ] = 30,
    threads: Threads = None,
    provider: Provider = None,
    as_json: AsJson = False,
) -> None:
    """Find and name the signs in photos, videos, streams or a camera's frames."""
    from tsrflow.cli.detect import Detect, threads_for
    from tsrflow.cli.output import open_model
    from tsrflow.cli.times import parse_moment, parse_offset, parse_seconds
    from tsrflow.core.process.progress import note
    from tsrflow.inference.inputs.base import Control
    from tsrflow.inference.outputs.folder import Wishes

    if bool(paths) == (camera is not None):
        raise InputError("Give photos, videos, folders or URLs, or else --camera N.")
    if (save or gpx) and not out:
        raise InputError(f"{'--save' if save else '--gpx'} writes into a folder. Give --out too.")
    if (clock_offset or recorded_at) and not gpx:
        raise InputError("--clock-offset and --recorded-at place signs on a log. Give --gpx too.")
    wishes = Wishes(
        list(dict.fromkeys(layout.value for layout in save or [])),
        gpx or [],
        parse_offset("--clock-offset", clock_offset or "0"),
        parse_moment("--recorded-at", recorded_at) if recorded_at else None,
        overwrite,
    )
    span = parse_seconds("--start", start), parse_seconds("--end", end) if end else None
    choices = classes or None, *span, time_lapse, wishes, Control(note, reconnect)
    recognizer = open_model(model, threads or threads_for(paths or [], camera, out), provider)
    Detect(recognizer, out, min_score, min_size, as_json, *choices).run(paths or [], camera)


@app.command()
def score(
    dataset: Path,
    model: Model = None,
    mapping: Annotated[
        Path | None, typer.Option(help="A CSV whose rows give a class of the set, and the model's.")
    ] = None,
    split: Annotated[Split | None, typer.Option(help="Default: all images.")] = None,
    min_score: MinScore = None,
    min_size: MinSize = None,
    as_json: AsJson = False,
) -> None:
    """Score a model on a labelled set (a folder or a zip) of any layout."""
    from tsrflow.cli.score import print_scores, score_dataset

    side = split.value if split else None
    print_scores(score_dataset(dataset, model, mapping, side, min_score, min_size), as_json)


@app.command()
def init(
    folder: Path,
    data: Annotated[
        Path | None, typer.Option(help="Your own data set, to train on it alone.")
    ] = None,
    drawings: Annotated[
        Path | None,
        typer.Option(help="SVG or PNG files named by class, or a folder for each, to train from."),
    ] = None,
    backgrounds: Annotated[
        Path | None, typer.Option(help="Photos of your roads, to put the drawn signs on.")
    ] = None,
) -> None:
    """Make a workspace: git, DVC, dvc.yaml, params.yaml and the flows."""
    from tsrflow.cli.init import init_workspace

    init_workspace(folder, data, drawings, backgrounds)


@app.command()
def export(
    name: str,
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    small: Annotated[bool, typer.Option("--small", help="Keep Flax's weights in 16 bits.")] = False,
) -> None:
    """Export one trained model or system to ONNX, or production/NAME."""
    from tsrflow.cli.export import export_model

    export_model(name, out, small)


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
    """Check params.yaml, and save it as UTF-8 if it is not."""
    from tsrflow.cli.params import check_params

    check_params(Path("params.yaml"))


@app.command()
def stage(name: str) -> None:
    """Run one stage of dvc.yaml, such as train@lenet_gabor. `dvc repro` calls this."""
    start_stage(name)


@app.command()
def results(as_json: AsJson = False) -> None:
    """Show the workspace's scores in a short table, each beside its paper's."""
    from tsrflow.cli.results import print_results

    print_results(as_json)


@app.command()
def record(
    names: Annotated[list[str] | None, typer.Argument(help="Default: all that are built.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only list outdated records.")] = False,
    pages: Annotated[bool, typer.Option("--pages", help="Only write the pages.")] = False,
    seeds: Annotated[bool, typer.Option("--seeds", help="Only add the sweeps' seeds.")] = False,
) -> None:
    """Record real-data scores in metrics/reference/, and write docs/results.md from them all."""
    from tsrflow.cli.record import add_seeds, check_records, record_results

    if sum(map(bool, (names, check, pages, seeds))) > 1:
        raise typer.BadParameter("Give only one of names, --check, --pages and --seeds.")
    if check:
        check_records()
    elif seeds:
        add_seeds()
    else:
        record_results(names or [], pages)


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


@app.command()
def clean(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Remove the experiments, versions and cached files of nights past retrain.keep_nights."""
    from tsrflow.cli.clean import clean_workspace

    clean_workspace(dry_run)
