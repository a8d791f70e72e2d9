"""Noisy-or networks. (A benchmark of Jaeger et al., 2007.)

A root is on half the time. Any other node is on if an edge into it fires, which is likelier when
the edge comes from a node that is on. Each node is a memo, so `factored_reify` sees the network.
"""

from collections.abc import Callable

from kakuritu import condition, factored_reify, flip, memo

Network = dict[int, list[int]]  # Each node's parents. A root is not listed.

SMALL: Network = {1: [0], 2: [0, 4], 3: [1, 2, 4]}
LARGE: Network = {
    4: [0],
    5: [0, 1],
    6: [1, 2, 5],
    7: [3, 6],
    8: [3],
    9: [5],
    10: [4, 9],
    11: [4, 10],
    12: [7, 9],
    13: [8, 12],
    14: [13],
    15: [9, 12, 14],
    16: [8, 13],
    17: [14, 16],
    18: [11, 15, 17],
    19: [11, 17, 18],
}


def is_on(network: Network, node: int, off: int | None = None) -> Callable[[], bool]:
    """A model of whether `node` is on, given that the node `off` is not."""

    def model() -> bool:
        @memo
        def on(node: int) -> bool:
            if node not in network:
                return flip(0.5)
            return any(flip(0.8 if on(parent) else 0.1) for parent in network[node])

        if off is not None:
            condition(not on(off))
        return on(node)

    return model


def main() -> None:
    for question, model, published in [
        ("5 nodes, Pr(3 on)", is_on(SMALL, 3), 0.81441875),
        ("5 nodes, Pr(3 on | 0 off)", is_on(SMALL, 3, off=0), 0.6864675),
        ("20 nodes, Pr(15 on)", is_on(LARGE, 15), 0.901446179820137),
    ]:
        found = factored_reify(model).prob(True)
        print(f"{question} = {found:.13g} (published: {published:.13g})")


if __name__ == "__main__":
    main()
