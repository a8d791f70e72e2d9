"""Solves a call once for all its callers, so that recursion gets exact answers.

The rest of a call depends only on its own frames, on what they reach, and on the world. So a call
has states of its own, from its *entry* to its *results*, which are the ways in which it can end.
A caller goes on from a result by replaying one path that leads to it, so Python itself makes the
call's changes. This is the paper's bucket (§2.3), found automatically, after Stuhlmüller and
Goodman, *A Dynamic Programming Algorithm for Inference in Recursive Probabilistic Programs* (2012).

keys       splits a run's state between a call and its callers
policy     which functions are worth solving in this way
following  follows a run into calls and out of them, for the explorer
ahead      a fast path for callers that only compute with a result

`solve/calls.py` finds the weight of each result.
"""
