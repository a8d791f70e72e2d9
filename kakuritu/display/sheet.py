"""Rows as text and as HTML. Both are drawn from one `Sheet`, so they say the same."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from kakuritu.display import text

# Mid-tones, which stand out on white and on black. All text takes the page's own colour.
BLUE, AMBER = "#4c8ed9", "#e69f00"

T = TypeVar("T")

_LINE, _BAR = 79, 20
_FIRST, _LAST = 15, 5
_EIGHTHS = " ▏▎▍▌▋▊▉█"


@dataclass
class Sheet:
    """The first row is the heading, and the first columns are the user's own text."""

    rows: list[list[str]] = field(default_factory=list)
    bars: list[float] = field(default_factory=list)  # For the rows below the heading, from 0 to 1.
    numeric: list[bool] = field(default_factory=lambda: [False])  # For each of those columns.
    notes: list[str] = field(default_factory=list)
    warning: str = ""
    last_line: str = ""


class Shown:
    """A base for what prints as its `_sheet`, in text and in a notebook."""

    __slots__ = ()

    def _sheet(self) -> Sheet:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sheet())

    def _repr_html_(self) -> str:
        return as_html(self._sheet())


def shortened(items: Sequence[T], row: Callable[[T], list[str]]) -> list[list[str]]:
    """Make a row of each item. Of many, one row stands for all but the first few and the last."""
    hidden = len(items) - _FIRST - _LAST
    if hidden < 2:
        return list(map(row, items))
    first, last = list(map(row, items[:_FIRST])), list(map(row, items[-_LAST:]))
    return [*first, [f"... {hidden:,} more", *[""] * (len(first[0]) - 1)], *last]


def as_text(sheet: Sheet) -> str:
    own, sides = len(sheet.numeric), _to_the_right(sheet)
    rows = [[*map(text.encodable, row[:own]), *row[own:]] for row in sheet.rows]
    widths = [max(map(text.width, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join(text.pad(cell, widths[i], sides[i]) for i, cell in enumerate(row)) for row in rows
    ]
    if widths and not widths[0]:
        lines = [line[2:] for line in lines]
    room = max(min(_BAR, _LINE - sum(widths) - 2 * len(widths)), 0)
    for number, length in enumerate(sheet.bars, 1):
        lines[number] += "  " + _bar(length * room)
    lines += filter(None, [*sheet.notes, sheet.warning, sheet.last_line])
    whole = "\n".join(line.rstrip() for line in lines)
    return whole if text.can_print("±") else whole.replace(" ± ", " +/- ")


def _to_the_right(sheet: Sheet) -> list[bool]:
    return [*sheet.numeric, *[True] * (len(sheet.rows[0]) if sheet.rows else 0)]


def _bar(columns: float) -> str:
    if not text.can_print(_EIGHTHS):
        return "#" * round(columns)
    full, part = divmod(round(columns * 8), 8)
    return _EIGHTHS[-1] * full + _EIGHTHS[part]


def as_html(sheet: Sheet) -> str:
    parts = [_grid(sheet)] if sheet.rows else []
    note = '<div style="padding:0.1em 0.6em;{}">{}</div>'
    parts += [
        note.format("opacity:0.75" if sheet.rows else "", text.escape(line)) for line in sheet.notes
    ]
    if caution := sheet.warning:
        parts.append(note.format(f"border-left:3px solid {AMBER};font-weight:bold", caution))
    if last := sheet.last_line:
        parts.append(note.format("", text.escape(last)))
    return f'<div style="font-size:13px;font-variant-numeric:tabular-nums">{"".join(parts)}</div>'


def _grid(sheet: Sheet) -> str:
    def cells(tag: str, contents: list[str]) -> str:
        sides = ["right" if side else "left" for side in _to_the_right(sheet)[: len(contents)]]
        return "".join(
            f'<{tag} style="text-align:{side};padding:0.25em 0.6em">{content}</{tag}>'
            for side, content in zip(sides, contents, strict=True)
        )

    heading, *rows = sheet.rows
    own = len(sheet.numeric)
    body = [[*map(text.code, row[:own]), *map(text.escape, row[own:])] for row in rows]
    for row, length in zip(body, sheet.bars, strict=False):
        bar = f'<div style="width:{length:.1%};height:0.9em;background:{BLUE}"></div>'
        row.append(f'<div style="width:12em">{bar}</div>')
    head = cells("th", [*map(_heading, heading), *[""] * bool(sheet.bars)])
    lines = "".join(f"<tr>{cells('td', row)}</tr>" for row in body)
    return (
        '<table style="border-collapse:collapse;margin:0 0 0.3em;width:auto;font-size:inherit;'
        'color:inherit">'
        f"<thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"
    )


def _heading(name: str) -> str:
    return text.code(name) if "$" in name or "\\" in name else text.escape(name)
