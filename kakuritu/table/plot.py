"""A table as a matplotlib figure."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np

from kakuritu.errors import import_extra
from kakuritu.table import display, text
from kakuritu.table.survey import MAX_ROWS, Array, Survey, as_floats
from kakuritu.table.table import Table

_LABEL = 32
_MAX_BINS = 60
_TAIL = 0.0005  # The probability at each end that a histogram may leave out without a note.
_EXACT_FLOATS = 2**52


def plot(table: Table[Any], ax: Any = None) -> Any:
    """Bars for categories and for whole numbers, a histogram for many numbers. Returns the axes."""
    if ax is not None and not hasattr(ax, "barh"):
        raise TypeError(f"plot() takes one matplotlib Axes, or None for a new figure, not {ax!r}.")
    pyplot = import_extra("matplotlib.pyplot", "plot", "Table.plot")
    table._require_evidence()
    if ax is None:
        _, ax = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
    survey = Survey(table)
    notes = _numbers(survey, ax) if survey.numeric else None
    if notes is None:
        notes = _categories(survey, ax)
    if lines := [textwrap.fill(note, 56) for note in [*notes, display.warning(table)] if note]:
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


def _categories(survey: Survey, ax: Any) -> list[str]:
    rows, rest = survey.likeliest(MAX_ROWS)
    if survey.kinds == {str}:
        labels = [text.line(row.value, _LABEL) for row in rows]
    else:
        labels = [text.label(row.value, _LABEL) for row in rows]
    places = range(len(rows))
    errors = _error_bars(ax, "xerr", [row.stderr for row in rows])
    ax.barh(places, [float(row.probability) for row in rows], **errors)
    ax.set_yticks(places, labels, parse_math=False, usetex=False)
    ax.yaxis.set_inverted(True)
    ax.set_xlim(left=0)
    ax.set_xlabel("probability")
    return [display.left_out(len(survey.keys) - len(rows), rest)] if rest else []


def _numbers(survey: Survey, ax: Any) -> list[str] | None:
    """Draw on a number line. None means that these numbers are better shown as categories."""
    x, p = as_floats(survey.values), survey.probabilities
    finite = np.isfinite(x)
    few = len(x) <= MAX_ROWS
    if not finite.any() or np.abs(x[finite]).max() > (_EXACT_FLOATS if survey.whole else 1e300):
        return None
    low, high = x[finite].min(), x[finite].max()
    if low == high or (few and not (survey.whole and finite.all() and high - low < _MAX_BINS)):
        return None
    edges = _edges(x[finite], p[finite], survey.whole)
    widths = np.diff(edges)
    if not (widths > 1e-300).all():
        return None
    shown = finite & (x >= edges[0]) & (x <= edges[-1])
    bins = len(edges) - 1
    # Bin number `bins` takes all that is not shown, which still counts in the probabilities.
    which = np.where(shown, np.searchsorted(edges[1:-1], x, side="right"), bins)
    heights = np.bincount(which, p, bins + 1)[:bins]
    errors = np.full(bins, math.nan)
    if survey.sampling is not None:
        binned = survey.sampling.regroup(dict(zip(survey.keys, which.tolist(), strict=True)))
        errors = np.array([binned.error(number) for number in range(bins)])
    each = survey.whole and widths[0] == 1
    ax.bar(
        edges[:-1] + widths / 2,
        heights / widths,
        widths * (0.8 if each else 1),
        **_error_bars(ax, "yerr", (errors / widths).tolist()),
    )
    if survey.whole:
        ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=0)
    ax.set_xlabel("outcome")
    ax.set_ylabel("probability" if each else "probability density")
    notes = []
    beyond = finite & ~shown
    if p[beyond].sum() > 2 * _TAIL:
        notes.append(display.left_out(int(beyond.sum()), float(p[beyond].sum())))
    if not finite.all():
        notes.append(display.not_finite(int((~finite).sum()), p[~finite].sum()))
    return notes


def _edges(x: Array, p: Array, whole: bool) -> Array:
    """The edges of the bins."""
    order = np.argsort(x)
    x, p = x[order], p[order] / p.sum()
    low, first, third, high = x[np.searchsorted(np.cumsum(p), [_TAIL, 0.25, 0.75, 1 - _TAIL])]
    # Importance sampling leaves light outcomes far from the rest, which would squeeze the picture.
    if low == high or high - low > (x[-1] - x[0]) * 0.7 or (whole and x[-1] - x[0] < _MAX_BINS):
        low, high = x[0], x[-1]
    if third > first:  # So would a heavy tail.
        reach = max(10 * (third - first), _MAX_BINS * whole)
        low, high = max(low, first - reach), min(high, third + reach)
    if whole:
        step = math.ceil((high - low + 1) / _MAX_BINS)
        return np.arange(low, high + step + 1, step, dtype=float) - 0.5
    inside = x[(x >= low) & (x <= high)]
    gaps = np.diff(inside)
    if len(gaps) and gaps.min() > 0 and gaps.max() < gaps.min() * 1.001:
        # A grid. Bins that held unequal numbers of its points would show a false ripple.
        points = math.ceil(len(inside) / _MAX_BINS)
        steps = np.arange(math.ceil(len(inside) / points) + 1) * points - 0.5
        edges = inside[0] + gaps.mean() * steps
    else:
        effective = 1 / float((p[p > 1e-100] ** 2).sum())
        edges = np.linspace(low, high, min(max(round(2 * effective ** (1 / 3)), 10), _MAX_BINS) + 1)
    return np.asarray(edges, float)


def _error_bars(ax: Any, direction: str, errors: list[float]) -> dict[str, Any]:
    if any(map(math.isnan, errors)):
        return {}
    style = {"ecolor": ax.xaxis.label.get_color(), "elinewidth": 1}  # Follows a dark style too.
    return {direction: errors, "error_kw": style}
