"""Probabilistic programming in plain Python.

A model is a function with no arguments. It makes random choices, and says what was observed:

>>> from kakuritu import condition, exact_reify, flip, sample_reify
>>> def model():
...     ill = flip(0.01)
...     positive = flip(0.9 if ill else 0.05)
...     condition(positive)
...     return ill

Inference is a function of the model. It returns a Table of the outcomes:

>>> table = exact_reify(model)
>>> round(table.prob(True), 4)
0.1538
>>> round(table.evidence, 4)
0.0585

When there are too many paths to take them all, sample some:

>>> round(sample_reify(model, 10_000, seed=0).prob(True), 2)
0.15

In a model:     flip, uniform, choice, dist, geometric, sample    make a choice
                condition, fail, observe, factor                  take in evidence
                memo, dp_memo                                     draw once, when needed
                once, bucket, fold                                make it fast
Inference:      exact_reify, factored_reify, exact_filter         exact
                expectation, most_likely, marginals, long_run     other exact questions
                best_policy, with decide in the model             the best way to act
                sample_reify, rejection_reify, mh_reify, particle_filter
                infer                                             agents that reason about agents
Debugging:      show_tree, simulate
Your own:       reify, reflect, explore, Open, Closed, reset, shift

There are also kakuritu.distributions and kakuritu.lazy. Each name has an example in its help().

One rule: a model is run many times, and must do the same when it is given the same choices. So make
mutable state inside it, and draw with flip or sample, not with the `random` module.
"""

from kakuritu.control.shift import reset, shift
from kakuritu.errors import (
    KakurituError,
    LimitError,
    OutsideInferenceError,
    ReplayError,
    ZeroEvidenceError,
)
from kakuritu.inference.agents import infer
from kakuritu.inference.exact.buckets import bucket
from kakuritu.inference.exact.expectation import expectation
from kakuritu.inference.exact.folds import fold
from kakuritu.inference.exact.questions.best_policy import best_policy
from kakuritu.inference.exact.questions.explanation import Explanation
from kakuritu.inference.exact.questions.likeliest import most_likely
from kakuritu.inference.exact.questions.long_run import long_run
from kakuritu.inference.exact.questions.marginals import marginals
from kakuritu.inference.exact.questions.policy import Policy
from kakuritu.inference.exact.reify import exact_reify
from kakuritu.inference.factored.reify import factored_reify
from kakuritu.inference.sampling.filters import exact_filter, particle_filter
from kakuritu.inference.sampling.importance import sample_reify
from kakuritu.inference.sampling.metropolis import mh_reify
from kakuritu.inference.sampling.rejection import rejection_reify, simulate
from kakuritu.inference.show import show_tree
from kakuritu.model.choices import choice, flip, uniform
from kakuritu.model.decisions import decide
from kakuritu.model.dirichlet import dp_memo
from kakuritu.model.dist import dist
from kakuritu.model.evidence import condition, factor, fail, observe
from kakuritu.model.memo import memo
from kakuritu.model.once import once
from kakuritu.model.sample import geometric, sample
from kakuritu.table.table import Table
from kakuritu.tree import Closed, Open, explore, reflect, reify

__all__ = [
    "Closed",
    "Explanation",
    "KakurituError",
    "LimitError",
    "Open",
    "OutsideInferenceError",
    "Policy",
    "ReplayError",
    "Table",
    "ZeroEvidenceError",
    "best_policy",
    "bucket",
    "choice",
    "condition",
    "decide",
    "dist",
    "dp_memo",
    "exact_filter",
    "exact_reify",
    "expectation",
    "explore",
    "factor",
    "factored_reify",
    "fail",
    "flip",
    "fold",
    "geometric",
    "infer",
    "long_run",
    "marginals",
    "memo",
    "mh_reify",
    "most_likely",
    "observe",
    "once",
    "particle_filter",
    "reflect",
    "reify",
    "rejection_reify",
    "reset",
    "sample",
    "sample_reify",
    "shift",
    "show_tree",
    "simulate",
    "uniform",
]

# Tracebacks and pickles name a class by its module, and only this one is public.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
del _name
