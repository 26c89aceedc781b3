import numpy as np
import pytest
from scipy import stats
from scipy.special import stdtr, stdtrit

from skpostproc.distributions import FAMILIES, Family, Interval, Parameter
from skpostproc.testing import check_family


class Student(Family):
    parameters = (
        Parameter("mu"),
        Parameter("sigma", "log"),
        Parameter("df", "log", start=10, low=2),
    )

    def cdf(self, x, mu, sigma, df):
        return stdtr(df, (x - mu) / sigma)

    def ppf(self, q, mu, sigma, df):
        return mu + sigma * stdtrit(df, q)

    def log_loss(self, y, mu, sigma, df):
        return -stats.t.logpdf(y, df, mu, sigma)


class Laplace(Family):
    def cdf(self, x, mu, sigma):
        return stats.laplace.cdf(x, mu, sigma)

    def ppf(self, q, mu, sigma):
        return stats.laplace.ppf(q, mu, sigma)

    def log_loss(self, y, mu, sigma):
        return -stats.laplace.logpdf(y, mu, sigma)


class Rain(Laplace):
    interval = Interval(0, low_mass=True)

    def cdf(self, x, mu, sigma):
        return super().cdf(x, mu, sigma) * (x >= 0)

    def ppf(self, q, mu, sigma):
        return np.maximum(super().ppf(q, mu, sigma), 0)

    def log_loss(self, y, mu, sigma):
        dry = -stats.laplace.logcdf(0, mu, sigma)
        return np.where(y <= 0, dry, super().log_loss(y, mu, sigma))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("family", [*FAMILIES, Student(), Laplace(), Rain()])
def test_sound_families_pass(family):
    check_family(family)


def in_place(self, x, mu, sigma):
    x -= mu
    return stats.laplace.cdf(x, 0, sigma)


def steeper(self, loss, y, *parameters):
    terms = Laplace.derivatives(self, loss, y, *parameters)
    terms.gradient[1] = 2 * terms.gradient[1]
    return terms


def filled(self, x, mu, sigma):
    return np.nan_to_num(Laplace.cdf(self, x, mu, sigma))


def with_sigma(change):
    def wrap(method):
        return lambda self, x, mu, sigma: method(self, x, mu, change(mu, sigma))

    return {name: wrap(getattr(Laplace, name)) for name in ("cdf", "ppf", "log_loss")}


BROKEN = {
    "well declared.*must begin with": (Laplace, {"parameters": (Parameter("a"), Parameter("b"))}),
    "well declared.*from 0 or -inf": (Laplace, {"interval": Interval(0, 1)}),
    "modify their inputs": (Laplace, {"cdf": in_place}),
    "lie in its interval": (Laplace, {"support": "positive"}),
    "undeclared jump": (Rain, {"support": "truncated"}),
    "point masses: exp": (Rain, {"log_loss": Laplace.log_loss}),
    "inverse of cdf": (Laplace, {"ppf": lambda self, *a: stats.norm.ppf(*a)}),
    "derivative of cdf": (Laplace, {"log_loss": lambda self, y, m, s: np.abs(y - m) / s}),
    "crps must be": (Laplace, {"crps": lambda self, y, m, s: np.abs(y - m)}),
    "standard deviation is": (Laplace, {"moments": lambda self, m, s: (m, s)}),
    "finite differences.* in sigma": (Laplace, {"derivatives": steeper}),
    "must give NaN": (Laplace, {"cdf": filled}),
    "change of units": (Laplace, with_sigma(lambda mu, sigma: sigma**2)),
    "ends at the upper bound": (Rain, {"restrict": lambda self, lower, upper: self}),
    "flat PIT": (Rain, {"std_ratio": 1e3}),
    "TypeError": (Laplace, {"cdf": lambda self, x: x}),
}


@pytest.mark.parametrize("rule", BROKEN)
def test_broken_families_fail(rule):
    parent, changes = BROKEN[rule]
    with pytest.raises(AssertionError, match=f"^The family Broken breaks the rule that .*{rule}"):
        check_family(type("Broken", (parent,), changes)())


def test_wrong_arguments():
    with pytest.raises(ValueError, match="Did you mean 'normal'"):
        check_family("Normal")
    with pytest.raises(TypeError, match="an instance of Family"):
        check_family(Laplace)
