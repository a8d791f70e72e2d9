"""Bayesian networks, each with one query whose answer is known.

A network is a JSON file, or the same as Python data:

    {"nodes": {"rain": {"values": ["yes", "no"], "parents": [], "rows": [[0.3, 0.7]]},
               "wet": {"values": ["yes", "no"], "parents": ["rain"], "rows": [[9, 1], [1, 9]]}},
     "query": {"evidence": {"wet": "yes"}, "target": "rain",
               "posterior": {"yes": 0.7941176, "no": 0.2058824}, "log_evidence": -1.0788097}}

`rows` has one row of weights for each combination of the parents' values, the last parent changing
fastest. Each row is normalized before use. `posterior` and `log_evidence` are the known answer.
"""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kakuritu import choice, condition, memo


class Node(NamedTuple):
    size: int
    parents: list[str]
    rows: list[list[float]]


class Network(NamedTuple):
    """Values are numbered and rows are normalized here, so that no library is timed doing it."""

    name: str
    nodes: dict[str, Node]
    evidence: dict[str, int]
    target: str
    posterior: dict[int, float]
    log_evidence: float


def parse(name: str, data: dict[str, Any]) -> Network:
    nodes, query = data["nodes"], data["query"]

    def index(node: str, value: str) -> int:
        return int(nodes[node]["values"].index(value))

    def converted(node: dict[str, Any]) -> Node:
        rows = np.array(node["rows"], dtype=float)
        rows /= rows.sum(axis=1, keepdims=True)
        return Node(len(node["values"]), node["parents"], rows.tolist())

    return Network(
        name,
        {node: converted(nodes[node]) for node in nodes},
        {node: index(node, value) for node, value in query["evidence"].items()},
        query["target"],
        {index(query["target"], value): p for value, p in query["posterior"].items()},
        query["log_evidence"],
    )


def load(folder: Path) -> list[Network]:
    return [
        parse(path.stem, json.loads(path.read_text())) for path in sorted(folder.glob("*.json"))
    ]


def model(network: Network) -> Callable[[], int]:
    nodes = network.nodes

    def query() -> int:
        @memo
        def value(name: str) -> int:
            size, parents, rows = nodes[name]
            row = 0
            for parent in parents:
                row = row * nodes[parent].size + value(parent)
            return choice(range(size), rows[row])

        for name, seen in network.evidence.items():
            condition(value(name) == seen)
        return value(network.target)

    return query


def chain(length: int) -> Network:
    return _generate(f"chain of {length}", [[i - 1] if i else [] for i in range(length)], 4)


def grid(side: int) -> Network:
    parents = [[i - side] * (i >= side) + [i - 1] * (i % side > 0) for i in range(side * side)]
    return _generate(f"{side} by {side} grid", parents, 2)


def tangle(count: int) -> Network:
    """Each node has up to three parents, from the six before it."""
    rng = np.random.default_rng(0)
    parents = [sorted(rng.permutation(range(max(0, i - 6), i))[:3].tolist()) for i in range(count)]
    return _generate(f"tangle of {count}", parents, 3)


def _generate(name: str, parents: list[list[int]], size: int) -> Network:
    """Random rows, with every tenth node observed and the last one asked about.

    The answer comes from one sweep, which keeps the joint table of the nodes still to be read.
    """
    rng = np.random.default_rng(0)
    count = len(parents)
    rows = [rng.dirichlet([1.0] * size, size ** len(each)) for each in parents]
    evidence = {i: int(rng.integers(size)) for i in range(4, count - 1, 10)}
    last_read = {parent: i for i, each in enumerate(parents) for parent in each}
    last_read[count - 1] = count
    joint, kept, log_evidence = np.ones(()), [], 0.0
    for i, each in enumerate(parents):
        table = rows[i] * np.eye(size)[evidence[i]] if i in evidence else rows[i]
        axis = {node: position for position, node in enumerate([*kept, i])}
        before, kept = kept, [node for node in axis if last_read.get(node, -1) > i]
        joint = np.einsum(
            joint,
            [axis[node] for node in before],
            table.reshape([size] * (len(each) + 1)),
            [axis[node] for node in (*each, i)],
            [axis[node] for node in kept],
        )
        log_evidence += math.log(joint.sum())
        joint = joint / joint.sum()
    return Network(
        name,
        {
            f"n{i}": Node(size, [f"n{p}" for p in parents[i]], rows[i].tolist())
            for i in range(count)
        },
        {f"n{i}": seen for i, seen in evidence.items()},
        f"n{count - 1}",
        dict(enumerate(joint.tolist())),
        log_evidence,
    )
