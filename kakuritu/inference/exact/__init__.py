"""Exact inference.

reify         `exact_reify`
expectation   `expectation`
questions/    `most_likely`, `marginals`, `long_run` and `best_policy`
enumeration   makes a table by the tree or by the graph
depth_first   the tree: a plain enumeration
pruning       leaves out options that would fail at once
graph         the graph of states, which is only data
explorer      fills it, by running the model. It uses:
  builder       adds the states and the edges
  trip          where the current run is
  lines         where states are worth reading, and why runs did not merge
  states        the key of a run's state
  routes        the ways by which a run can get to a state
  orders        which option is to be taken next
  checks        tests a sample of the merges
calls/        solves a call once for all its callers
solve/        plain functions from a graph to numbers
outcomes      takes counters out of an outcome, and puts them back
tables        from those numbers to a table, an error or a warning
rounding      warns if a cycle magnifies the rounding in its weights
scheduler     gives turns to the tree and to the graph
endless       finds out early if a model has no end
subtrees      an enumeration shared among workers
tabulation    inference that stands for plain code
buckets       `bucket`
folds, chain  `fold`, and its steps as rows and matrices
"""
