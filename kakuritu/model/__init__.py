"""What a model calls. Each of these puts a question to the current run, or builds on one that does.

questions      `Choice`, `Draw` and `Evidence`: what goes in the log
dist, choices  `dist`, and the common cases of it
evidence       `fail`, `condition`, `factor`, `observe`
owner, memo    which world owns a table of results, and `memo`
dirichlet      `dp_memo`
records        `once`, and the results of nested inference
scope          how a procedure is entered, outermost or nested
lazy           `LazyList`
distributions, scipy_stats, sample     numeric distributions
"""
