"""The types whose values hold nothing that could change, and so need no reading."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

# Equal values of one of these types are the same.
EXACT: frozenset[type] = frozenset({int, bool, str, bytes, type(None)})
MARSHALLED = EXACT | {float}  # `marshal` writes these with their exact types, at the speed of C.

# Types whose every value is its own key. Floats are not among them, because of NaN.
ATOMS: frozenset[type] = EXACT | {Fraction}
SCALARS = ATOMS | {float}


def is_flat(value: Any) -> bool:
    """Say whether this is a scalar or a tuple of them, with nothing to copy or to watch."""
    kind = type(value)
    return kind in SCALARS or (kind is tuple and SCALARS.issuperset(map(type, value)))
