"""The defaults of ``Distribution``, point masses, and distributions given by quantiles."""

from dataclasses import dataclass

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpostproc import PostprocessingWarning
from skpostproc.distributions import (
    FAMILIES,
    Chunked,
    Distribution,
    Empirical,
    Patchwork,
    Quantiles,
)

DECILES = np.arange(1, 10) / 10
NAN = np.nan


@dataclass
class Binomial(Distribution):
    p: np.ndarray
    n: int = 4

    def cdf(self, x):
        return stats.binom.cdf(x, self.n, self.p[..., None])

    def ppf(self, q):
        return stats.binom.ppf(q, self.n, self.p[..., None])

    def point_masses(self):
        return np.arange(self.n + 1)


def test_a_users_class_with_masses_anywhere():
    p = np.array([[0.2, 0.5, NAN]])
    ours, y, x = Binomial(p), np.array([[1, 2.5, 1]]), np.arange(4) + 0.5
    assert ours.shape == (1, 3) and ours[0, :2].shape == (2,) and ours[:0].crps(y[:0]).size == 0
    assert_array_equal(ours.missing(), np.isnan(p))
    assert_allclose(ours.moments(), [4 * p, np.sqrt(4 * p * (1 - p))])
    assert_allclose(ours.pit_range(y), stats.binom.cdf([[[0, 2, 0]], [[1, 2, 1]]], 4, p))
    halves = np.r_[x - 0.25, x + 0.25]
    assert_allclose(ours.crps(y), ((ours.cdf(halves) - (halves >= y[..., None])) ** 2).sum(-1) / 2)


def test_what_cannot_be_indexed_says_why():
    with pytest.raises(ValueError, match="begin with different axes"):
        Binomial(np.ones((2, 3)), np.ones(3))[0]
    with pytest.raises(TypeError, match="none of its fields"):
        Binomial([0.5])[0]


def test_left_limits_of_mixed_and_lazy_distributions():
    pieces = [
        Empirical([[[0, 2, 2, NAN]]]),
        FAMILIES["normal"](mu=[[0]], sigma=1, power=0.5),
        FAMILIES["censored_normal"](mu=[[1]], sigma=1, upper=2),
    ]
    placed = [(np.arange(1), np.array([i]), piece) for i, piece in enumerate(pieces)]
    lazy = Chunked(
        tuple(dask.delayed(p, traverse=False) for p in pieces),
        [np.s_[i : i + 1] for i in range(3)],
        1,
    )
    expected = [[0, 1 / 3], [0, stats.norm.cdf(2**0.5)], [0, stats.norm.cdf(1)]]
    for each in Patchwork.join((1, 3), placed), lazy:
        assert each.shape == (1, 3)
        assert_allclose(each.cdf_left(np.array([0.0, 2]))[0], expected, rtol=1e-15)
        assert_array_equal(each.point_masses()[0, 1:], [[0, NAN, NAN, NAN], [0, 2, NAN, NAN]])


def test_the_pit_spans_a_point_mass_on_either_bound():
    cover, p = FAMILIES["censored_normal"](mu=[1, 1, 1], sigma=1, upper=2), stats.norm.cdf(-1)
    assert_allclose(cover.pit_range(np.arange(3.0)), [[0, 0.5, 1 - p], [p, 0.5, 1]])


@pytest.mark.parametrize("bounds", [{}, {"lower": -0.5, "upper": 2}, {"lower": 3}])
def test_normal_quantiles_give_the_normal_distribution(bounds):
    ours = Quantiles.from_values(stats.norm.ppf(DECILES), DECILES, **bounds)
    exact = FAMILIES["censored_normal" if bounds else "normal"](mu=0, sigma=1, **bounds)
    x, q = np.array([-4, -0.5, 0.1, 2, 3, 5, NAN]), np.array([0, 0.001, 0.35, 0.99, 1, NAN])
    assert_allclose(ours.ppf(q), exact.ppf(q))
    assert_allclose(ours.cdf(x), exact.cdf(x))
    assert_allclose(ours.cdf_left(x), exact.cdf_left(x))
    assert_allclose(ours.moments(), exact.moments(), atol=1e-9)
    assert_allclose([ours.crps(y) for y in x], [exact.crps(y) for y in x], atol=1e-12)


def test_ties_are_point_masses():
    ours = Quantiles.from_values([[0, 0, 1, 1, 3], [2, 2, 2, 2, 2]], DECILES[::2])
    x = np.array([-1, 0, 1, 2, 3.0])
    assert_allclose(ours.cdf(x)[0, [0, 1, 2, 4]], [0, 0.3, 0.7, 0.9])
    assert_allclose(ours.cdf_left(x)[0, [0, 1, 2, 4]], [0, 0, 0.5, 0.9])
    assert_array_equal(ours.pit_range(np.array([0, 2.0]))[0], [0, 0])
    assert_array_equal(ours.ppf(np.array([0, 0.6, 1])), [[0, 1, np.inf], [2, 2, 2]])
    assert_allclose([ours.crps(np.full(2, 5.0))[1], *ours[1].moments()], [3, 2, 0])


def test_closed_forms_of_quantiles_against_a_fine_sample():
    rng = np.random.default_rng(0)
    values = np.sort(rng.integers(0, 6, (30, 5))) + 1e6
    lower, y = rng.choice([-np.inf, 1e6 + 1, 1e6 + 1.5], 30), rng.integers(-1, 8, 30) + 1e6
    ours = Quantiles.from_values(values, [0.05, 0.2, 0.5, 0.6, 0.9], lower, 1e6 + 4.5)
    sample = Empirical(ours.ppf((np.arange(50_000) + 0.5) / 50_000))
    assert_allclose(ours.crps(y), sample.crps(y), atol=1e-6)
    assert_allclose(ours.moments(), sample.moments(), rtol=0, atol=1e-4)
    assert_array_equal(ours[5:9].crps(y[5:9]), ours.crps(y)[5:9])


def test_quantiles_are_ordered_and_filled():
    exact = stats.norm.ppf(DECILES)
    values = np.tile(exact, (4, 1))
    values[0, [0, 1, 4, 8]] = values[1, 1:] = NAN
    values[2, [2, 3, 5]] = exact[5], NAN, exact[2]
    given = values.copy()
    with pytest.warns(PostprocessingWarning, match="quantiles of 1 forecast did not rise"):
        ours = Quantiles.from_values(values[:, ::-1], DECILES[::-1], lower=-9)
    assert_array_equal(values, given)
    assert_allclose(ours.values, [exact, exact * NAN, exact, exact], atol=1e-14)
    for result in ours.crps(np.zeros(4)), *ours.moments(), *ours.pit_range(np.full(4, -10.0)):
        assert_array_equal(np.isnan(result), ours.missing())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1], [0.5]), "at least 2"),
        (([1, 2], [10, 90]), "Divide percentages"),
        (([1, 2], [0.5, 0.5]), "occurs twice"),
        (([1, 2, 3], [0.1, 0.9]), "one value for each"),
        (([1, np.inf], [0.1, 0.9]), "infinite"),
        (([1, 2], [0.1, 0.9], 3, 2), "lower must be below upper"),
        (([1, 2], [0.1, 0.9], [0, 0]), "lower has shape"),
    ],
)
def test_bad_quantiles(arguments, message):
    with pytest.raises(ValueError, match=message):
        Quantiles.from_values(*arguments)
