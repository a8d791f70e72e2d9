"""A table as pandas and ArviZ want it."""

from __future__ import annotations

from typing import Any

import numpy as np

from kakuritu.errors import brief, import_extra
from kakuritu.state.scalars import is_flat
from kakuritu.table import weights
from kakuritu.table.parts import columns_of, is_record, parts_of
from kakuritu.table.survey import Contents


def to_pandas(table: Contents, probabilities: list[float]) -> Any:
    pandas = import_extra("pandas", "pandas", "Table.to_pandas")

    def series(values: list[Any]) -> Any:
        kinds = set(map(type, values))
        is_uniform = len(kinds) == 1 and (is_flat(values[0]) or isinstance(values[0], np.generic))
        return pandas.Series(values, dtype=None if is_uniform else object)

    tally, sampling = table.tally, table.sampling
    values = [value for _, value in tally.pairs()]
    columns: dict[Any, Any] = {
        "value": series(values),
        "weight": [float(weights.to_float(weight)) for weight in tally.weights.values()],
        "probability": probabilities,
    }
    if sampling is not None:
        columns["stderr"] = [sampling.error(key) for key in tally.weights]
    parts = columns_of(values) if values and is_record(values[0]) else None
    for name, column in (parts or {}).items():
        is_taken = name in ("value", "weight", "probability", "stderr")
        is_real = {int, float} == set(map(type, column))
        columns[f"value.{name}" if is_taken else name] = column if is_real else series(column)
    return pandas.DataFrame(columns)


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
            draws = np.array([[row[name] for row in chain] for chain in rows])
        except ValueError:
            raise ValueError(
                f"to_arviz() needs `{name}` to have one shape in every outcome. Use map() first."
            ) from None
        # ArviZ subtracts draws, which NumPy refuses to do with Booleans.
        posterior[name] = draws.astype(int) if draws.dtype == bool else draws
    dimensions = {f"{name}_dim_{n}" for name, x in posterior.items() for n in range(x.ndim - 2)}
    posterior = _renamed(posterior, {"chain", "draw", *dimensions})
    if int(arviz.__version__.partition(".")[0]) >= 1:
        return arviz.from_dict({"posterior": posterior})
    return arviz.from_dict(posterior=posterior)


def _named(outcome: Any) -> dict[str, Any]:
    parts = parts_of(outcome) if is_record(outcome) else None
    if parts is None:
        return {"value": outcome}
    is_numbered = type(outcome) is tuple
    named = {f"value_{name}" if is_numbered else str(name): part for name, part in parts.items()}
    if len(named) < len(parts):
        raise ValueError(
            f"to_arviz() names each part by its text, and two of {brief(list(parts))} have the "
            "same. Rename one with map()."
        )
    return named


def _renamed(variables: dict[str, Any], taken: set[str]) -> dict[str, Any]:
    """Put `value_` before each name that ArviZ uses for a dimension, or it would drop the part."""
    found = {}
    for name, draws in variables.items():
        new = name
        while new in taken or (new != name and (new in variables or new in found)):
            new = f"value_{new}"
        found[new] = draws
    return found
