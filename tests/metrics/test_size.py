"""How often the Diebold-Mariano test with ``variance="auto"`` rejects."""

import numpy as np
import pytest
from scipy import signal, stats

from skpostproc.metrics import diebold_mariano


def rejections(n, horizon, rho, standard_errors=0):
    noise = np.random.default_rng(0).normal(size=(1000, n + 100))
    series = signal.lfilter(np.ones(horizon), [1, -rho], noise)[:, 100:]
    series += standard_errors * horizon / (1 - rho) / np.sqrt(n)
    tests = [diebold_mariano(d, 0 * d, horizon=horizon, variance="auto") for d in series]
    return np.mean([test.pvalue < 0.05 for test in tests])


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
