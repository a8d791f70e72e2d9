"""Exact inference.

reify         `exact_reify`
depth_first   the plain enumeration, which the others build on
best_first    the likeliest branches first
subtrees      an enumeration shared among workers
tabulation    inference that stands for plain code
buckets       `bucket`
folds, chain  `fold`, and its steps as rows and matrices
"""
