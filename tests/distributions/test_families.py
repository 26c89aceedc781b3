"""One battery for every family in ``FAMILIES``."""

import numpy as np
import pytest
import scoringrules as sr
from helpers import LINEAR
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from skpostproc import EMOSRegressor
from skpostproc.distributions import FAMILIES

every_family = pytest.mark.parametrize("name", LINEAR)
LEVELS = np.array([1e-9, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
#: Light tails, in which the integrals here keep their digits; test_shaped.py has the heavy ones.
FURTHER = {"shift": 0.4, "df": 40, "shape": -0.04}


def parameters(name, mu, sigma):
    family = FAMILIES[name]
    mu = np.abs(mu) if family.positive_mean else mu
    further = (FURTHER[parameter.name] for parameter in family.parameters[2:])
    return tuple(np.asarray(p, float) for p in (mu, sigma, *further))


def frozen(name, mu, sigma, lower=0, power=1):
    """The distribution whose μ is measured from ``lower``, on the model's scale."""
    names = [parameter.name for parameter in FAMILIES[name].parameters]
    values = dict(zip(names, parameters(name, mu, sigma), strict=True))
    values["mu"] = values["mu"] + lower**power
    return FAMILIES[name](**values, lower=lower, power=power)


def integral(function, distribution, *breaks):
    """Gauss-Legendre quadrature between the ``breaks`` and 200 quantiles far into both tails."""
    edges = np.unique([*distribution.ppf(expit(np.linspace(-34.5, 34.5, 200))), *breaks])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + nodes)
    return (half * weights).ravel() @ function(x.ravel())


def crps_by_quadrature(distribution, y):
    return integral(lambda x: (distribution.cdf(x) - (x >= y)) ** 2, distribution, y)


@pytest.mark.slow(keep=1)
@every_family
@pytest.mark.parametrize(
    ("mu", "sigma"), [(1, 1), (-1, 2), (0.3, 0.6), (40, 1), (-10, 1), (-40, 1)]
)
@pytest.mark.parametrize("y", [-1, 0, 0.1, 3, 80])
def test_crps_against_quadrature(name, mu, sigma, y):
    distribution = frozen(name, mu, sigma)
    expected = crps_by_quadrature(distribution, y)
    assert distribution.crps(np.array(float(y))) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.slow(keep=1)
@every_family
@pytest.mark.parametrize(("lower", "power"), [(0, 1), (0, 0.5), (2, 0.5), (-3, 1)])
def test_moments_and_crps_with_a_bound_and_a_power(name, lower, power):
    lower *= FAMILIES[name].support in ("truncated", "censored")
    distribution = frozen(name, 1, 0.7, lower, power)
    least = distribution.ppf(np.array([1e-15]))[0]

    def moment(k):
        def weighted(x):
            return k * (x - least) ** (k - 1) * (1 - distribution.cdf(x))

        return integral(weighted, distribution, least)

    expected = least + moment(1), np.sqrt(moment(2) - moment(1) ** 2)
    assert_allclose(distribution.moments(), expected, rtol=1e-5)
    for y in lower, lower + 2.5:
        expected = crps_by_quadrature(distribution, y)
        assert distribution.crps(np.array(float(y))) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("mu", "expected"), [(-10, 0.0235277), (-40, 0.0634562)])
def test_known_far_tail(mu, expected):
    crps = FAMILIES["truncated_normal"].crps(*np.array([0.1, mu, 1]))
    assert crps == pytest.approx(expected, abs=1e-7)


@every_family
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_derivatives_against_finite_differences(name, loss):
    family, rng = FAMILIES[name], np.random.default_rng(0)
    y = rng.exponential(size=40) + 0.05
    y[::3] *= family.support != "censored"
    point = parameters(name, rng.choice([-6, -1, 0.7, 2], 40), rng.uniform(0.5, 2, 40))
    value, gradient, hessian = family.derivatives(loss, y, *point)
    assert_allclose(
        value, (family.crps if loss == "crps" else family.log_loss)(y, *point), atol=1e-14
    )
    for i in range(len(point)):
        up, down = (
            family.derivatives(loss, y, *point[:i], point[i] + h, *point[i + 1 :])
            for h in (1e-4, -1e-4)
        )
        assert_allclose(gradient[i], (up.value - down.value) / 2e-4, rtol=1e-5, atol=1e-6)
        for j in range(i + 1):
            expected = (up.gradient[j] - down.gradient[j]) / 2e-4
            assert_allclose(hessian[j, i], expected, rtol=1e-4, atol=1e-4)


@every_family
@pytest.mark.parametrize("mu", [-30, -1, 0.5, 30])
def test_cdf_ppf_and_density_agree(name, mu):
    family, point = FAMILIES[name], parameters(name, mu, 1.5)
    mass = family.cdf(np.array(0.0), *point) * (family.support == "censored")
    x = family.ppf(LEVELS, *point)
    assert_allclose(family.cdf(x, *point), np.maximum(LEVELS, mass), rtol=1e-8, atol=1e-11)
    inner = x[1:-1][LEVELS[1:-1] > mass]
    slope = (family.cdf(inner * (1 + 1e-6), *point) - family.cdf(inner * (1 - 1e-6), *point)) / 2e-6
    assert_allclose(np.exp(-family.log_loss(inner, *point)) * inner, slope, rtol=1e-5)
    if mass:
        assert np.exp(-family.log_loss(np.array(0.0), *point)) == pytest.approx(mass)


def lognormal_peer(y, mu, sigma, **options):
    variance = np.log(1 + sigma**2 / mu**2)
    return sr.crps_lognormal(y, np.log(mu) - variance / 2, np.sqrt(variance), **options)


def gev_peer(y, mu, sigma, shape, **options):
    return sr.crps_gev(y, shape, mu - sigma * stats.genextreme.mean(-shape), sigma, **options)


# The logistic scores of scoringrules are NaN without a finite upper bound.
PEERS = {
    "normal": sr.crps_normal,
    "logistic": sr.crps_logistic,
    "lognormal": lognormal_peer,
    "truncated_normal": lambda *p, **k: sr.crps_tnormal(*p, lower=0.0, **k),
    "truncated_logistic": lambda *p, **k: sr.crps_tlogistic(*p, lower=0.0, upper=80.0, **k),
    "censored_normal": lambda *p, **k: sr.crps_cnormal(*p, lower=0.0, **k),
    "censored_logistic": lambda *p, **k: sr.crps_clogistic(*p, lower=0.0, upper=80.0, **k),
    "censored_shifted_gamma": lambda y, m, s, shift, **k: sr.crps_csg0(
        y, (m / s) ** 2, scale=s**2 / m, shift=shift, **k
    ),
    "student": lambda y, m, s, df, **k: sr.crps_t(y, df, m, s, **k),
    "gev": gev_peer,
}


# scoringrules has no censored GEV.
@pytest.mark.parametrize("name", [name for name in LINEAR if name != "censored_gev"])
def test_agreement_with_scoringrules(name):
    rng = np.random.default_rng(0)
    y, point = (
        rng.exponential(size=50),
        parameters(name, rng.normal(1, 1, 50), rng.uniform(0.7, 2, 50)),
    )
    with np.errstate(all="ignore"):
        theirs = PEERS[name](y, *point, backend="numpy")
    finite = np.isfinite(theirs)
    assert finite.sum() > 40
    assert_allclose(FAMILIES[name].crps(y, *point)[finite], theirs[finite], rtol=1e-7)


@pytest.mark.slow(keep=1)
@every_family
@pytest.mark.parametrize(("loss", "link"), [("crps", "variance"), ("log", "log")])
def test_known_coefficients_are_recovered(name, loss, link):
    rng, n = np.random.default_rng(0), 12_000
    mean, spread = rng.gamma(1.5, 1.5, n), rng.uniform(0.2, 2, n)
    X = mean[:, None] + spread[:, None] * np.array([-1, 0, 1])
    sigma = np.sqrt(0.4 + 0.6 * spread**2) if link == "variance" else np.exp(0.4) * spread**0.6
    y = FAMILIES[name].ppf(rng.random(n), *parameters(name, 0.8 + 0.9 * mean, sigma))
    model = EMOSRegressor(name, loss=loss, scale_link=link).fit(X, y)
    assert not model.fallbacks_
    assert_allclose(
        model.location_coef_ - [model.shift_, 0],
        [0.8 - 0.4 * FAMILIES[name].shifted, 0.9],
        atol=0.08,
    )
    assert_allclose(model.scale_coef_, [0.4, 0.6], atol=0.06)
    assert stats.kstest(model.transform(X).pit(y), "uniform").pvalue > 0.01
