"""A table as text and as HTML. Both are drawn from one `Sheet`, so they say the same."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from kakuritu.table import text, weights
from kakuritu.table.sampling import FEW_PATHS
from kakuritu.table.survey import MAX_ROWS, QUANTILES, Array, Summary, Survey, all_finite
from kakuritu.table.table import Table
from kakuritu.table.weights import Weight

# Mid-tones, which stand out on white and on black. All text takes the page's own colour.
BLUE, AMBER = "#4c8ed9", "#e69f00"

_LINE, _LABEL, _BAR = 79, 44, 20
_MAX_PARTS = 12
_EIGHTHS = " ▏▎▍▌▋▊▉█"


@dataclass
class Sheet:
    """The first row is the heading, and the first column is the user's own text."""

    rows: list[list[str]] = field(default_factory=list)
    bars: list[float] = field(default_factory=list)  # For the rows below the heading, from 0 to 1.
    numeric: bool = False
    notes: list[str] = field(default_factory=list)


def as_text(table: Table[Any]) -> str:
    sheet = _sheet(table)
    rows = [[text.line(text.encodable(row[0]), _LABEL), *row[1:]] for row in sheet.rows]
    widths = [max(map(text.width, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(text.pad(cell, widths[i], i > 0 or sheet.numeric) for i, cell in enumerate(row))
        for row in rows
    ]
    if widths and not widths[0]:
        lines = [line[2:] for line in lines]
    room = min(_BAR, _LINE - sum(widths) - 2 * len(widths))
    for number, length in enumerate(sheet.bars, 1):
        lines[number] += "  " + _bar(length * room)
    lines += filter(None, [*sheet.notes, warning(table), last_line(table)])
    whole = "\n".join(line.rstrip() for line in lines)
    return whole if text.can_print("±") else whole.replace(" ± ", " +/- ")


def _bar(columns: float) -> str:
    if not text.can_print(_EIGHTHS):
        return "#" * round(columns)
    full, part = divmod(round(columns * 8), 8)
    return _EIGHTHS[-1] * full + _EIGHTHS[part]


def as_html(table: Table[Any]) -> str:
    sheet = _sheet(table)
    parts = [_grid(sheet)] if sheet.rows else []
    note = '<div style="padding:0.1em 0.6em;{}">{}</div>'
    parts += [
        note.format("opacity:0.75" if table else "", text.escape(line)) for line in sheet.notes
    ]
    if caution := warning(table):
        parts.append(note.format(f"border-left:3px solid {AMBER};font-weight:bold", caution))
    if last := last_line(table):
        parts.append(note.format("", text.escape(last)))
    return f'<div style="font-size:13px;font-variant-numeric:tabular-nums">{"".join(parts)}</div>'


def _grid(sheet: Sheet) -> str:
    def cells(tag: str, contents: list[str]) -> str:
        sides = ["right" if i or sheet.numeric else "left" for i in range(len(contents))]
        return "".join(
            f'<{tag} style="text-align:{side};padding:0.25em 0.6em">{content}</{tag}>'
            for side, content in zip(sides, contents, strict=True)
        )

    heading, *rows = sheet.rows
    body = [[text.code(row[0]), *map(text.escape, row[1:])] for row in rows]
    for row, length in zip(body, sheet.bars, strict=False):
        bar = f'<div style="width:{length:.1%};height:0.9em;background:{BLUE}"></div>'
        row.append(f'<div style="width:12em">{bar}</div>')
    head = cells("th", [*map(text.escape, heading), *[""] * bool(sheet.bars)])
    lines = "".join(f"<tr>{cells('td', row)}</tr>" for row in body)
    return (
        '<table style="border-collapse:collapse;margin:0 0 0.3em;width:auto;font-size:inherit">'
        f"<thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"
    )


def _sheet(table: Table[Any]) -> Sheet:
    if not table:
        return Sheet(notes=[nothing_found(table)])
    survey = Survey(table)
    columns, size = survey.columns(_MAX_PARTS)
    return _summary(survey, columns, size) if columns else _listing(survey)


def _listing(survey: Survey) -> Sheet:
    rows, rest = survey.likeliest(MAX_ROWS)
    # A lone outcome has an error of 0 however few the samples, which would look like certainty.
    errors = len(rows) > 1 and not any(math.isnan(row.stderr) for row in rows)
    # A column of fractions is shown as such only if all of them are short.
    exact = survey.sampling is None and all(
        "." not in text.probability(row.probability) for row in rows
    )
    sheet = Sheet([["outcome", "probability", *["stderr"] * errors]], numeric=survey.numeric)
    greatest = max(row.probability for row in rows)
    for value, p, stderr in rows:
        error = [text.probability(stderr)] if errors else []
        sheet.rows.append([text.label(value, _LABEL), text.probability(p, exact), *error])
        sheet.bars.append(float(weights.div(p, greatest)))
    if rest:
        sheet.notes.append(left_out(len(survey.keys) - len(rows), rest))
    return sheet


def _summary(survey: Survey, columns: dict[str, Array], size: int) -> Sheet:
    finite = all_finite(columns)
    summaries = {name: survey.summarize(column, finite) for name, column in columns.items()}
    errors = not any(math.isnan(summary.stderr) for summary in summaries.values())
    heading = ["", "mean", *["stderr"] * errors, "sd", *(f"{q:.0%}" for q in QUANTILES)]
    sheet = Sheet([heading, *([name, *_figures(s, errors)] for name, s in summaries.items())])
    cut = f", in the first {len(columns)} of their {size:,} parts" * (size > len(columns))
    sheet.notes.append(f"a summary of {text.count(int(finite.sum()), 'outcome')}{cut}")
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
    return f"... and {text.count(outcomes, 'more outcome')}, with probability {text.probability(p)}"


def not_finite(outcomes: int, p: float) -> str:
    return (
        f"... and {text.count(outcomes, 'outcome')} with NaN or infinity, "
        f"with probability {text.probability(float(p))}"
    )


def nothing_found(table: Table[Any]) -> str:
    if table._sampling is not None:
        return "Every sampled path failed. Take more samples, or observe() in place of condition()."
    if table.unexplored:
        return "No path has succeeded so far. Let the search go on for longer, or use sample_reify."
    return "Every path failed: the evidence is impossible. show_tree(model) shows where."


def warning(table: Table[Any]) -> str:
    if not table or table._sampling is None or table._sampling.paths >= FEW_PATHS:
        return ""
    paths = max(1, round(table._sampling.paths))
    return (
        f"Unreliable: this rests on very few successful paths (about {paths}). Take more samples."
    )


def last_line(table: Table[Any]) -> str:
    sampling = table._sampling
    if sampling is None:
        unexplored = f", unexplored {text.weight(table.unexplored)}" if table.unexplored else ""
        return f"evidence {text.weight(table.evidence)}{unexplored}"
    if not sampling.has_evidence:
        return "sampled frequencies, with no estimate of the evidence"
    if not table:
        return "sampled, evidence 0"
    evidence, relative = weights.to_float(table.evidence), sampling.relative_evidence_error()
    if math.isnan(relative):
        return f"sampled, evidence {evidence:.4g}"
    # Rounds that agree differ only by rounding, which is not worth a figure.
    error = weights.mul(relative, evidence) if relative > 1e-12 else 0
    return f"sampled, evidence {evidence:.4g} ± {error:.2g}"
