"""A table as text and as HTML."""

from __future__ import annotations

from html import escape
from typing import Any

from kakuritu.table.table import Table


def as_text(table: Table[Any]) -> str:
    rows = [f"{value!r}  {float(table.prob(value)):.4g}" for value in table]
    return "\n".join([*rows, f"evidence {table._evidence}"])


def as_html(table: Table[Any]) -> str:
    return f"<pre>{escape(as_text(table))}</pre>"
