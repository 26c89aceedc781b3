"""The dependence of a variable that is often on its bound."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skpostproc as sk
from skpostproc.dependence import _point_masses
from skpostproc.distributions import FAMILIES


def rain(correlation, mu, n=3000):
    """A perfect forecast of censored normal values at two stations, and those values."""
    latent = np.random.default_rng(0).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], n
    )
    mu = np.broadcast_to(mu, latent.shape).astype(float)
    distribution = FAMILIES["censored_normal"](mu=mu, sigma=np.ones_like(mu))
    forecast = sk.MarginalForecast.from_distribution(distribution, np.zeros((n, 2, 5)))
    return forecast, np.maximum(mu + latent, 0)


def fitted(family, forecast, y):
    return sk.CopulaReorderer(family, random_state=0).fit(forecast, y).copula_.correlation[0, 1]


def test_a_dry_day_gets_the_mean_of_the_truncated_normal(monkeypatch):
    monkeypatch.setattr(_point_masses, "_NOISE", 0)
    forecast, y = rain(0.5, [-1, 0.5], 50)
    drawn = np.full(y.shape, 0.1)
    found = _point_masses.expected_pit(*forecast.distribution.pit_range(y), drawn)
    expected = np.broadcast_to(stats.truncnorm(-np.inf, [1, -0.5]).mean(), y.shape)
    assert_allclose(stats.norm.ppf(found[y == 0]), expected[y == 0])
    assert_array_equal(found[y > 0], 0.1)


def test_dry_days_hide_little_of_the_dependence():
    forecast, y = rain(0.8, -0.5)
    assert fitted("shrunk", forecast, y) < 0.55
    assert 0.67 < fitted("scalable", forecast, y) < 0.8


@pytest.mark.parametrize(("correlation", "mu"), [(0, -0.5), (0.8, -6), (0.8, -50)])
def test_dry_days_invent_no_dependence(correlation, mu):
    season = 0.5 * np.sin(np.arange(3000) / 50)[:, None]
    assert abs(fitted("scalable", *rain(correlation, mu + season))) < 0.06
