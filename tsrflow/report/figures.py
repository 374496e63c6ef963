"""Plots and pictures for the report, each as a data URL."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from tsrflow.core.imaging.images import encode

Series = Mapping[str, tuple[Any, Any]]  # by name: x and y values
_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # or a class named $x$ would be typeset
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "tsrflow",
}
_COLOURS = matplotlib.colormaps["tab10"].colors
_MAX_NAMED_TICKS, _MAX_NAME = 64, 28

matplotlib.rcParams.update(_STYLE)


def picture(pixels: np.ndarray) -> str:
    return f"data:image/png;base64,{base64.b64encode(encode(pixels, '.png')).decode()}"


def _axes(width: float = 5.6, height: float = 3.6, **settings: Any) -> Any:
    return Figure((width, height), layout="constrained").add_subplot(**settings)


def _url(axes: Any) -> str:
    with io.BytesIO() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes.figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
        return f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"


def _styles() -> Iterator[dict[str, Any]]:
    while True:
        for line, marker in (("-", "o"), ("--", "s"), (":", "^")):
            yield from (
                {"color": colour, "linestyle": line, "marker": marker} for colour in _COLOURS
            )


def _scores_url(axes: Any) -> str:
    low, high = axes.get_ylim()  # around a single point, these reach far past 100 %
    axes.set_ylim(low, min(high, 100 + (100 - low) / 20))
    axes.grid(alpha=0.25)
    axes.figure.legend(loc="outside right upper")
    return _url(axes)


def lines(series: Series, x: str, y: str, **settings: Any) -> str:
    axes = _axes(xlabel=x, ylabel=y, **settings)
    for (name, values), style in zip(series.items(), _styles(), strict=False):
        axes.plot(*values, label=name, markersize=2.5 * (len(values[0]) < 30), **style)
    if x == "epoch":
        axes.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True, min_n_ticks=1))
    return _scores_url(axes)


def points(series: Series, x: str, y: str) -> str:
    axes = _axes(xlabel=x, ylabel=y, xscale="log")
    for (name, values), style in zip(series.items(), _styles(), strict=False):
        axes.plot(*values, label=name, **style | {"linestyle": ""})
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    return _scores_url(axes)


def _name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    if len(names) <= _MAX_NAMED_TICKS:
        short = ["".join(filter(str.isprintable, name))[:_MAX_NAME] for name in names]
        axis.set_ticks(range(len(names)), short, fontsize=7, **style)


def confusion(counts: np.ndarray, names: Sequence[str]) -> str:
    """The last column is for no known sign. Colours follow the root, so rare errors show."""
    side = float(np.clip(2.5 + len(names) / 7, 4, 10))
    axes = _axes(side + 0.8, side, xlabel="answer", ylabel="true class")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    norm = matplotlib.colors.PowerNorm(0.5, 0, 1)
    image = axes.imshow(shares, cmap="Blues", norm=norm, interpolation="none")
    axes.figure.colorbar(image, shrink=0.5, label="share of the true class")
    _name_ticks(axes.xaxis, [*names, "no known sign"], rotation=90)
    _name_ticks(axes.yaxis, names)
    return _url(axes)


def class_counts(before: np.ndarray, after: np.ndarray, names: Sequence[str]) -> str:
    axes = _axes(float(np.clip(3 + len(names) / 5, 5.6, 11)), ylabel="training images")
    edges = np.arange(len(names) + 1) - 0.5
    axes.stairs(before, edges, fill=True, color=_COLOURS[0], alpha=0.6, label="as collected")
    axes.stairs(after, edges, baseline=None, color=_COLOURS[1], linewidth=2, label="in one epoch")
    _name_ticks(axes.xaxis, names, rotation=90)
    axes.figure.legend(loc="outside upper right", ncols=2)
    return _url(axes)


def track_distances(distances: np.ndarray, starts: np.ndarray) -> str:
    axes = _axes(11, 2.4, xlabel="training image, in filming order", ylabel="log distance")
    axes.plot(distances, linewidth=0.8, label="distance from the image before")
    axes.plot(starts, distances[starts], "o", markersize=4, label="a new track is detected")
    axes.figure.legend(loc="outside upper right", ncols=2)
    return _url(axes)
