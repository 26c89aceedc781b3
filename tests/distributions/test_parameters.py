"""How a family is declared and frozen."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpostproc.distributions import FAMILIES, Family, Interval, Parameter

FLAGS = {
    "normal": ("real", False, False),
    "logistic": ("real", False, False),
    "lognormal": ("positive", True, False),
    "truncated_normal": ("truncated", False, False),
    "truncated_logistic": ("truncated", False, False),
    "censored_normal": ("censored", False, False),
    "censored_logistic": ("censored", False, False),
    "censored_shifted_gamma": ("censored", True, True),
}
GAMMA = FAMILIES["censored_shifted_gamma"]


def flags(family):
    return family.support, family.positive_mean, family.shifted


class Blank(Family):
    cdf = ppf = log_loss = None


class OnTheClass(Blank):
    support, positive_mean, shifted = "censored", True, True


class OnTheInstance(Blank):
    def __init__(self):
        self.support, self.positive_mean, self.shifted = "censored", True, True


class AsProperties(Blank):
    support = property(lambda self: "censored")
    shifted = property(lambda self: True)

    @property
    def positive_mean(self):
        return not super().positive_mean


@dataclass(frozen=True)
class AsFields(Blank):
    support: str = "real"
    positive_mean: bool = False
    shifted: bool = False


@pytest.mark.parametrize("name", FLAGS)
def test_flags_follow_the_declaration(name):
    assert flags(FAMILIES[name]) == FLAGS[name]
    assert AsFields(*FLAGS[name]).interval == FAMILIES[name].interval


@pytest.mark.parametrize("kind", [OnTheClass, OnTheInstance, AsProperties])
def test_the_declaration_follows_the_flags(kind):
    assert (kind().parameters, kind().interval) == (GAMMA.parameters, GAMMA.interval)


def test_a_subclass_has_the_last_word_in_either_notation():
    class Declared(OnTheClass):
        interval = Interval(0)

    class Unshifted(type(GAMMA)):
        shifted = False

    assert flags(Family) == ("real", False, False)
    assert flags(Declared()) == flags(Declared) == ("positive", True, True)
    assert Unshifted().parameters == GAMMA.parameters[:2]


@pytest.mark.parametrize(
    "parameter",
    [
        Parameter("a", start=-2),
        Parameter("a", start=3, low=1),
        Parameter("a", "log", 5, low=2),
        Parameter("a", "logit", 0.5, low=-1, high=1),
        Parameter("a", "squareplus", 0.02),
    ],
)
def test_links(parameter):
    linear = parameter.apply_link(parameter.start) + np.array([-1e-6, 0, 1e-6])
    value, first, second = parameter.inverse_link(linear)
    assert value[1] == pytest.approx(parameter.start)
    assert first[1] == pytest.approx((value[2] - value[0]) / 2e-6)
    assert second[1] == pytest.approx((first[2] - first[0]) / 2e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Parameter("a", "exp"), "Unknown link"),
        (lambda: Parameter("a", "log", high=3), "Use 'logit'"),
        (lambda: Parameter("a", "log", start=0), r"must lie in \(0, inf\)"),
        (lambda: Parameter("a", "logit", has_units=True), "would depend on them"),
        (lambda: Interval(1, 1), "low < high"),
        (lambda: Interval(low_mass=True), "infinite end"),
    ],
)
def test_bad_declarations(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_freezing_broadcasts_and_copies():
    mu, sigma = np.array([[0.0], [np.nan]]), [1, 2, 3]
    frozen = FAMILIES["normal"](sigma=sigma, mu=mu)
    expected = stats.norm.ppf(0.9, mu, sigma)
    mu[0] = 5
    assert frozen.shape == (2, 3) and frozen[0, 1:].shape == (2,)
    assert_allclose(frozen.ppf([0.9])[..., 0], expected)
    assert_array_equal(frozen.missing(), np.isnan(expected))
    assert GAMMA(mu=1, sigma=1, shift=np.nan).missing()


def test_mu_is_in_the_datas_units():
    assert FAMILIES["censored_normal"](mu=5, sigma=1, lower=2).ppf([0.5]) == 5
    assert FAMILIES["censored_normal"](mu=3, sigma=1, lower=4, power=0.5).ppf([0.5]) == 9


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"mu": 1, "sigma": 1}, TypeError, "takes the parameters mu, sigma, shift; got mu, sigma"),
        ({"mu": 1, "scale": 1, "shift": 0}, TypeError, "got mu, scale, shift"),
        ({"mu": 1, "sigma": [1, 0], "shift": 0}, ValueError, r"sigma must lie in \(0, inf\)"),
        ({"mu": np.inf, "sigma": 1, "shift": 0}, ValueError, "mu must lie in"),
        ({"mu": 1, "sigma": 1, "shift": 0, "lower": 2}, ValueError, r"mu must lie in \(2, inf\)"),
        ({"mu": 1, "sigma": 1, "shift": -1}, ValueError, r"shift must lie in \[0, inf\)"),
        ({"mu": "a", "sigma": 1, "shift": 0}, ValueError, "mu must be a number"),
        ({"mu": [1, 2], "sigma": [1, 2, 3], "shift": 0}, ValueError, "do not broadcast"),
    ],
)
def test_bad_values(given, error, message):
    with pytest.raises(error, match=message):
        GAMMA(**given)


@pytest.mark.parametrize("name", ["logistic", "truncated_normal", "censored_normal"])
def test_the_default_crps_matches_closed_forms(name):
    family = FAMILIES[name]
    y, mu, sigma = np.array([[0, 1, 2.0], [1, -1, 3], [1, 2, 0.5]])
    for each in [family] if name == "logistic" else [family, family.restrict(0.0, 4 - y)]:
        assert_allclose(Family.crps(each, y, mu, sigma), each.crps(y, mu, sigma), rtol=1e-8)
