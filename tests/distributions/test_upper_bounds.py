"""The censored and truncated families with a bound above."""

import numpy as np
import pytest
import scoringrules as sr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

from skpostproc.distributions import FAMILIES

NAMES = [name for name, family in FAMILIES.items() if family.interval.low_inclusive]
GAMMA = "censored_shifted_gamma"
CASES = [(name, lower) for name in NAMES for lower in (0.0, -np.inf) if name != GAMMA or not lower]
every_case = pytest.mark.parametrize(("name", "lower"), CASES)


def point(name, mu, sigma):
    further = {GAMMA: [0.4], "censored_gev": [0.05]}.get(name, [])
    values = (np.abs(mu) if name == GAMMA else mu, sigma, *further)
    return tuple(np.asarray(value, float) for value in values)


def frozen(name, mu, sigma, **bounds):
    values = zip((p.name for p in FAMILIES[name].parameters), point(name, mu, sigma), strict=True)
    return FAMILIES[name](**dict(values), **bounds)


def integral(function, distribution, *breaks):
    edges = np.unique([*distribution.ppf(expit(np.linspace(-34, 34, 200))), *breaks])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + nodes)
    return (half * weights).ravel() @ function(x.ravel())


def crps_by_quadrature(distribution, y):
    return integral(lambda x: (distribution.cdf(x) - (x >= y)) ** 2, distribution, y)


@pytest.mark.slow(keep=1)
@every_case
@pytest.mark.parametrize(
    ("mu", "sigma"), [(1, 1), (2.5, 0.1), (-1, 2), (40, 1), (-40, 1), (2, 9), (50, 30)]
)
def test_crps_against_quadrature(name, lower, mu, sigma):
    distribution = frozen(name, mu, sigma, lower=lower, upper=3)
    for y in -1.0, 0.0, 0.1, 2.9, 3.0, 5.0:
        assert_allclose(distribution.crps(y), crps_by_quadrature(distribution, y), 1e-7, 1e-10)


@pytest.mark.parametrize("name", NAMES)
def test_bounds_in_the_datas_units_with_a_power(name):
    lower, upper = 0.3, 7.1
    distribution = frozen(name, 1.6, 1, lower=lower, upper=upper, power=0.5)
    assert_array_equal(distribution.ppf([0, 1]), [lower, upper])
    for y in lower, 2.0, upper, 9.0:
        assert_allclose(distribution.crps(y), crps_by_quadrature(distribution, y), 1e-7)
    mean = lower + integral(lambda x: 1 - distribution.cdf(x), distribution, lower)
    assert_allclose(distribution.moments()[0], mean, 1e-7)
    jumps = distribution.cdf([lower, upper]) - distribution.cdf_left([lower, upper])
    assert_array_equal(jumps > 1e-12, "censored" in name)
    assert distribution.pit_range(lower)[0] == 0 and distribution.pit_range(upper)[1] == 1
    if "censored" in name:
        assert_array_equal(distribution.ppf([jumps[0] / 2, 1 - jumps[1] / 2]), [lower, upper])
        assert_array_equal(distribution.point_masses(), [lower, upper])


@every_case
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_derivatives_against_finite_differences(name, lower, loss):
    rng = np.random.default_rng(0)
    upper = rng.uniform(1, 4, 300)
    family, y = FAMILIES[name].restrict(lower, upper), rng.normal(1.5, 1.5, 300).clip(0, upper)
    # Further out, differences lose digits: in the gamma's shape, and in the GEV's steep lower tail.
    far = {GAMMA: 4, "censored_gev": 3}.get(name, 9)
    at = point(name, rng.choice([-far, -1, 0.7, 2, far], 300), rng.choice([0.5, 1, 2, 8], 300))
    _, gradient, hessian = family.derivatives(loss, y, *at)
    for i in range(len(at)):
        up, down = (
            family.derivatives(loss, y, *at[:i], at[i] + h, *at[i + 1 :]) for h in (1e-4, -1e-4)
        )
        assert_allclose(gradient[i], (up.value - down.value) / 2e-4, rtol=1e-5, atol=1e-6)
        for j in range(i + 1):
            expected = (up.gradient[j] - down.gradient[j]) / 2e-4
            assert_allclose(hessian[j, i], expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", NAMES[:4])
def test_agreement_with_scoringrules(name):
    rng, peer = np.random.default_rng(0), getattr(sr, f"crps_{name[0]}{name.split('_')[1]}")
    y, mu, sigma = rng.uniform(1, 4, 50), rng.normal(2.5, 1, 50), rng.uniform(0.7, 2, 50)
    theirs = peer(y, mu, sigma, lower=1.0, upper=4.0, backend="numpy")
    assert_allclose(frozen(name, mu, sigma, lower=1, upper=4).crps(y), theirs, rtol=1e-7)


@pytest.mark.parametrize("lower", [0, -np.inf])
@pytest.mark.parametrize("mu", [-60, 1, 2, 60])
def test_truncated_normal_against_scipy(lower, mu):
    family, q = FAMILIES["truncated_normal"].restrict(lower, 3.0), np.array([1e-9, 0.2, 0.5, 0.99])
    peer, at = stats.truncnorm(lower - mu, 3 - mu, mu), point("", mu, 1)
    x = peer.ppf(q)
    assert_allclose(family.ppf(q, *at), x, atol=1e-11)
    assert_allclose(family.cdf(x, *at), peer.cdf(x), atol=1e-11)
    assert_allclose(family.log_loss(x, *at), -peer.logpdf(x), atol=1e-10)


@pytest.mark.parametrize("name", ["truncated_normal", "truncated_logistic"])
@pytest.mark.parametrize("sigma", [1e4, 1e6, 1e20])
def test_a_wide_truncated_family_is_uniform(name, sigma):
    y = np.linspace(0, 1, 6)
    family, at = FAMILIES[name].restrict(0.0, 1.0), point(name, 0.3, sigma)
    assert_allclose(family.crps(y, *at), y * y - y + 1 / 3, atol=1e-8)
    assert_allclose(family.log_loss(y, *at), 0, atol=1e-8)
    assert_allclose(family.ppf(y, *at), y, atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_a_distant_bound_changes_nothing(name, loss):
    y, at = np.array([0, 0.5, 4]), point(name, 1, 1.5)
    ours = FAMILIES[name].restrict(0.0, 1e12).derivatives(loss, y, *at)
    ours.combine(FAMILIES[name].derivatives(loss, y, *at), lambda a, b: assert_allclose(a, b, 1e-9))


def test_the_gamma_has_a_finite_log_loss_far_below_its_upper_bound():
    y = np.linspace(650, 750, 101)  # the probability of the bound underflows on the way
    loss = FAMILIES[GAMMA].restrict(0.0, y).log_loss(y, *np.array([2, np.sqrt(2), 0]))
    assert_allclose(loss, y - np.log1p(y), rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "bounds", "message"),
    [
        ("normal", {"upper": 1}, "takes no upper bound"),
        ("lognormal", {"upper": 1}, "takes no upper bound"),
        ("normal", {"lower": 1}, "no bound to move"),
        (GAMMA, {"lower": -np.inf, "upper": 1}, "needs a finite lower bound"),
        ("censored_normal", {"lower": -np.inf}, "without any bound"),
        ("censored_normal", {"lower": -np.inf, "upper": 1, "power": 0.5}, "lower=0 or power=1"),
        ("censored_normal", {"lower": 2, "upper": 2}, "upper must be a finite number above 2"),
    ],
)
def test_impossible_bounds(name, bounds, message):
    with pytest.raises(ValueError, match=message):
        frozen(name, 1, 1, **bounds)
