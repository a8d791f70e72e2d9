"""Exact inference.

reify         `exact_reify`
depth_first   the plain enumeration, which the others build on
pruning       leaves out options that would fail at once
best_first    the likeliest branches first
search        chooses between those and the graph of states:
  states        what a run's future depends on
  merging       finds the graph
  heaviest      the same, where most weight arrives first
  endless       finds out early if there is no end to it
  graph         solves it
  advice        says why runs did not merge
subtrees      an enumeration shared among workers
tabulation    inference that stands for plain code
buckets       `bucket`
folds, chain  `fold`, and its steps as rows and matrices
"""
