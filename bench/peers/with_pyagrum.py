"""A network and its query in pyAgrum, which is written in C++."""

import pyagrum

from bench.models.networks import Network


def posterior(method: str, network: Network) -> dict[int, float]:
    model = pyagrum.BayesNet()
    for name, node in network.nodes.items():
        model.add(pyagrum.RangeVariable(name, "", 0, node.size - 1))
    for name, node in network.nodes.items():
        for parent in reversed(node.parents):  # In its tables the first parent changes fastest.
            model.addArc(parent, name)
        model.cpt(name).fillWith([p for row in node.rows for p in row])
    engine = getattr(pyagrum, method)(model)
    engine.setEvidence(network.evidence)
    engine.addTarget(network.target)
    engine.makeInference()
    return dict(enumerate(engine.posterior(network.target).tolist()))
