"""Distributions for `sample` and `observe`, light enough to make inside a model's inner loop."""

from kakuritu.model.distributions import (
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
