"""Plots and pictures for the report. Each is returned as a data URL, so the page stands alone."""

import base64
import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from tsrflow.core.imaging.images import encode

# The x values and the y values of each curve, by its name in the legend.
Series = Mapping[str, tuple[Any, Any]]

_STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # otherwise a class named $x$ would be typeset
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, as the browser has fonts for every script
    "svg.hashsalt": "tsrflow",  # the same plot gets the same bytes
}
_COLOURS = matplotlib.colormaps["tab10"].colors
# An axis with more classes than this shows their numbers, as the names would overlap.
_MAX_NAMED_TICKS = 64
_MAX_NAME_LENGTH = 28
# A curve with this many points or more gets no markers.
_DENSE_CURVE = 30

matplotlib.rcParams.update(_STYLE)


def picture(pixels: np.ndarray) -> str:
    """Encode an RGB image, (height, width, 3) uint8."""
    return _data_url("image/png", encode(pixels, ".png"))


def lines(series: Series, x: str, y: str, **axes_settings: Any) -> str:
    """Plot scores as curves. `x` and `y` label the axes, and Matplotlib gets the other settings."""
    axes = _new_axes(xlabel=x, ylabel=y, **axes_settings)
    for (name, (xs, ys)), style in zip(series.items(), _line_styles(), strict=False):
        marker_size = 2.5 if len(xs) < _DENSE_CURVE else 0
        axes.plot(xs, ys, label=name, markersize=marker_size, **style)
    if x == "epoch":
        axes.xaxis.set_major_locator(matplotlib.ticker.MaxNLocator(integer=True, min_n_ticks=1))
    return _finish_score_plot(axes)


def points(series: Series, x: str, y: str) -> str:
    """Plot scores as points over a logarithmic axis. `x` and `y` label the axes."""
    axes = _new_axes(xlabel=x, ylabel=y, xscale="log")
    for (name, (xs, ys)), style in zip(series.items(), _line_styles(), strict=False):
        axes.plot(xs, ys, label=name, **style | {"linestyle": ""})
    axes.xaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    return _finish_score_plot(axes)


def confusion(counts: np.ndarray, names: Sequence[str]) -> str:
    """Plot a confusion matrix, (C, C + 1), whose last column is "no known sign"."""
    inches = float(np.clip(2.5 + len(names) / 7, 4, 10))
    axes = _new_axes(inches + 0.8, inches, xlabel="predicted class", ylabel="true class")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # The colours follow the square root of the share, so that rare errors are visible.
    norm = matplotlib.colors.PowerNorm(0.5, 0, 1)
    image = axes.imshow(shares, cmap="Blues", norm=norm, interpolation="none")
    axes.figure.colorbar(image, shrink=0.5, label="share of the true class")
    _name_ticks(axes.xaxis, [*names, "no known sign"], rotation=90)
    _name_ticks(axes.yaxis, names)
    return _svg_url(axes)


def class_counts(before: np.ndarray, after: np.ndarray, names: Sequence[str]) -> str:
    """Plot the number of training images per class, (C,), before and after balancing."""
    axes = _new_axes(float(np.clip(3 + len(names) / 5, 5.6, 11)), ylabel="training images")
    edges = np.arange(len(names) + 1) - 0.5
    axes.stairs(before, edges, fill=True, color=_COLOURS[0], alpha=0.6, label="as collected")
    axes.stairs(after, edges, baseline=None, color=_COLOURS[1], linewidth=2, label="in one epoch")
    _name_ticks(axes.xaxis, names, rotation=90)
    axes.figure.legend(loc="outside upper right", ncols=2)
    return _svg_url(axes)


def track_distances(distances: np.ndarray, starts: np.ndarray) -> str:
    """Plot the distances between consecutive images, and mark the indices where tracks start."""
    axes = _new_axes(11, 2.4, xlabel="training image, in filming order", ylabel="log distance")
    axes.plot(distances, linewidth=0.8, label="distance from the previous image")
    axes.plot(starts, distances[starts], "o", markersize=4, label="start of a detected track")
    axes.figure.legend(loc="outside upper right", ncols=2)
    return _svg_url(axes)


def _new_axes(width: float = 5.6, height: float = 3.6, **settings: Any) -> Any:
    return Figure((width, height), layout="constrained").add_subplot(**settings)


def _line_styles() -> Iterator[dict[str, Any]]:
    """Go through the colours, and then through them again with another line and marker."""
    for line, marker in itertools.cycle([("-", "o"), ("--", "s"), (":", "^")]):
        for colour in _COLOURS:
            yield {"color": colour, "linestyle": line, "marker": marker}


def _name_ticks(axis: Any, names: Sequence[str], **style: Any) -> None:
    if len(names) <= _MAX_NAMED_TICKS:
        short = ["".join(filter(str.isprintable, name))[:_MAX_NAME_LENGTH] for name in names]
        axis.set_ticks(range(len(names)), short, fontsize=7, **style)


def _finish_score_plot(axes: Any) -> str:
    # Around a single point, Matplotlib's own limits reach far past 100 %.
    low, high = axes.get_ylim()
    axes.set_ylim(low, min(high, 100 + (100 - low) / 20))
    axes.grid(alpha=0.25)
    axes.figure.legend(loc="outside right upper")
    return _svg_url(axes)


def _svg_url(axes: Any) -> str:
    with io.BytesIO() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        axes.figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return _data_url("image/svg+xml", file.getvalue())


def _data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
