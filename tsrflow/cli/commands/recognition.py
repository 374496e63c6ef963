"""The commands that run a model on pictures, videos or a labelled data set."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from tsrflow.cli.commands.options import AsJson, MinScore, MinSize, Model, Provider, Read, Threads
from tsrflow.core.errors import InputError

# The headings under which `tsrflow detect --help` lists its options.
_OUTPUT = "Output files"
_VIDEO = "Videos and streams"
_MAP = "Map of the signs"


class Layout(StrEnum):
    """The layouts in which `detect --save` can write a data set."""

    yolo = "yolo"
    coco = "coco"
    voc = "voc"
    crops = "crops"


class Split(StrEnum):
    """The splits of a data set. Only a workspace has one for validation."""

    train = "train"
    validation = "validation"
    test = "test"


def classify(
    paths: Annotated[
        list[str], typer.Argument(help="Images that each show one sign, or folders of such images.")
    ],
    model: Model = None,
    threads: Threads = None,
    provider: Provider = None,
    as_json: AsJson = False,
) -> None:
    """Classify images that are already cropped to one sign each."""
    from tsrflow.cli.classify import print_classes
    from tsrflow.cli.output import open_model

    print_classes(paths, open_model(model, threads, provider), as_json)


def detect(
    paths: Annotated[
        list[str] | None,
        typer.Argument(help="Photos, videos, folders of them, or rtsp:// and http(s):// URLs."),
    ] = None,
    camera: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="Read the camera with this number instead of files, until you press Ctrl-C.",
            rich_help_panel=_VIDEO,
        ),
    ] = None,
    resolution: Annotated[
        str | None,
        typer.Option(
            metavar="WIDTHxHEIGHT",
            help="The frame size to ask of --camera, such as 1280x720.",
            rich_help_panel=_VIDEO,
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="Write each input to this folder with its signs drawn on it. "
            "A video also gets a CSV file that lists its signs.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    save: Annotated[
        list[Layout] | None,
        typer.Option(
            help="Also write the detections to --out as a data set in this layout, for you to "
            "correct in a labelling tool. Repeat the option to get several layouts.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace files in --out even if tsrflow did not write them, or you edited them.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    model: Model = None,
    classes: Annotated[
        list[str] | None,
        typer.Option(
            help="Report only these classes. Give their names, ids or codes, separated by commas."
        ),
    ] = None,
    min_score: MinScore = None,
    min_size: MinSize = None,
    start: Annotated[
        str,
        typer.Option(
            help="Start at this time in each video, given in seconds or as H:MM:SS.",
            rich_help_panel=_VIDEO,
        ),
    ] = "0",
    end: Annotated[
        str | None,
        typer.Option(
            help="Stop at this time in each video, given in seconds or as H:MM:SS.",
            rich_help_panel=_VIDEO,
        ),
    ] = None,
    time_lapse: Annotated[
        bool,
        typer.Option(
            "--time-lapse",
            help="Treat the video as a time-lapse: report a sign even if only one frame shows it.",
            rich_help_panel=_VIDEO,
        ),
    ] = False,
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="SECONDS",
            help="The real time between the frames of a time-lapse, which its map needs.",
            rich_help_panel=_MAP,
        ),
    ] = None,
    locate: Annotated[
        bool,
        typer.Option(
            "--locate",
            help="Put each sign where it stands, and not where the camera was. "
            "All passes of one sign become one point.",
            rich_help_panel=_MAP,
        ),
    ] = False,
    fov: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES",
            help="The camera's horizontal field of view, for --locate.",
            rich_help_panel=_MAP,
        ),
    ] = None,
    gpx: Annotated[
        list[Path] | None,
        typer.Option(
            help="A GPS log in GPX format, used to give the signs positions in signs.geojson. "
            "Repeat the option for several logs.",
            rich_help_panel=_MAP,
        ),
    ] = None,
    clock_offset: Annotated[
        str | None,
        typer.Option(
            help="How far the camera's clock is ahead of the GPS log's, in seconds or as H:MM:SS.",
            rich_help_panel=_MAP,
        ),
    ] = None,
    recorded_at: Annotated[
        str | None,
        typer.Option(
            help="When the video started, such as 2026-05-04T14:30:00+02:00. "
            "Use this if the time in the video's metadata is missing or wrong.",
            rich_help_panel=_MAP,
        ),
    ] = None,
    reconnect: Annotated[
        float,
        typer.Option(
            min=0,
            help="For how many seconds to keep trying to reconnect to a stream that was lost.",
            rich_help_panel=_VIDEO,
        ),
    ] = 30,
    threads: Threads = None,
    provider: Provider = None,
    as_json: AsJson = False,
) -> None:
    """Detect and classify the signs in photos, videos, network streams or a camera's frames."""
    from tsrflow.cli.detect import DetectOptions, detect_inputs, run_detect
    from tsrflow.cli.detect_threads import plan_threads
    from tsrflow.cli.output import open_model
    from tsrflow.cli.sizes import parse_size
    from tsrflow.cli.times import parse_interval, parse_moment, parse_offset, parse_seconds
    from tsrflow.inference.loading.folders import find_model
    from tsrflow.inference.outputs.folder import OutputOptions
    from tsrflow.inference.outputs.placing import MapOptions
    from tsrflow.inference.tracking.shots import JUMP_SECONDS

    paths = paths or []
    if bool(paths) == (camera is not None):
        raise InputError("Give photos, videos, folders or URLs, or else --camera N, but not both.")
    if resolution and camera is None:
        raise InputError("--resolution sets the frame size of a camera. Give --camera N too.")
    for flag, is_given in {"--save": save, "--gpx": gpx, "--locate": locate}.items():
        if is_given and not out:
            raise InputError(f"{flag} writes into a folder. Give --out too.")
    if fov is not None and not locate:
        raise InputError("--fov is used to work out where signs stand. Give --locate too.")
    if (clock_offset or recorded_at) and not gpx:
        raise InputError(
            "--clock-offset and --recorded-at align the camera with a GPS log. Give --gpx too."
        )
    frame_interval = None if interval is None else parse_interval("--interval", interval)
    map_options = MapOptions(
        gpx=gpx or [],
        clock_offset=parse_offset("--clock-offset", clock_offset or "0"),
        recorded_at=parse_moment("--recorded-at", recorded_at) if recorded_at else None,
        time_lapse=time_lapse,
        interval=frame_interval,
        locate=locate,
        fov=fov,
    )
    output = OutputOptions(
        layouts=list(dict.fromkeys(layout.value for layout in save or [])),
        map=map_options,
        overwrite=overwrite,
    )
    options = DetectOptions(
        out=out,
        min_score=min_score,
        min_size=min_size,
        classes=classes or None,
        start=parse_seconds("--start", start),
        end=parse_seconds("--end", end) if end else None,
        time_lapse=time_lapse or (frame_interval or 0) >= JUMP_SECONDS,
        reconnect_seconds=reconnect,
        resolution=parse_size("--resolution", resolution) if resolution else None,
        as_json=as_json,
        suggests_world=model is None and not classes,
        output=output,
    )
    model_folder = find_model(model)
    inputs = detect_inputs(paths, camera, options)
    plan = plan_threads(inputs, model_folder, threads, has_out=out is not None)
    run_detect(open_model(model, plan.per_network, provider), inputs, options, plan.searches)


def score(
    dataset: Annotated[
        Path | None,
        typer.Argument(
            help="A labelled data set in any layout, as a folder or a zip file. In a workspace, it "
            "may be a data set's name, and the default is the one that the model was trained on."
        ),
    ] = None,
    model: Model = None,
    mapping: Annotated[
        Path | None,
        typer.Option(
            help="A CSV file in which each row pairs a class of the data set with a class of the "
            "model. Other classes are paired by name or by code."
        ),
    ] = None,
    write_mapping: Annotated[
        Path | None,
        typer.Option(
            help="Write a file for --mapping, with the pairs of classes that the model's answers "
            "suggest."
        ),
    ] = None,
    split: Annotated[
        Split | None,
        typer.Option(
            help="Score only this split: the workspace's if the data set is one of its own, and "
            "otherwise the one that the files name. The default is all images."
        ),
    ] = None,
    read: Read = None,
    min_score: MinScore = None,
    min_size: MinSize = None,
    as_json: AsJson = False,
) -> None:
    """Score a model on a labelled data set. This needs no workspace."""
    from tsrflow.cli.score import print_scores, score_dataset
    from tsrflow.core.params.reading import parse_read_options

    scores = score_dataset(
        dataset,
        model,
        mapping,
        split=split.value if split else None,
        min_score=min_score,
        min_size=min_size,
        options=parse_read_options(read),
        write_mapping=write_mapping,
    )
    print_scores(scores, as_json)


def serve(
    model: Model = None,
    host: Annotated[
        str,
        typer.Option(help="The address to listen on. Give 0.0.0.0 to let other machines connect."),
    ] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The port to listen on, or 0 for any free one.")
    ] = 8000,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many images to work on at a time. The default is one per core, up to four.",
        ),
    ] = None,
    provider: Provider = None,
) -> None:
    """Serve a model over HTTP, and follow its promotions and rollbacks."""
    from tsrflow.cli.serve import run_server

    run_server(model, host, port, workers, provider)
