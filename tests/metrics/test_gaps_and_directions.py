from itertools import combinations, permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

from skpostproc import metrics
from skpostproc.metrics import crps_ensemble, energy_score, rank_histogram, variogram_score

PERIODS = [0, 360, 0, 360, 0]


def calibrated(n, d, m, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(n, 1, m + 1)) + rng.normal(size=(n, d, m + 1))
    return z[..., 0].copy(), z[..., 1:].copy(), rng


def with_gaps(ragged):
    y, X, rng = calibrated(40, 5, 4)
    y[rng.random(y.shape) < 0.3], X[rng.random(y.shape) < 0.1] = np.nan, np.nan
    y[0], y[1, 1:] = np.nan, np.nan
    if ragged:
        X[::3, :, 0], X[rng.random(X.shape) < 0.2] = np.nan, np.nan
    return 100 * y, 100 * X, rng


def apart(a, b, period):
    return period / np.pi * abs(np.sin(np.pi * (a - b) / period)) if period else abs(a - b)


def usable(y, x, fair):
    """The members that have all the available margins, unless they are too few."""
    present = ~np.isnan(x[~np.isnan(y) & ~np.isnan(x).all(1)])
    whole = present.all(0)
    return x[:, whole] if whole.sum() >= max(present.any(0).sum() / 2, 1 + fair) else x


def brute_energy(y, x, periods, fair):
    def distance(a, b):
        parts = np.array([apart(*v) for v in zip(a, b, periods, strict=True)])[~np.isnan(y)]
        parts = parts[~np.isnan(parts)]
        return [np.sqrt(len(y) * np.mean(parts**2))] if parts.size else []

    errors = [v for a in x.T for v in distance(a, y)]
    pairs = [v for a, b in combinations(x.T, 2) for v in distance(a, b)]
    if not (pairs if fair else errors):
        return np.nan
    return np.mean(errors) - np.mean(pairs or 0) / 2 * (1 if fair else 1 - 1 / len(errors))


def brute_variogram(y, x, periods, fair, weights):
    total = used = whole = 0
    for i, j in permutations(range(len(y)), 2):
        if periods[i] == periods[j]:
            whole += weights[i, j]
            terms = apart(x[i], x[j], periods[i]) ** 0.5
            terms = terms[~np.isnan(terms)]
            if len(terms) > fair and not np.isnan(y[i] + y[j]):
                error = (apart(y[i], y[j], periods[i]) ** 0.5 - terms.mean()) ** 2
                total += weights[i, j] * (error - (terms.var(ddof=1) / len(terms) if fair else 0))
                used += weights[i, j]
    return total * whole / used if used else np.nan


@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("periods", [[0] * 5, PERIODS, [360] * 5])
def test_available_margins_against_brute_force(periods, ragged, fair):
    y, X, rng = with_gaps(ragged)
    options = {"missing": "available", "period": periods, "fair": fair, "average": False}
    cases = [(observed, usable(observed, x, fair)) for observed, x in zip(y, X, strict=True)]
    assert_allclose(energy_score(y, X, **options), [brute_energy(*c, periods, fair) for c in cases])
    for weights in None, rng.random((5, 5)):
        table = np.ones((5, 5)) if weights is None else weights
        expected = [brute_variogram(*c, periods, fair, table) for c in cases]
        assert_allclose(variogram_score(y, X, p=0.5, pair_weights=weights, **options), expected)


@pytest.mark.parametrize("period", [None, PERIODS])
@pytest.mark.parametrize("score", [crps_ensemble, energy_score, variogram_score])
def test_complete_cases_score_the_same_either_way(score, period):
    y, X, _ = calibrated(30, 5, 6)
    both = [score(y, X, missing=how, period=period) for how in ("available", "complete")]
    assert both[0] == both[1]
    y[3, 1] = np.nan
    if score is not crps_ensemble:
        # A member with a single gap is left out either way.
        X[5, 0, 2] = np.nan
    some, whole = (
        score(y, X, missing=how, period=period, average=False) for how in ("available", "complete")
    )
    assert np.isnan(whole[3]).all() and not np.isnan(some[3]).all()
    assert_allclose(np.delete(some, 3, 0), np.delete(whole, 3, 0), rtol=1e-12)


@pytest.mark.parametrize(
    "score", [energy_score, variogram_score, metrics.threshold_weighted_energy_score]
)
def test_gaps_leave_the_mean_score_nearly_unbiased(score):
    y, X, rng = calibrated(2000, 30, 5)
    gaps = np.where(rng.random(y.shape) < 0.5, np.nan, y)
    assert score(gaps, X, missing="available") == pytest.approx(score(y, X), rel=0.02)


@pytest.mark.parametrize("prerank", ["average", "band_depth", "multivariate", "variance", np.max])
def test_scenarios_with_gaps_are_ranked_evenly(prerank):
    y, X, rng = calibrated(600, 4, 4)
    y[rng.random(600) < 0.5, 2:] = np.nan
    X[::2, 0, 0], X[::4, 1, 1:], X[1::4, :, 3] = np.nan, np.nan, np.nan
    counts = rank_histogram(y, X, prerank=prerank, missing="available", random_state=0)
    assert counts.sum() == 600 and chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("fair", [False, True])
def test_circular_crps_against_brute_force(fair):
    def angle(difference):
        return np.abs((difference + 180) % 360 - 180)

    y, X, _ = with_gaps(ragged=True)
    y, X = (90 * (v // 30) for v in (y, X))  # with ties, opposites and whole turns
    X[20:] += np.random.default_rng(0).normal(0, 50, X[20:].shape)
    expected = np.full(y.shape, np.nan)
    for at in np.ndindex(y.shape):
        if (m := len(x := X[at][~np.isnan(X[at])])) > fair:
            pairs = angle(x[:, None] - x).sum() / (2 * m * (m - fair))
            expected[at] = angle(x - y[at]).mean() - pairs
    scores = crps_ensemble(y, X, period=PERIODS, fair=fair, average=False)
    assert_allclose(scores[:, 1::2], expected[:, 1::2], atol=1e-10)
    assert_array_equal(scores[:, ::2], crps_ensemble(y, X, fair=fair, average=False)[:, ::2])


@pytest.mark.parametrize(
    "function",
    [
        crps_ensemble,
        energy_score,
        variogram_score,
        lambda *data, period: energy_score(*data, period=period, scale="std"),
        lambda *data, period: variogram_score(*data, period=period, scale="std"),
        lambda *data, period: rank_histogram(*data, period=period, random_state=0),
        lambda *data, period: metrics.interval_coverage(*data, period=period),
        lambda y, X, period: metrics.interval_width(X, period=period),
    ],
)
def test_it_does_not_matter_where_north_is(function):
    y, X, _ = calibrated(50, 5, 9)
    y, X = 20 * y + 180, 20 * X + 180
    expected = function(y, X, period=PERIODS)
    y[:, 1::2], X[:, 1::2] = (y[:, 1::2] + 175) % 360, (X[:, 1::2] + 175) % 360
    assert_allclose(function(y, X, period=PERIODS), expected)


@pytest.mark.parametrize("score", [crps_ensemble, energy_score, variogram_score])
def test_bad_input(score):
    y, X, _ = calibrated(5, 3, 4)
    with pytest.raises(ValueError, match="such as 360"):
        score(y, X, period=-1)
    with pytest.raises(ValueError, match="available"):
        score(y, X, missing="drop")
    X[0, 0, 0], y[0, 1] = np.inf, np.nan
    for period in None, 360:
        with pytest.raises(ValueError, match="infinite"):
            score(y, X, missing="available", period=period)
