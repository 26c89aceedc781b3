"""The minimum divergence Schaake shuffle, against its definition."""

from itertools import combinations
from math import ceil

import numpy as np
import pytest
from helpers import assert_same, small
from numpy.testing import assert_array_equal

import skpostproc as sk
from skpostproc.dependence._min_divergence import eliminate
from skpostproc.study import LABELS, PAPER_METHODS


def integral(sample, quantiles):
    """That of the squared difference between two step functions."""
    x = np.unique(np.r_[sample, quantiles])
    F, G = ((values[:, None] <= x[:-1]).mean(0) for values in (quantiles, sample))
    return (F - G) ** 2 @ np.diff(x)


def divergence(observed, quantiles, dates):
    total = 0
    for past, forecast in zip(observed, quantiles, strict=True):
        archive, sample = (values[~np.isnan(values)] for values in (past, past[list(dates)]))
        gaps = len(dates) - len(sample)
        cost = len(sample) * integral(sample, forecast) if len(sample) else 0
        cost += gaps and gaps * np.mean([integral(value[None], forecast) for value in archive])
        total += cost / len(dates) / archive.std()
    return total


def problem(seed, t, dry=False, gaps=0):
    rng = np.random.default_rng(seed)
    observed, quantiles = rng.normal(size=(3, t)), rng.normal(0.4, 0.6, (3, 9))
    observed[rng.random(observed.shape) < gaps] = np.nan
    return (observed.clip(0), quantiles.clip(0)) if dry else (observed, quantiles)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("options", [{}, {"dry": True}, {"gaps": 0.3}])
@pytest.mark.parametrize("size", [1, 5])
def test_backward_elimination_by_brute_force(options, size):
    observed, quantiles = problem(size, 18, **options)
    dates = set(range(18))
    while len(dates) > size:
        without = {
            d: round(divergence(observed, quantiles, dates - {d}), 10) for d in sorted(dates)
        }
        dates -= set(sorted(without, key=without.get)[: ceil((len(dates) - size) / 4)])
    assert set(np.flatnonzero(eliminate(observed, quantiles, size))) == dates


def test_it_comes_close_to_the_best_of_all_subsets():
    observed, quantiles = problem(0, 11)
    everything = [divergence(observed, quantiles, dates) for dates in combinations(range(11), 4)]
    found = divergence(observed, quantiles, np.flatnonzero(eliminate(observed, quantiles, 4)))
    assert found <= np.quantile(everything, 0.02)


def test_neither_units_nor_margins_that_tell_nothing_change_the_dates():
    observed, quantiles = problem(0, 200, dry=True, gaps=0.1)
    expected, units = eliminate(observed, quantiles, 8), np.array([[1], [1e5], [1e-4]])
    assert_array_equal(eliminate((observed + 273) * units, (quantiles + 273) * units, 8), expected)
    constant, unobserved = np.zeros(200), np.full(200, np.nan)
    observed = np.vstack([observed, constant, unobserved, np.arange(200)])
    quantiles = np.vstack([quantiles, quantiles[:2], np.full(9, np.nan)])
    assert_array_equal(eliminate(observed, quantiles, 8), expected)
    assert_array_equal(np.flatnonzero(eliminate(observed[3:], quantiles[3:], 2)), [198, 199])


def test_the_dependence_is_that_of_the_forecast_weather():
    """Two places move together when it is warm, and apart when it is cold."""
    rng = np.random.default_rng(0)
    regime, noise = rng.choice([-1, 1], 300), rng.normal(size=300)
    y = 10 * regime[:, None] + np.column_stack([noise, regime * noise])
    X = 10 * regime[:, None, None] + rng.normal(size=(300, 2, 12))
    members = sk.MinDivergenceReorderer().fit(X[:290], y[:290]).predict(X[290:])
    ranks = members.argsort().argsort()
    assert_same([np.corrcoef(case)[0, 1] for case in ranks], regime[290:])


def test_the_label_uses_all_the_past():
    X, y = small()
    assert "mindiv" in LABELS and "mindiv" not in PAPER_METHODS
    model = sk.make_postprocessor("mindiv", window=10)
    assert isinstance(model[-1].estimator, sk.MinDivergenceReorderer) and model[-1].window is None
    scores = [
        sk.compare_methods(X, y, ["mindiv"], window=10, archive=archive, random_state=0).table
        for archive in ("past", "all")
    ]
    assert scores[0]["vs"].item() != scores[1]["vs"].item()
