"""Bars and cells as a matplotlib figure."""

from __future__ import annotations

import math
import textwrap
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kakuritu.errors import brief, import_extra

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


class Axis(NamedTuple):
    name: str
    edges: Array
    labels: list[str] | None  # None on a number line.
    is_whole: bool


class HeatMap(NamedTuple):
    across: Axis
    down: Axis
    probabilities: Array  # With a row for each place on `down`.
    notes: list[str]


class Panel(NamedTuple):
    charts: dict[str, Categories | Histogram]
    notes: list[str]


Chart: TypeAlias = Categories | Histogram | HeatMap | Panel

_PLAIN_TEXT = {"parse_math": False, "usetex": False}
_WRITTEN = 8  # Cells along a side. With no more, each shows its probability.


def plot(chart: Chart, ax: Any = None) -> Any:
    """Returns the axes."""
    if ax is not None and not hasattr(ax, "barh"):
        raise TypeError(
            f"plot() takes one matplotlib Axes, or None for a new figure, not {brief(ax)}."
        )
    pyplot = import_extra("matplotlib.pyplot", "plot", "Table.plot")
    if ax is None:
        rows, columns = _grid(chart) if isinstance(chart, Panel) else (0, 0)
        size = (3.2 * columns, 0.3 + 2.2 * rows) if rows else (6, 3.6)
        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    _draw(chart, ax)
    return ax


def _draw(chart: Chart, ax: Any, room: int = 56) -> None:
    if isinstance(chart, Panel):
        return _panel(chart, ax)
    if isinstance(chart, HeatMap):
        _heat_map(chart, ax)
    elif isinstance(chart, Histogram):
        _histogram(chart, ax)
    else:
        _categories(chart, ax)
    if lines := [textwrap.fill(note, room) for note in chart.notes if note]:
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


def _grid(panel: Panel) -> tuple[int, int]:
    columns = 2 if len(panel.charts) == 4 else 3 if len(panel.charts) <= 9 else 4
    return math.ceil(len(panel.charts) / columns), columns


def _panel(panel: Panel, host: Any) -> None:
    """The host keeps only its title. The last chart carries the notes."""
    (rows, columns), place = _grid(panel), host.get_subplotspec()
    grid = place and place.subgridspec(rows, columns)
    host.set_axis_off()
    for number, (name, chart) in enumerate(panel.charts.items()):
        row, column = divmod(number, columns)
        if grid is None:
            corner = (column + 0.25) / columns, (rows - row - 0.75) / rows
            ax = host.inset_axes((*corner, 0.7 / columns, 0.6 / rows))
        else:
            ax = host.figure.add_subplot(grid[row, column])
        if number == len(panel.charts) - 1:
            chart = chart._replace(notes=[*chart.notes, *panel.notes])
        _draw(chart, ax, 36)
        label = ax.set_xlabel if isinstance(chart, Histogram) else ax.set_ylabel
        label(name, **_PLAIN_TEXT)


def _heat_map(chart: HeatMap, ax: Any) -> None:
    across, down, cells = chart.across, chart.down, chart.probabilities
    areas = np.outer(np.diff(down.edges), np.diff(across.edges))
    mesh = ax.pcolormesh(across.edges, down.edges, cells / areas, cmap="Blues", vmin=0)
    is_discrete = across.is_whole and down.is_whole and (areas == 1).all()
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label("probability" if is_discrete else "probability density")
    for axis, drawn in (across, ax.xaxis), (down, ax.yaxis):
        drawn.set_label_text(axis.name, **_PLAIN_TEXT)
        if axis.labels is not None:
            drawn.set_ticks(range(len(axis.labels)), axis.labels, **_PLAIN_TEXT)
        elif axis.is_whole:
            drawn.get_major_locator().set_params(integer=True)
    if across.labels and len(across.labels) * max(map(len, across.labels)) > 44:
        for label in ax.get_xticklabels():
            label.set(rotation=45, ha="right", rotation_mode="anchor")
    has_room = is_discrete and max(cells.shape) <= _WRITTEN
    for (row, column), p in np.ndenumerate(cells) if has_room else ():
        place = across.edges[column] + 0.5, down.edges[row] + 0.5
        colour = "white" if p > 0.6 * cells.max() else "black"
        figure = f"{p:.3f}" if p >= 0.0005 else "<0.001" if p else ""
        ax.text(*place, figure, ha="center", va="center", color=colour, fontsize="small")


def _categories(chart: Categories, ax: Any) -> None:
    places = range(len(chart.labels))
    ax.barh(places, chart.probabilities, **_error_bars(ax, "xerr", chart.errors))
    ax.set_yticks(places, chart.labels, **_PLAIN_TEXT)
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
