"""The lists, tuples and dicts that `marginals` and `most_likely` give, which print well.

Each is the plain container in all else, and is pickled as one.
"""

from __future__ import annotations

import heapq
from typing import Any

from kakuritu.display import text
from kakuritu.display.sheet import Sheet, Shown, shortened
from kakuritu.table import numerals
from kakuritu.table.table import Table

_LIKELIEST = 3  # Outcomes that are shown of each part.


class _Marginals(Shown):
    """Prints a row for each table that it holds, with the likeliest outcomes."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        plain = type(self).__bases__[-1]
        return plain, (plain(self),)

    def _sheet(self: Any) -> Sheet:
        parts = list(self.items() if isinstance(self, dict) else enumerate(self))
        rows = shortened(parts, lambda part: [text.label(part[0], 20), _likeliest(part[1])])
        return Sheet([["part", "likeliest outcomes"], *rows], numeric=[False, False])


def _likeliest(table: Any) -> str:
    if not isinstance(table, Table):  # The user has put it there.
        return text.label(table, 60)
    best = heapq.nlargest(_LIKELIEST, table.items(), key=lambda item: item[1])
    shown = [f"{text.label(value, 16)}: {numerals.probability(p)}" for value, p in best]
    return ", ".join(shown + [f"{len(table) - len(best):,} more"] * (len(table) > len(best)))


class TableList(_Marginals, list[Any]):
    __slots__ = ()


class TableTuple(_Marginals, tuple[Any, ...]):
    __slots__ = ()


class TableDict(_Marginals, dict[Any, Any]):
    __slots__ = ()


class Explanations(list[Any]):
    """Prints one world below another."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self))

    def _repr_html_(self) -> str | None:
        can_show = all(hasattr(each, "_repr_html_") for each in self)
        return "<br>".join(each._repr_html_() for each in self) if can_show else None

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)
