"""Bars as a matplotlib figure."""

from __future__ import annotations

import math
import textwrap
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kakuritu.errors import import_extra

Array: TypeAlias = NDArray[np.float64]


class Categories(NamedTuple):
    labels: list[str]
    probabilities: list[float]
    errors: list[float]  # NaN if unknown.
    notes: list[str]


class Histogram(NamedTuple):
    edges: Array
    probabilities: Any
    errors: Array
    is_whole: bool
    notes: list[str]


Chart: TypeAlias = Categories | Histogram


def plot(chart: Chart, ax: Any = None) -> Any:
    """Returns the axes."""
    if ax is not None and not hasattr(ax, "barh"):
        raise TypeError(f"plot() takes one matplotlib Axes, or None for a new figure, not {ax!r}.")
    pyplot = import_extra("matplotlib.pyplot", "plot", "Table.plot")
    if ax is None:
        _, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
    if isinstance(chart, Histogram):
        _histogram(chart, ax)
    else:
        _categories(chart, ax)
    if lines := [textwrap.fill(note, 56) for note in chart.notes if note]:
        # Below the label and not in it, so that a label of the user's own does not hide them.
        ax.annotate(
            "\n".join(lines),
            (0.5, 0),
            (0, -3),
            xycoords=ax.xaxis.label,
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="small",
        )
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _categories(chart: Categories, ax: Any) -> None:
    places = range(len(chart.labels))
    ax.barh(places, chart.probabilities, **_error_bars(ax, "xerr", chart.errors))
    ax.set_yticks(places, chart.labels, parse_math=False, usetex=False)
    ax.yaxis.set_inverted(True)
    ax.set_xlim(left=0)
    ax.set_xlabel("probability")


def _histogram(chart: Histogram, ax: Any) -> None:
    widths = np.diff(chart.edges)
    each = chart.is_whole and widths[0] == 1
    ax.bar(
        chart.edges[:-1] + widths / 2,
        chart.probabilities / widths,
        widths * (0.8 if each else 1),
        **_error_bars(ax, "yerr", (chart.errors / widths).tolist()),
    )
    if chart.is_whole:
        ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=0)
    ax.set_xlabel("outcome")
    ax.set_ylabel("probability" if each else "probability density")


def _error_bars(ax: Any, direction: str, errors: list[float]) -> dict[str, Any]:
    if any(map(math.isnan, errors)):
        return {}
    style = {"ecolor": ax.xaxis.label.get_color(), "elinewidth": 1}  # Follows a dark style too.
    return {direction: errors, "error_kw": style}
