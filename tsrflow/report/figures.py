"""Plots for the report. Each is returned as a data URL, so the page stands alone."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from tsrflow.core.page import data_url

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
# A curve with this many points or more gets no markers.
_DENSE_CURVE = 30
_LEGEND_ROW_INCHES = 0.19

matplotlib.rcParams.update(_STYLE)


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


def track_distances(distances: np.ndarray, starts: np.ndarray) -> str:
    """Plot the distances between consecutive images, and mark the indices where tracks start."""
    axes = _new_axes(11, 2.4, xlabel="training image, in filming order", ylabel="log distance")
    axes.plot(distances, linewidth=0.8, label="distance from the previous image")
    axes.plot(starts, distances[starts], "o", markersize=4, label="start of a detected track")
    axes.figure.legend(loc="outside upper right", ncols=2)
    return _svg_url(axes)


def _new_axes(width: float = 4.2, height: float = 2.9, **settings: Any) -> Any:
    return Figure((width, height), layout="constrained").add_subplot(**settings)


def _line_styles() -> Iterator[dict[str, Any]]:
    """Go through the colours, and then through them again with another line and marker."""
    for line, marker in itertools.cycle([("-", "o"), ("--", "s"), (":", "^")]):
        for colour in _COLOURS:
            yield {"color": colour, "linestyle": line, "marker": marker}


def _finish_score_plot(axes: Any) -> str:
    # Around a single point, Matplotlib's own limits reach far past 100 %.
    low, high = axes.get_ylim()
    axes.set_ylim(low, min(high, 100 + (100 - low) / 20))
    axes.grid(alpha=0.25)
    # The legend lies below, so that the plot can be read on a narrow screen.
    legend_rows = math.ceil(len(axes.lines) / 2)
    axes.figure.set_figheight(axes.figure.get_figheight() + legend_rows * _LEGEND_ROW_INCHES)
    axes.figure.legend(loc="outside lower center", ncols=2)
    return _svg_url(axes)


def _svg_url(axes: Any) -> str:
    with io.BytesIO() as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        axes.figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
        return data_url("image/svg+xml", file.getvalue())
