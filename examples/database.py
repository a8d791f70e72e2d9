"""Why will the car not start? A model that reads its numbers from a SQLite database.

A model is run again for each branch, and would repeat its queries each time. `once` makes a query
once for all the branches below it. The garage and its figures are made up.
"""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from typing import Any

from kakuritu import choice, condition, exact_reify, flip, once

RECORDS = """
CREATE TABLE faults (fault TEXT, repairs INTEGER);
INSERT INTO faults VALUES ('battery', 120), ('starter', 45), ('fuel pump', 35);
CREATE TABLE signs (fault TEXT, sign TEXT, rate REAL);
INSERT INTO signs VALUES
    ('battery',   'clicks', 0.7),  ('battery',   'dim lights', 0.9),
    ('starter',   'clicks', 0.8),  ('starter',   'dim lights', 0.1),
    ('fuel pump', 'clicks', 0.05), ('fuel pump', 'dim lights', 0.05);
"""

# The same question by Bayes's rule, in SQL alone.
POSTERIOR = """
SELECT fault, weight / SUM(weight) OVER () FROM (
    SELECT fault, repairs * clicks.rate * (1 - dim.rate) AS weight
    FROM faults JOIN signs clicks USING (fault) JOIN signs dim USING (fault)
    WHERE clicks.sign = 'clicks' AND dim.sign = 'dim lights')
"""


def open_garage() -> sqlite3.Connection:
    garage = sqlite3.connect(":memory:")
    garage.executescript(RECORDS)
    return garage


def diagnosis(garage: sqlite3.Connection, seen: dict[str, bool]) -> Callable[[], str]:
    def query(sql: str, *parameters: str) -> dict[str, Any]:
        return dict(garage.execute(sql, parameters))

    def model() -> str:
        repairs = once(query, "SELECT fault, repairs FROM faults")
        fault = choice(repairs.keys(), repairs.values())
        rates = once(query, "SELECT sign, rate FROM signs WHERE fault = ?", fault)
        for sign, present in seen.items():
            condition(flip(rates[sign]) == present)
        return fault

    return model


def main() -> None:
    with closing(open_garage()) as garage:
        known = dict(garage.execute(POSTERIOR))
        queries: list[str] = []
        garage.set_trace_callback(queries.append)
        table = exact_reify(diagnosis(garage, {"clicks": True, "dim lights": False}))
    print("It clicks, and the lights are bright")
    for fault, p in known.items():
        print(f"  {fault:9}  {table.prob(fault):.6f} (in SQL: {p:.6f})")
    print(f"{len(queries)} queries: one for the faults, and one for each fault's signs")


if __name__ == "__main__":
    main()
