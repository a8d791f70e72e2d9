"""Other questions than the table. Each is one more solver over a model's graph.

whole        explores all of a graph, and replays one of its paths
likeliest    `most_likely`
explanation  `Explanation`, which that gives
marginals    `marginals`
listings     the containers that those two give
long_run     `long_run`
best_policy  `best_policy`
policy       `Policy`, which that gives
"""
