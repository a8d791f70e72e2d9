"""Distributions for `sample` and `observe`, light enough to make inside a model's inner loop."""

from kakuritu.distributions.light import (
    Beta,
    Binomial,
    Dirichlet,
    Distribution,
    Exponential,
    Gamma,
    Normal,
    Poisson,
    Uniform,
)

__all__ = [
    "Beta",
    "Binomial",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "Normal",
    "Poisson",
    "Uniform",
]

for _name in __all__:
    globals()[_name].__module__ = __name__  # Pickles name a class by its module.
del _name
