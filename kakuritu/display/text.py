"""Users' values as short lines of text, safe for any terminal or page."""

from __future__ import annotations

import decimal
import enum
import itertools
import operator
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

_LEVELS = 4
_ITEMS = 24  # More than fit in a label.
_EXACT_BITS = 128  # A longer numerator or denominator tells a reader nothing.
_BRACKETS: dict[type, str] = {tuple: "()", list: "[]", set: "{}", dict: "{}"}


def label(value: Any, room: int) -> str:
    """Much like `repr`, but one printable line of at most `room` columns. It never raises."""
    return line(_describe(value, _LEVELS), room)


def labels(values: Sequence[Any], room: int) -> list[str]:
    """Where the usual cut would hide how two of them differ, that part is shown in its place."""
    found = [label(value, room) for value in values]
    for alike in [[n for n, x in enumerate(found) if x == each] for each in set(found)]:
        if len(alike) > 1:
            wholes = [_whole(values[n]) for n in alike]
            for n, whole in zip(alike, wholes, strict=True):
                shared = [_in_common(whole, other) for other in wholes if other != whole]
                start = max(max(shared, default=0) - room // 3, 0)
                if start > room // 4:
                    whole = f"{whole[: room // 4]}...{whole[start:]}"
                if shared:
                    found[n] = line(whole[: room - 3] + "..." * (len(whole) > room - 3), 2 * room)
    return found


def _in_common(one: str, other: str) -> int:
    return sum(itertools.takewhile(bool, map(operator.eq, one, other)))


def _whole(value: Any) -> str:
    try:
        with np.printoptions(floatmode="unique", threshold=10_000):
            return " ".join(repr(value).split())
    except Exception:
        return label(value, 1000)


def number_repeats(rows: list[list[str]]) -> None:
    """Values can differ where no text shows it. Such rows get a number, in their last cell."""
    counts, seen = Counter(map(tuple, rows)), Counter[tuple[str, ...]]()
    for row in rows:
        if counts[key := tuple(row)] > 1:
            seen[key] += 1
            row[-1] += f" #{seen[key]}"


def _describe(value: Any, levels: int) -> str:
    kind = type(value)
    try:
        if hasattr(kind, "_labelled_items"):
            pairs = (f"{_describe(v, levels - 1)}: {w}" for v, w in value._labelled_items())
            return f"Table({{{_join(pairs, len(value), levels)}}})"
        if kind in _BRACKETS and value:
            return _container(value, levels)
        if kind in (int, Fraction):
            return exact(value) or f"about {_rounded(value)}"
        if isinstance(value, np.number | np.bool_):
            return str(value)
        if isinstance(value, np.str_):
            return repr(str(value))
        if isinstance(value, enum.Enum) and value.name:
            return f"{kind.__name__}.{value.name}"
        text = repr(value).replace(kind.__qualname__, kind.__name__, 1)
        return " ".join(text.split()) if "\n" in text else text
    except Exception as error:
        return f"<{kind.__name__}: repr raised {type(error).__name__}>"


def _container(value: Any, levels: int) -> str:
    def items(source: Iterable[Any]) -> Iterator[str]:
        return (_describe(item, levels - 1) for item in source)

    parts = items(value)
    if type(value) is dict:
        parts = map("{}: {}".format, parts, items(value.values()))
    comma = "," * (type(value) is tuple and len(value) == 1)
    brackets = _BRACKETS[type(value)]
    return f"{brackets[0]}{_join(parts, len(value), levels)}{comma}{brackets[1]}"


def _join(parts: Iterator[str], count: int, levels: int) -> str:
    # Inner levels get fewer items, so that the work is bounded however the value is nested.
    shown = list(itertools.islice(parts, _ITEMS * levels**2 // _LEVELS**2))
    return ", ".join(shown + ["..."] * (len(shown) < count))


def line(text: str, room: int) -> str:
    """The text with its control characters spelled out, and its middle cut if it is too wide."""
    if len(text) > 8 * room:
        text = f"{text[: 4 * room]}...{text[-4 * room :]}"
    pieces = [c if c.isprintable() else c.encode("unicode_escape").decode() for c in text]
    if sum(map(width, pieces)) <= room:
        return "".join(pieces)
    tail = (room - 3) // 3
    return "".join([*_first(pieces, room - 3 - tail), "...", *_first(pieces[::-1], tail)[::-1]])


def _first(pieces: list[str], room: int) -> list[str]:
    return pieces[: sum(used <= room for used in itertools.accumulate(map(width, pieces)))]


def width(text: str) -> int:
    """Columns in a terminal: two for a wide character, and none for an accent."""
    return sum(
        1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
        if unicodedata.category(c) not in ("Mn", "Me")
    )


def pad(text: str, room: int, right: bool = False) -> str:
    gap = " " * (room - width(text))
    return gap + text if right else text + gap


def encodable(text: str) -> str:
    """The text, with escapes for whatever standard output could not print."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        return text.encode(encoding, "backslashreplace").decode(encoding)
    except (LookupError, TypeError):
        return text.encode("ascii", "backslashreplace").decode()


def can_print(text: str) -> bool:
    return encodable(text) == text


def code(text: str, wrap: bool = False) -> str:
    """Users' text as HTML. A notebook typesets `$...$` as mathematics anywhere but in <code>."""
    style = "background:none;color:inherit;padding:0;font-size:inherit;white-space:pre"
    style += "-wrap" * wrap
    return f'<code style="{style}">{escape(text)}</code>'


def exact(number: int | Fraction) -> str | None:
    bits = max(number.numerator.bit_length(), number.denominator.bit_length())
    return str(number) if bits <= _EXACT_BITS else None


def _rounded(number: int | Fraction) -> str:
    digits = decimal.Context(6, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    return f"{digits.divide(number.numerator, number.denominator).normalize(digits):g}"


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def escape(text: str) -> str:
    import html  # It loads a large table, which most programs never need.

    return html.escape(text)
