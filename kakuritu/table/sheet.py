"""What to print of a table, as plain rows and sentences."""

from __future__ import annotations

import math
import textwrap
from typing import Any

from kakuritu.display import text
from kakuritu.display.sheet import Sheet
from kakuritu.state.values.equality import key_of
from kakuritu.table import numerals, weights
from kakuritu.table.parts import columns_of, is_record, title
from kakuritu.table.sampling import FEW_PATHS
from kakuritu.table.survey import (
    MAX_ROWS,
    NUMBERS,
    QUANTILES,
    Array,
    Contents,
    Summary,
    Survey,
    all_finite,
)
from kakuritu.table.weights import Weight

_LABEL, _MAX_PARTS = 44, 12
_SHOW = " show_tree(model) shows where."


def sheet_of(table: Contents) -> Sheet:
    if table.evidence:
        survey = Survey(table)
        columns, others, size = survey.columns(_MAX_PARTS)
        sheet = _summary(survey, columns, others, size) if columns else _listing(survey)
    else:
        sheet = Sheet(
            notes=textwrap.wrap(
                nothing_found(table), 100, break_long_words=False, break_on_hyphens=False
            )
        )
    sheet.warning, sheet.last_line = warning(table), last_line(table)
    return sheet


def _listing(survey: Survey) -> Sheet:
    rows, rest = survey.likeliest(MAX_ROWS)
    # A lone outcome has an error of 0 however few the samples, which would look like certainty.
    errors = len(rows) > 1 and not any(math.isnan(row.stderr) for row in rows)
    # A column of fractions is shown as such only if all of them are short.
    exact = survey.sampling is None and all(
        "." not in numerals.probability(row.probability) for row in rows
    )
    columns, hidden = _columns([row.value for row in rows])
    cells = _cells(list(columns.values()))
    numeric = [set(map(type, column)) <= NUMBERS for column in columns.values()]
    sheet = Sheet([[*columns, "probability", *["stderr"] * errors]], numeric=numeric)
    if hidden:
        sheet.notes.append(f"{text.count(hidden, 'more part')} not shown: see to_pandas()")
    greatest = max(row.probability for row in rows)
    for own, (_, p, stderr) in zip(cells, rows, strict=True):
        error = [numerals.probability(stderr)] if errors else []
        sheet.rows.append([*own, numerals.probability(p, exact), *error])
        sheet.bars.append(float(weights.div(p, greatest)))
    if rest:
        sheet.notes.append(left_out(len(survey.keys) - len(rows), rest))
    return sheet


def _columns(values: list[Any]) -> tuple[dict[str, list[Any]], int]:
    """By heading, and how many are left out. Parts that tell the rows apart are the last to go."""
    first = values[0]
    parts = columns_of(values) if is_record(first) else None
    if not parts or (type(first) is tuple and not 1 < len(parts) <= _MAX_PARTS):
        return {"outcome": values}, 0
    varied = {name for name, column in parts.items() if len(set(map(key_of, column))) > 1}
    kept = set(sorted(parts, key=lambda name: name not in varied)[:_MAX_PARTS])
    headings = [[title(name, first)] for name in parts if name in kept]
    text.number_repeats(headings)
    columns = (column for name, column in parts.items() if name in kept)
    return {name: x for (name,), x in zip(headings, columns, strict=True)}, len(parts) - len(kept)


def _cells(columns: list[list[Any]]) -> list[list[str]]:
    """Two different outcomes never look the same."""
    room, labelled = max(_LABEL // len(columns) + 8, 24) if columns[1:] else _LABEL, []
    for column in columns:
        keys = list(map(key_of, column)) if columns[1:] else range(len(column))
        distinct = dict(zip(keys, column, strict=True))
        found = dict(zip(distinct, text.labels(list(distinct.values()), room), strict=True))
        labelled.append([found[key] for key in keys])
    rows = [list(row) for row in zip(*labelled, strict=True)]
    text.number_repeats(rows)
    return rows


def _summary(survey: Survey, columns: dict[str, Array], others: list[str], size: int) -> Sheet:
    finite = all_finite(columns)
    summaries = {name: survey.summarize(column, finite) for name, column in columns.items()}
    errors = not any(math.isnan(summary.stderr) for summary in summaries.values())
    heading = ["", "mean", *["stderr"] * errors, "sd", *(f"{q:.0%}" for q in QUANTILES)]
    sheet = Sheet([heading, *([name, *_figures(s, errors)] for name, s in summaries.items())])
    seen = len(columns) + len(others)
    cut = f", in the first {seen} of their {size:,} parts" * (size > seen)
    sheet.notes.append(f"a summary of {text.count(int(finite.sum()), 'outcome')}{cut}")
    if others:
        sheet.notes.append(f"not numbers: {', '.join(others)}. See marginal()")
    if not finite.all():
        sheet.notes.append(not_finite(int((~finite).sum()), survey.probabilities[~finite].sum()))
    return sheet


def _figures(summary: Summary, errors: bool) -> list[str]:
    """With enough digits to tell the quantiles apart, however far from zero they lie."""
    mean, stderr, sd, quantiles = summary
    spread = quantiles[-1] / 4 - quantiles[0] / 4 or sd or 1.0
    size = max(abs(mean), *map(abs, quantiles), spread)
    if spread >= 1e-4 and max(size, sd) < 1e9:
        spec = small = f"z.{max(0, 2 - math.floor(math.log10(spread)))}f"
    else:
        spec, small = f".{min(17, 3 + round(math.log10(size) - math.log10(spread)))}g", ".3g"
    error = [format(stderr, small if float(format(stderr, small)) else ".1g")] * errors
    return [format(mean, spec), *error, format(sd, small), *(format(q, spec) for q in quantiles)]


# The sentences under a table, which a plot carries too.


def left_out(outcomes: int, p: Weight) -> str:
    more = text.count(outcomes, "more outcome")
    return f"... and {more}, with probability {numerals.probability(p)}"


def not_finite(outcomes: int, p: float) -> str:
    return (
        f"... and {text.count(outcomes, 'outcome')} with NaN or infinity, "
        f"with probability {numerals.probability(float(p))}"
    )


def nothing_found(table: Contents) -> str:
    failures = table.failures
    of = f" of {failures.subject}" if failures and failures.subject else ""
    where = f" {cause}" if failures and (cause := failures.explain()) else ""
    if table.sampling is not None:
        advice = "Take more samples, or observe() in place of condition()."
        return f"Every path{of} that was sampled failed.{where} {advice}"
    if table.unexplored:
        advice = "Let it go on for longer, raise max_depth=, or use sample_reify."
        if not where:
            return f"The search{of} stopped before any path had succeeded. {advice}"
        return f"Every path{of} that the search reached failed.{where} {advice}"
    return f"Every path{of} failed: the evidence is impossible.{where or _SHOW}"


def warning(table: Contents) -> str:
    if not table.evidence or table.sampling is None or table.sampling.paths >= FEW_PATHS:
        return ""
    paths = max(1, round(table.sampling.paths))
    return (
        f"Unreliable: this rests on very few successful paths (about {paths}). Take more samples."
    )


def last_line(table: Contents) -> str:
    sampling = table.sampling
    if sampling is None:
        unexplored = f", unexplored {numerals.weight(table.unexplored)}" if table.unexplored else ""
        return f"evidence {numerals.weight(table.evidence)}{unexplored}"
    if not sampling.has_evidence:
        return "sampled frequencies, with no estimate of the evidence"
    if not table.evidence:
        return "sampled, evidence 0"
    evidence = weights.to_float(table.evidence)
    relative = sampling.relative_evidence_error(evidence)
    if math.isnan(relative):
        return f"sampled, evidence {evidence:.4g}"
    # Rounds that agree differ only by rounding, which is not worth a figure.
    error = weights.mul(relative, evidence) if relative > 1e-12 else 0
    return f"sampled, evidence {evidence:.4g} ± {error:.2g}"
