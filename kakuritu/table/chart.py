"""What to plot of a table, as plain bars."""

from __future__ import annotations

import math

import numpy as np

from kakuritu.display import text
from kakuritu.display.plot import Categories, Chart, Histogram
from kakuritu.table import sheet
from kakuritu.table.survey import MAX_ROWS, Array, Contents, Survey, as_floats

_LABEL = 32
_MAX_BINS = 60
_TAIL = 0.0005  # The probability at each end that a histogram may leave out without a note.
_EXACT_FLOATS = 2**52


def chart_of(table: Contents) -> Chart:
    """Bars for categories and for whole numbers, a histogram for many numbers."""
    survey = Survey(table)
    chart = (_numbers(survey) if survey.numeric else None) or _categories(survey)
    chart.notes.append(sheet.warning(table))
    return chart


def _categories(survey: Survey) -> Categories:
    rows, rest = survey.likeliest(MAX_ROWS)
    if survey.kinds == {str}:
        labels = [text.line(row.value, _LABEL) for row in rows]
    else:
        labels = [text.label(row.value, _LABEL) for row in rows]
    notes = [sheet.left_out(len(survey.keys) - len(rows), rest)] if rest else []
    heights, errors = [float(row.probability) for row in rows], [row.stderr for row in rows]
    return Categories(labels, heights, errors, notes)


def _numbers(survey: Survey) -> Histogram | None:
    """On a number line. None means that these numbers are better shown as categories."""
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
    notes = []
    beyond = finite & ~shown
    if p[beyond].sum() > 2 * _TAIL:
        notes.append(sheet.left_out(int(beyond.sum()), float(p[beyond].sum())))
    if not finite.all():
        notes.append(sheet.not_finite(int((~finite).sum()), p[~finite].sum()))
    return Histogram(edges, heights, errors, survey.whole, notes)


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
