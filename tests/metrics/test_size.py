"""How often the Diebold-Mariano test with ``variance="auto"`` rejects."""

import numpy as np
import pytest
from scipy import signal, stats

from skpostproc.metrics import diebold_mariano, skill_interval


def rejections(n, horizon, rho, standard_errors=0):
    noise = np.random.default_rng(0).normal(size=(1000, n + 100))
    series = signal.lfilter(np.ones(horizon), [1, -rho], noise)[:, 100:]
    series += standard_errors * horizon / (1 - rho) / np.sqrt(n)
    tests = [diebold_mariano(d, 0 * d, horizon=horizon, variance="auto") for d in series]
    return np.mean([test.pvalue < 0.05 for test in tests])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "horizon", "rho"), [(365, 1, 0), (365, 5, 0), (365, 30, 0), (365, 1, 0.9), (30, 2, 0)]
)
def test_size(n, horizon, rho):
    assert 0.03 < rejections(n, horizon, rho) < 0.075


def test_power():
    assert rejections(365, 5, 0, standard_errors=3) > 0.72


def test_against_the_definition():
    d = np.random.default_rng(0).normal(0.1, 1, 365)
    cosines = np.cos(np.pi * np.outer(np.arange(1, 21), np.arange(365) + 0.5) / 365)
    statistic = d.mean() / np.sqrt(np.mean(2 / 365 * (cosines @ d) ** 2) / 365)
    expected = statistic, 2 * stats.t.sf(abs(statistic), 20)
    assert diebold_mariano(d, 0 * d, variance="auto") == pytest.approx(expected)


def test_differences_that_never_vary():
    assert diebold_mariano([1, 2, 3], [1, 2, 3], variance="auto") == (0, 1)
    assert diebold_mariano([1, 2, 3], [2, 3, 4], variance="auto") == (-np.inf, 0)


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_interval_of_a_skill_score_covers_the_truth(horizon):
    rng, n, covered = np.random.default_rng(0), 365, []
    for _ in range(600):
        # Scores that overlap over the horizon, and share a difficulty; their means are 0.7 and 1.
        shared, a, b = (
            np.convolve(rng.exponential(size=n + horizon - 1), np.ones(horizon) / horizon, "valid")
            for _ in range(3)
        )
        ours, theirs = 0.35 * (shared + a), 0.5 * (shared + b)
        low, high = skill_interval(ours, theirs, horizon)
        covered.append(low < 0.3 < high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_the_interval_leaves_out_0_where_the_test_finds_a_difference():
    found = []
    for a, b in np.random.default_rng(0).gamma(4, size=(200, 2, 60)):
        low, high = skill_interval(0.88 * a, b, 2)
        found.append(diebold_mariano(0.88 * a, b, horizon=2, variance="auto").pvalue < 0.05)
        assert found[-1] == (not low <= 0 <= high)
    assert 0.1 < np.mean(found) < 0.9
