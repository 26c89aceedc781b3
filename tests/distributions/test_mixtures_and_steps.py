"""Mixtures and step functions, against SciPy's distributions and quadrature."""

from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special

from skpostproc.distributions import Discrete, Empirical, GammaMixture, NormalMixture

WEIGHTS, MEAN, STD = np.array([[0.5, 0.3, 0.2, 0], [0.6, 2, 4, 9], [0.5, 0.1, 0.6, 1]])


@pytest.mark.parametrize(
    ("kind", "dry", "lower", "upper", "power"),
    [
        (NormalMixture, 0, -np.inf, np.inf, 1),
        (NormalMixture, 0, 0, 4, 1),
        (GammaMixture, 0, 0, np.inf, 1),
        (GammaMixture, 0.3, 0, np.inf, 1 / 3),
        (GammaMixture, 0.3, 0, 50, 1 / 3),
    ],
)
def test_a_mixture_agrees_with_quadrature(kind, dry, lower, upper, power):
    fields = (np.array([value], dtype=float) for value in (WEIGHTS, MEAN, STD, dry, lower, upper))
    mixture = kind(*fields, power)

    def components(z):  # scipy.stats would take most of the test's time to check its arguments
        if kind is NormalMixture:
            return special.ndtr((z - MEAN) / STD)
        return special.gdtr(MEAN / STD**2, (MEAN / STD) ** 2, z)

    def cdf(x):
        if not lower <= x < upper:
            return float(x >= upper)
        return dry + (1 - dry) * WEIGHTS @ components(x**power)

    def integral(function, y=0):
        edges = np.unique([-10, 0, y, 2, 4, 8, 50, 500, 1e4, 1e5])
        return sum(integrate.quad(function, *piece, epsrel=1e-7)[0] for piece in pairwise(edges))

    values = np.array([-1, 0, 0.5, 2, 4, 60])
    np.testing.assert_allclose(mixture.cdf(values)[0], [cdf(x) for x in values], atol=1e-12)
    levels = np.r_[1e-9, np.linspace(0.01, 0.99, 50), 1 - 1e-9]
    quantiles = mixture.ppf(levels)
    assert (mixture.cdf(quantiles) >= levels - 1e-10).all()
    assert (mixture.cdf_left(quantiles) <= levels + 1e-10).all()
    assert mixture.ppf(np.array([0.0, 1.0])).tolist() == [[lower, upper]]
    np.testing.assert_allclose(mixture[0].ppf(levels), quantiles[0])

    mean = integral(lambda x: (x > 0) - cdf(x))
    square = integral(lambda x: 2 * x * ((x > 0) - cdf(x)))
    expected = [mean, (square - mean**2) ** 0.5]
    np.testing.assert_allclose(np.ravel(mixture.moments()), expected, rtol=1e-4)
    for y in -1.0, 2.1, 70.0:
        crps = integral(lambda x, y=y: (cdf(x) - (x >= y)) ** 2, y)
        rel = 1e-7 if lower == -np.inf else 1e-4  # a closed form, or panels
        assert mixture.crps(np.array([y]))[0] == pytest.approx(crps, rel=rel)


def test_steps_are_a_sample_with_repeats():
    values, counts = np.array([[-1.0, 0, 0, 2, 5, 7], [np.nan] * 6]), np.array([0, 1, 2, 4, 3, 0])
    steps = Discrete(values, np.tile(counts.cumsum() / 10, (2, 1)))
    sample = Empirical(values.repeat(counts, axis=1))
    x, levels = np.array([-2, -1, 0, 1, 5, 9, np.nan]), np.linspace(0, 1, 21)
    y = np.array([1.5, 1.5])
    for method, argument in ("cdf", x), ("cdf_left", x), ("ppf", levels), ("crps", y):
        found, expected = (getattr(each, method)(argument) for each in (steps, sample))
        np.testing.assert_allclose(found, expected)
    np.testing.assert_allclose(steps.moments(), sample.moments())


def test_quantiles_of_gammas_that_pile_up_on_zero():
    fields = [[0.5, 0.5]], [[0.1, 5]], [[0.3, 10]], [0], [0], [np.inf]
    mixture, levels = GammaMixture(*map(np.array, fields)), np.linspace(0.05, 0.95, 19)
    np.testing.assert_allclose(mixture.cdf(mixture.ppf(levels))[0], levels, rtol=1e-8)
