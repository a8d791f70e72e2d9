"""What to plot of a table, as plain bars and cells."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from kakuritu.display import text
from kakuritu.display.plot import Axis, Categories, Chart, HeatMap, Histogram, Panel
from kakuritu.table import sheet
from kakuritu.table.parts import is_record, leaves_of
from kakuritu.table.survey import MAX_ROWS, Array, Contents, Survey, as_floats

_LABEL = 32
_MAX_BINS, _MAX_CELLS, _MAX_PANELS = 60, 40, 12
_MUCH = 0.1  # Outcomes that are left out get a bar together, if they have this probability.
_TAIL = 0.0005  # The probability at each end that a histogram may leave out without a note.
_EXACT_FLOATS = 2**52


def chart_of(table: Contents) -> Chart:
    """A heat map for two parts, and a panel of marginals for more."""
    survey = Survey(table)
    has_parts = is_record(survey.values[0]) or len(survey.values) > MAX_ROWS
    parts, size = leaves_of(survey.values, _MAX_PANELS) if has_parts else ({}, 1)
    chart: Chart
    if size == 2:
        chart = _heat_map(survey, parts)
    elif size > 2:
        cut = [f"the first {len(parts)} of {size:,} parts"] * (size > len(parts))
        chart = Panel({name: _bars(survey.of(column)[0]) for name, column in parts.items()}, cut)
    else:
        chart = _bars(survey.of(*parts.values())[0] if parts and "" not in parts else survey)
    chart.notes.append(sheet.warning(table))
    return chart


def _bars(survey: Survey) -> Categories | Histogram:
    """For categories and for whole numbers, or a histogram for many numbers."""
    return (_numbers(survey) if survey.numeric else None) or _categories(survey)


def _labels(values: list[Any]) -> list[str]:
    is_text = all(type(value) is str for value in values)
    found = [text.line(x, _LABEL) for x in values] if is_text else []
    if all(isinstance(value, float) for value in values):
        found = [f"{value:.6g}" for value in values]
    if len(set(found)) < len(values):
        found = text.labels(values, _LABEL)
    rows = [[label] for label in found]
    text.number_repeats(rows)
    return [label for (label,) in rows]


def _categories(survey: Survey) -> Categories:
    rows, rest = survey.likeliest(MAX_ROWS)
    labels, notes = _labels([row.value for row in rows]), []
    heights, errors = [float(row.probability) for row in rows], [row.stderr for row in rows]
    if rest > _MUCH:
        labels.append(_others(len(survey.keys) - len(rows)))
        heights.append(float(rest))
        errors.append(0 * errors[0])
    elif rest:
        notes.append(sheet.left_out(len(survey.keys) - len(rows), rest))
    return Categories(labels, heights, errors, notes)


def _others(count: int) -> str:
    return f"({text.count(count, 'other')})"


def _heat_map(survey: Survey, parts: dict[str, list[Any]]) -> HeatMap:
    (down, rows), (across, columns) = (_axis(survey, *part) for part in reversed(parts.items()))
    shown = (rows >= 0) & (columns >= 0)
    cells = np.zeros((len(down.edges) - 1, len(across.edges) - 1))
    np.add.at(cells, (rows[shown], columns[shown]), survey.probabilities[shown])
    rest = float(survey.probabilities[~shown].sum())
    notes = [sheet.left_out(int((~shown).sum()), rest)] if rest > 4 * _TAIL else []
    return HeatMap(across, down, cells, notes)


def _axis(whole: Survey, name: str, column: list[Any]) -> tuple[Axis, Any]:
    """And each outcome's place along it, or -1."""
    survey, places = whole.of(column)
    bars = _numbers(survey, _MAX_CELLS) if survey.numeric else None
    if bars is not None and len(bars.edges) <= 4 * len(survey.keys) + 1:  # Or most would be empty.
        x, edges = as_floats(survey.values), bars.edges
        inside = (x >= edges[0]) & (x <= edges[-1])
        which = np.where(inside, np.searchsorted(edges[1:-1], x, side="right"), -1)
        return Axis(name, edges, None, bars.is_whole), which[places]
    kept = np.argsort(-survey.logs, kind="stable")[:MAX_ROWS].tolist()
    with contextlib.suppress(TypeError, ValueError):
        kept = sorted(kept, key=survey.values.__getitem__)
    labels = _labels([survey.values[index] for index in kept])
    labels += [_others(len(survey.keys) - len(kept))] * (len(survey.keys) > len(kept))
    which = np.full(len(survey.keys), len(kept))
    which[kept] = range(len(kept))
    return Axis(name, np.arange(-0.5, len(labels), dtype=float), labels, True), which[places]


def _numbers(survey: Survey, most: int | None = None) -> Histogram | None:
    """On a number line. None means that these numbers are better shown as categories.

    `most` limits the bins of real numbers.
    """
    x, p = as_floats(survey.values), survey.probabilities
    finite = np.isfinite(x)
    few = len(x) <= MAX_ROWS
    if not finite.any() or np.abs(x[finite]).max() > (_EXACT_FLOATS if survey.whole else 1e300):
        return None
    low, high = x[finite].min(), x[finite].max()
    if low == high or (few and not (survey.whole and finite.all() and high - low < _MAX_BINS)):
        return None
    if p[~finite].sum() > 0.5:
        return None
    edges = _edges(x[finite], p[finite], survey.whole, most)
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


def _edges(x: Array, p: Array, whole: bool, most: int | None) -> Array:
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
        return np.append(np.arange(low, high + 1, step, dtype=float), high + 1) - 0.5
    inside = x[(x >= low) & (x <= high)]
    gaps = np.diff(inside)
    if len(gaps) and gaps.min() > 0 and gaps.max() < gaps.min() * 1.001:
        # A grid. Bins that held unequal numbers of its points would show a false ripple.
        points = math.ceil(len(inside) / _MAX_BINS)
        steps = np.append(np.arange(0, len(inside), points), len(inside)) - 0.5
        edges = inside[0] + gaps.mean() * steps
    else:
        effective = 1 / float((p[p > 1e-100] ** 2).sum())
        bins = 2 * effective ** (1 / 3) if most is None else min(2.5 * effective**0.25, most)
        edges = np.linspace(low, high, min(max(round(bins), 10), _MAX_BINS) + 1)
    return np.asarray(edges, float)
