"""How well `mh_reify` mixes, for each run of the model and for each second, beside emcee."""

import importlib.util
from collections.abc import Iterator
from time import process_time
from typing import Any

import numpy as np

from bench import checks
from bench.models import posteriors
from bench.models.posteriors import Posterior
from bench.report import SKIPPED, Report, at_least, number
from bench.sections import Options
from kakuritu import mh_reify
from kakuritu.inference.sampling.convergence import effective_size

NOTE = (
    "The least bulk effective sample size of any parameter, with the burn-in counted in the cost. "
    "emcee has as many runs of a NumPy log density, discards a third, and starts at the answer."
)


def run(options: Options) -> Iterator[Report]:
    cases = [
        ("3 correlated coefficients", posteriors.correlated(3), 20_000, 80),
        ("10", posteriors.correlated(10), 20_000, 70),
        ("30", posteriors.correlated(30), 60_000, 50),
        ("A regression on raw predictors", posteriors.raw_regression(), 20_000, 80),
        ("Eight schools, not centred", posteriors.eight_schools(), 40_000, 40),
    ]
    rows = []
    for name, posterior, samples, target in cases[:1] if options.quick else cases:
        effective, runs, seconds = ours(posterior, samples)
        each = 1000 * effective / runs
        row = [name, number(each), *at_least(target).cells(each), number(effective / seconds)]
        if importlib.util.find_spec("emcee") is None:
            rows.append([*row, SKIPPED])
            continue
        ratio = effective / seconds / by_emcee(posterior, runs)
        rows.append([*row, number(ratio), *at_least(1).cells(ratio)])
    columns = ["Model", "For 1,000 runs", "Target", "Result", "A second", "Times emcee"]
    yield Report("Effective samples", [*columns, "Target", "Result"], rows, NOTE)


def least_effective(chains: Any, posterior: Posterior) -> float:
    """`chains` has the axes chain, step and parameter. The answer is checked first."""
    least = min(effective_size(chains[..., n]) for n in range(chains.shape[-1]))
    error = np.abs((chains.mean((0, 1)) - posterior.means) / posterior.sds).max()
    if not error < 5 / least**0.5:
        raise checks.WrongAnswer(f"a mean is {error:.2g} standard deviations off")
    return least


def ours(posterior: Posterior, samples: int) -> tuple[float, int, float]:
    runs = 0

    def counted() -> Any:
        nonlocal runs
        runs += 1
        return posterior.model()

    began = process_time()
    table = mh_reify(counted, samples, seed=0, progress=False)
    seconds = process_time() - began
    value = table._tally.value
    chains = np.array([[value(key) for key in chain] for chain in table._sampling.chains])
    return least_effective(chains, posterior), runs, seconds


def by_emcee(posterior: Posterior, runs: int) -> float:
    import emcee

    size = len(posterior.means)
    walkers = max(2 * size + 2, 16)
    noise = np.random.default_rng(0).normal(size=(walkers, size))
    start = emcee.State(
        posterior.means + 0.1 * posterior.sds * noise,
        random_state=np.random.RandomState(0).get_state(),
    )
    sampler, began = emcee.EnsembleSampler(walkers, size, posterior.log_density), process_time()
    sampler.run_mcmc(start, runs // walkers)
    seconds = process_time() - began
    chains = sampler.get_chain(discard=runs // walkers // 3).swapaxes(0, 1)
    return least_effective(chains, posterior) / seconds
