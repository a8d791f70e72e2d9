"""A network and its query in pgmpy."""

import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.inference import VariableElimination
from pgmpy.models import DiscreteBayesianNetwork

from bench.models.networks import Network


def posterior(network: Network) -> dict[int, float]:
    nodes, model = network.nodes, DiscreteBayesianNetwork()
    model.add_nodes_from(nodes)
    model.add_edges_from([(parent, name) for name in nodes for parent in nodes[name].parents])
    model.add_cpds(
        *(
            TabularCPD(name, size, np.array(rows).T, parents, [nodes[p].size for p in parents])
            for name, (size, parents, rows) in nodes.items()
        )
    )
    answer = VariableElimination(model).query(
        [network.target], network.evidence, show_progress=False
    )
    return dict(enumerate(answer.values.tolist()))
