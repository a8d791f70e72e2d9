"""Each distribution of SciPy's is right under `sample`, `observe` and `mh_reify`, or is refused."""

import math
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.stats._distr_params import distcont, distdiscrete

import kakuritu as k
from kakuritu import exact_reify, mh_reify, observe, sample
from kakuritu.distributions.likelihood import as_distribution
from kakuritu.inference.sampling.coordinates import coordinates_of

pytestmark = pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")

EYE, ALPHA = np.eye(2), [2.0, 3.0, 4.0]
JOINT = {
    "dirichlet": (ALPHA,),
    "dirichlet_multinomial": (ALPHA, 5),
    "invwishart": (6, EYE),
    "matrix_normal": (EYE,),
    "matrix_t": (EYE, EYE, EYE, 5),
    "multinomial": (4, [0.2, 0.3, 0.5]),
    "multivariate_hypergeom": ([3, 4, 5], 4),
    "multivariate_normal": ([1, 2], EYE),
    "multivariate_t": ([1, 2], EYE, 7),
    "normal_inverse_gamma": (),
    "ortho_group": (2,),
    "random_correlation": ([0.5, 1.5],),
    "random_table": ([2, 3], [1, 4]),
    "special_ortho_group": (2,),
    "uniform_direction": (2,),
    "unitary_group": (2,),
    "vonmises_fisher": ([0, 1], 2),
    "wishart": (4, EYE),
}
NUMBERS = {name: tuple(args) for name, args in distcont + distdiscrete if isinstance(name, str)}
SLOW = {"studentized_range", "levy_stable", "kstwo"}  # A density takes SciPy 10 ms or more.


def test_the_lists_have_all_of_them():
    kinds = stats.rv_continuous, stats.rv_discrete, stats._multivariate.multi_rv_generic
    names = {name for name, thing in vars(stats).items() if isinstance(thing, kinds)}
    assert names - {"vonmises_line", "trapz"} <= NUMBERS.keys() | JOINT.keys()


@pytest.mark.parametrize("name", NUMBERS)
def test_number_is_drawn_observed_and_moved_by_its_own_density(name):
    frozen = getattr(stats, name)(*NUMBERS[name])
    is_whole = isinstance(frozen.dist, stats.rv_discrete)
    log_prob = frozen.logpmf if is_whole else frozen.logpdf
    drawn = k.simulate(lambda: sample(frozen, size=()), seed=1)
    assert type(drawn) is (int if is_whole else float)
    assert exact_reify(lambda: observe(frozen, drawn)).log_evidence == approx(log_prob(drawn))
    if is_whole:
        table = exact_reify(lambda: sample(frozen), paths=5)
        assert list(table.values()) == approx(frozen.pmf(list(table)))
    elif name not in SLOW:
        # A chain moves in coordinates. Theirs must be this density, with the change of volume.
        coordinates = coordinates_of(as_distribution(frozen))
        z = coordinates.locate(drawn)
        slope = abs(coordinates.value(z + 1e-6) - coordinates.value(z - 1e-6)) / 2e-6
        assert coordinates.value(z) == approx(drawn)
        assert coordinates.log_prob(z) == approx(log_prob(drawn) + math.log(slope), abs=1e-4)
    if name not in SLOW:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The chains of mh_reify")
            table = mh_reify(lambda: sample(frozen), 6, seed=0, chains=1, burn_in=0)
        assert np.isfinite(log_prob(list(table))).all()


@pytest.mark.parametrize(
    "frozen",
    [stats.vonmises(2), stats.weibull_max(2), stats.triang(0.2, 1, 3), stats.skellam(3, 1)],
    ids=lambda frozen: frozen.dist.name,
)
def test_chain_follows_each_kind_of_support(frozen):
    table = mh_reify(lambda: sample(frozen), 800, seed=0, chains=2, burn_in=150)
    square = frozen.moment(2)
    if frozen.dist.name == "vonmises":
        square = integrate.quad(lambda x: x * x * frozen.pdf(x), -math.pi, math.pi)[0]
    found, errors = (
        f(lambda x: np.array([x, x * x])) for f in (table.expectation, table.expectation_stderr)
    )
    assert (abs(found - [frozen.mean(), square]) < 3.5 * errors).all()
    assert errors[0] < 0.4 * square**0.5


@pytest.mark.parametrize("name", [name for name in JOINT if hasattr(stats, name)])
def test_joint_distribution_is_right_or_refused_by_name(name):
    frozen = getattr(stats, name)(*JOINT[name])
    log_prob = getattr(frozen, "logpdf", None) or getattr(frozen, "logpmf", None)
    if name in ("normal_inverse_gamma", "dirichlet_multinomial"):
        with pytest.raises(TypeError, match=name):
            k.simulate(lambda: sample(frozen), seed=0)
        return
    drawn = k.simulate(lambda: sample(frozen), seed=0)
    assert drawn.shape == np.squeeze(frozen.rvs(random_state=0)).shape
    if log_prob is None:
        for infer, model in (
            (exact_reify, lambda: observe(frozen, drawn)),
            (mh_reify, lambda: sample(frozen)),
        ):
            with pytest.raises(TypeError, match=name):
                infer(model)
        return
    assert exact_reify(lambda: observe(frozen, drawn)).log_evidence == approx(log_prob(drawn))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The chains of mh_reify")
        table = mh_reify(lambda: sample(frozen), 400, seed=0, chains=2, burn_in=60)
    known = frozen.rvs(size=3000, random_state=0).mean(0)
    assert (abs(table.expectation() - known) < 4 * table.expectation_stderr() + 0.05).all()
