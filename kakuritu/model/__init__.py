"""What a model calls. Each of these puts a question to the current run, or builds on one that does.

questions          `Choice`, `Draw` and `Evidence`: what goes in the log
session, level     the state of an outermost call, and of one level of inference within it
trust, restarts    what shortcuts assume about outside state, and the two ways to start again
clock              how `seconds=` reaches nested inference
world              the state of one run, and whether a call has touched it
dist, choices      `dist`, and the common cases of it
listing            the values and weights of a `choice`, in one order for every run
sample             `sample` and `geometric`
evidence           `fail`, `condition`, `factor`, `observe`
decisions          `decide`, and the policy that answers it
failures           where runs have failed, to explain an empty table
owner, memo        which world owns a table of results, and `memo`
dirichlet, lazy    `dp_memo` and `LazyList`
records, once      results that a replay need not compute again
solved             the cache of solved calls, under `bucket`, `infer` and `fold`
sources            the check on random generators and iterators from outside
caches, repeats    the checks on functools.cache, and on results that differ between runs
leftovers          the check on what earlier runs have left in outside state
functions          the check that a model is a function that can be called
scope              where a call of inference stands: outermost, or nested
"""
