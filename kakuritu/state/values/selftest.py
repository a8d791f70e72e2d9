"""Tries a kind on this interpreter before it is trusted, so a new one is slower and never wrong.

Two values that were made in the same way must read the same, and no two examples may read alike.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from typing import Any

from kakuritu.state.signals import pass_on_signal
from kakuritu.state.values.kinds import HIDDEN, Kind


def passes(kind: Kind, kind_of: Callable[[type], Kind]) -> bool:
    """Say whether a kind tells its examples apart. `kind_of` must already give it for its type."""
    if kind.examples is None:
        return True
    try:
        examples = kind.examples(), kind.examples()
        first, second = ([_outline(each, kind_of) for each in found] for found in examples)
    except (RecursionError, MemoryError):  # These say nothing of the kind.
        raise
    except Exception as error:
        pass_on_signal(error)
        return False
    return first == second and all(a != b for a, b in itertools.combinations(first, 2))


def _outline(value: Any, kind_of: Callable[[type], Kind]) -> list[Hashable]:
    """List all that a value reaches, as a snapshot does, but plainly."""
    found: list[Hashable] = []
    numbers: dict[int, int] = {}
    todo = [value]
    for thing in todo:
        kind = kind_of(type(thing))
        if thing is HIDDEN:
            raise ValueError
        if kind.token is not None and ((token := kind.token(thing)) is not None or thing is None):
            found += kind.name, token
        elif id(thing) in numbers:
            found.append(numbers[id(thing)])
        else:
            parts = kind.parts(thing)
            if kind.mutable or kind.build is None:
                numbers[id(thing)] = len(numbers)
            found += kind.name, len(parts)
            todo += parts
    return found
