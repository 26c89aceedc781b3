"""Student's t and the GEV over the whole range of their shapes."""

from itertools import pairwise

import numpy as np
import pytest
import scoringrules as sr
from learners_parametric import GEV, PUBLISHED_GEV
from margins import frankfurt_crps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skpostproc import EMOSRegressor
from skpostproc.distributions import FAMILIES

LEVELS = np.array([0, 1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9, 1])
MU, SIGMA = np.array(0.7), np.array(1.5)


def peer(name, shape):
    if name == "student":
        return stats.t(shape, MU, SIGMA)
    return stats.genextreme(-shape, MU - SIGMA * stats.genextreme.mean(-shape), SIGMA)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        *(("student", df) for df in (2.1, 5, 99)),
        *(("gev", xi) for xi in (-0.27, -0.04, 0, 0.06, 0.45)),
    ],
)
def test_against_scipy_and_scoringrules(name, shape):
    family, point, theirs = FAMILIES[name], (MU, SIGMA, np.array(shape)), peer(name, shape)
    assert_allclose(family.ppf(LEVELS, *point), theirs.ppf(LEVELS), rtol=1e-9)
    assert_allclose(family.moments(*point), (theirs.mean(), theirs.std()), rtol=1e-9)
    y = np.r_[theirs.ppf(LEVELS[1:-1]), -30, 200]  # the last two may lie beyond the support
    assert_allclose(family.cdf(y, *point), theirs.cdf(y), rtol=1e-9)
    assert_allclose(family.log_loss(y, *point), -theirs.logpdf(y), rtol=1e-9)
    y = y[1:5]
    expected = (sr.crps_t if name == "student" else sr.crps_gev)(
        y, shape, *theirs.args[1:], backend="numpy"
    )
    assert_allclose(family.crps(y, *point), expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [-0.27, 0.45])
@pytest.mark.parametrize(("mu", "y"), [(1, 0), (1, 2), (-9, 0), (-9, 3), (9, 0), (1, 30)])
def test_censored_crps_where_the_support_ends(shape, mu, y):
    theirs = stats.genextreme(-shape, mu - stats.genextreme.mean(-shape))
    edges = np.unique(np.r_[0, y, theirs.ppf([0, 0.5, 1]), np.inf].clip(0))
    expected = sum(
        integrate.quad(lambda x: (theirs.cdf(x) - (x >= y)) ** 2, *ends, epsabs=1e-10)[0]
        for ends in pairwise(edges)
    )
    found = FAMILIES["censored_gev"](mu=mu, sigma=1, shape=shape).crps(y)
    assert_allclose(found, expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("name", ["gev", "censored_gev"])
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_nothing_jumps_at_shape_zero(name, loss):
    shapes, y = np.array([0, 1e-300, -1e-15, 1e-12, -1e-9])[:, None], np.array([0, 0.5, 6])
    value, gradient, hessian = FAMILIES[name].derivatives(loss, y, MU, SIGMA, shapes)
    for term in value, *gradient, *hessian.values():
        assert_allclose(term, np.broadcast_to(term[0], term.shape), rtol=1e-6, atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["student", "gev", "censored_gev"])
def test_far_tails_score_their_distance(name):
    family, mu = FAMILIES[name], np.array([1e12, -1e12])[:, None]
    shape = family.parameters[2].inverse_link(np.array([-800, 0, 800]))[0]
    value, gradient, hessian = family.derivatives("crps", np.array(1e6), mu, SIGMA, shape)
    distance = np.abs(np.maximum(mu, family.interval.low) - 1e6)
    assert_allclose(value, distance + 0 * shape, rtol=1e-9)
    assert_array_equal(gradient[0][0], 1)
    assert np.isfinite([*gradient, *hessian.values()]).all()


@pytest.mark.parametrize(
    ("name", "shape", "tolerance"), [("student", 4, 0.5), ("gev", -0.2, 0.03), ("gev", 0.3, 0.03)]
)
@pytest.mark.parametrize("loss", ["crps", "log"])
def test_emos_finds_the_shape(name, shape, tolerance, loss):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 1))
    y = X[:, 0] + peer(name, shape).ppf((rng.permutation(3000) + 0.5) / 3000)
    model = EMOSRegressor(name, loss=loss).fit(X, y)
    assert not model.fallbacks_
    assert_allclose(*model.further_parameters_.values(), shape, atol=tolerance)


def test_published_censored_gev_at_frankfurt(data_dir):
    assert frankfurt_crps(EMOSRegressor(**GEV))[30] == pytest.approx(PUBLISHED_GEV[30], rel=0.01)
