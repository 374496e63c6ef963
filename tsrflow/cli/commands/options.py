"""The options that several commands share."""

from typing import Annotated

import typer

AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON object per line instead of text.")
]
Read = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="Settle what the data set's files leave open, as in `--read layout=coco`. The keys "
        "are layout, exclude, columns, bbox_format, class_folder, splits and encoding. Repeat the "
        "option to give several.",
    ),
]
Model = Annotated[
    str | None,
    typer.Option(
        help="The model to run: a shipped system such as `world`, the name of a model in this "
        "workspace, or a model's folder. The default is `realtime`, which knows 43 German signs."
    ),
]
MinScore = Annotated[
    float | None,
    typer.Option(
        help="Ignore detections that score below this value, which lies between 0 and 1. "
        "The default is the threshold that was calibrated for the model."
    ),
]
MinSize = Annotated[
    int | None,
    typer.Option(
        min=8,
        help="The size of the smallest sign to look for, in pixels. "
        "Values above 16 make the search faster.",
    ),
]
Threads = Annotated[
    int | None,
    typer.Option(
        help="How many threads run the networks. The default is one per core, up to four."
    ),
]
Provider = Annotated[
    str | None,
    typer.Option(
        help="The ONNX Runtime execution provider to use, such as `cuda`. The default is `cpu`."
    ),
]
