"""The chains of a table, as ArviZ wants them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from kakuritu.errors import import_extra


def to_arviz(chains: list[list[Any]]) -> Any:
    """Chains that the clock has left unequal are cut to the shortest."""
    arviz = import_extra("arviz", "arviz", "Table.to_arviz")
    length = min(map(len, chains))
    rows = [[_named(outcome) for outcome in chain[:length]] for chain in chains]
    names = rows[0][0].keys()
    if any(row.keys() != names for chain in rows for row in chain):
        raise ValueError("to_arviz() needs the same parts in every outcome. Pick some with map().")
    posterior = {}
    for name in names:
        try:
            posterior[name] = np.array([[row[name] for row in chain] for chain in rows])
        except ValueError:
            raise ValueError(
                f"to_arviz() needs `{name}` to have one shape in every outcome. Use map() first."
            ) from None
    if int(arviz.__version__.partition(".")[0]) >= 1:
        return arviz.from_dict({"posterior": posterior})
    return arviz.from_dict(posterior=posterior)


def _named(outcome: Any) -> dict[str, Any]:
    if isinstance(outcome, Mapping):
        return {str(key): part for key, part in outcome.items()}
    if dataclasses.is_dataclass(outcome):
        return {field.name: getattr(outcome, field.name) for field in dataclasses.fields(outcome)}
    if isinstance(outcome, tuple):
        names = getattr(outcome, "_fields", None) or [f"value_{n}" for n in range(len(outcome))]
        return dict(zip(names, outcome, strict=True))
    return {"value": outcome}
