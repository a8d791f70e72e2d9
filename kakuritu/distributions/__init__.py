"""Distributions for `sample` and `observe`, light enough to make inside a model's inner loop.

Parameters may be arrays, which broadcast as NumPy's do. A draw is then an array.

data, parameters          numbers as people have them, and checked parameters
light                     what the distributions have in common
reals, counts, vectors    the distributions
scipy_stats               SciPy's, in the same form
likelihood                of data, under any of them
"""

from kakuritu.distributions.counts import Bernoulli, Binomial, Categorical, Poisson
from kakuritu.distributions.light import Distribution
from kakuritu.distributions.reals import (
    Beta,
    Exponential,
    Gamma,
    HalfCauchy,
    HalfNormal,
    LogNormal,
    Normal,
    StudentT,
    Uniform,
)
from kakuritu.distributions.vectors import Dirichlet, Multinomial, MultivariateNormal

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Categorical",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "LogNormal",
    "Multinomial",
    "MultivariateNormal",
    "Normal",
    "Poisson",
    "StudentT",
    "Uniform",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # Pickles name a class by its module.
del _name
