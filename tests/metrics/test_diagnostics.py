import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
from helpers import small
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.calibration import calibration_curve
from statsmodels.stats.multitest import multipletests

import skpostproc as sk
from skpostproc import metrics

PRERANKS = ["multivariate", "average", "band_depth", "variance", np.max]


def draw(rho, n=3000, m=9, seed=0):
    """Five standard normal margins with this correlation, shape (n, 5, m)."""
    rng = np.random.default_rng(seed)
    return rho**0.5 * rng.normal(size=(n, 1, m)) + (1 - rho) ** 0.5 * rng.normal(size=(n, 5, m))


Y = draw(0.6, m=1, seed=1)[..., 0]


def flatness(counts):
    return stats.chisquare(counts).pvalue


@pytest.mark.parametrize("prerank", PRERANKS)
@pytest.mark.parametrize("floor", [-np.inf, 0.5], ids=["continuous", "tied"])
def test_multivariate_histograms_see_only_a_wrong_dependence(prerank, floor):
    right, wrong = (
        metrics.rank_histogram(
            Y.clip(floor), draw(rho).clip(floor), prerank=prerank, random_state=0
        )
        for rho in (0.6, 0.1)
    )
    assert right.sum() == 3000 and flatness(right) > 0.01 and flatness(wrong) < 1e-6


def test_univariate_histograms():
    y, X = Y[:, 0], draw(0.1)[:, 0]
    normal = sk.MarginalForecast.from_scipy(stats.norm(), X)
    for histogram, forecast in [
        (metrics.rank_histogram, X),
        (metrics.rank_histogram, np.where(np.arange(9) < 2, np.nan, X)),
        (metrics.pit_histogram, X),
        (metrics.pit_histogram, normal),
    ]:
        assert flatness(histogram(y, forecast, random_state=0)) > 0.01
        assert flatness(histogram(1.3 * y, forecast, random_state=0)) < 1e-6
    assert (
        flatness(metrics.rank_histogram(np.zeros(4000), np.zeros((4000, 3)), random_state=0)) > 0.01
    )


@pytest.mark.parametrize(("prerank", "total"), [(None, 14_999), ("average", 2999)])
def test_histograms_say_what_they_left_out(prerank, total):
    X = draw(0.6)
    X[3, 1] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match="1 value was left out"):
        assert metrics.rank_histogram(Y, X, prerank=prerank).sum() == total


def test_intervals_and_spread_of_calibrated_forecasts():
    X = draw(0.6)
    normal = sk.MarginalForecast.from_scipy(stats.norm(), X)
    assert metrics.interval_width(normal, level=0.9) == pytest.approx(2 * stats.norm.ppf(0.95))
    expected = np.diff(np.quantile(X, [0.25, 0.75], axis=-1, method="weibull"), axis=0)[0]
    assert_allclose(metrics.interval_width(X, level=0.5, average=False), expected)
    for forecast in X, normal:
        assert metrics.interval_coverage(Y, forecast, level=0.8) == pytest.approx(0.8, abs=0.015)
        assert metrics.spread_error(Y, forecast).ratio == pytest.approx(1, abs=0.025)
    with pytest.warns(sk.PostprocessingWarning, match="too few members"):
        metrics.interval_coverage(Y, X, level=0.95)
    sigma = np.exp(draw(0, m=1, seed=2)[..., 0] / 2)
    binned = metrics.spread_error(
        sigma * Y, sk.MarginalForecast.from_scipy(stats.norm(0, sigma), X)
    )
    assert_allclose(binned.spread, binned.error, rtol=0.08)


def test_agreement_with_peers():
    y, X = Y[:300], draw(0.3, 300)
    theirs = {"obs": y, "fct": X.transpose(0, 2, 1), "backend": "numpy"}
    happened, probability = (y > 0.4).ravel(), (X > 0.4).mean(-1).ravel()
    brier = sr.brier_score(1.0 * happened, probability, backend="numpy").mean()
    assert metrics.brier_score(y, X, 0.4) == pytest.approx(brier)
    curve = metrics.reliability_curve(y, X, 0.4, n_bins=5)
    assert_allclose(
        [curve.frequency, curve.probability], calibration_curve(happened, probability, n_bins=5)
    )
    assert_allclose(
        metrics.threshold_weighted_crps(y, X, lower=0.5, upper=2, average=False),
        sr.twcrps_ensemble(y, X, a=0.5, b=2, backend="numpy"),
        atol=1e-12,
    )
    assert_allclose(
        metrics.threshold_weighted_energy_score(y, X, lower=0.5, average=False),
        sr.twes_ensemble(**theirs, v_func=lambda x: x.clip(0.5)),
        atol=1e-12,
    )
    fair = sr.vs_ensemble(**theirs, p=0.5, estimator="fair")
    assert_allclose(
        metrics.variogram_score(y, X, p=0.5, fair=True, average=False), fair, atol=1e-10
    )


def test_the_fair_variogram_score_ignores_the_size():
    few, many = (metrics.variogram_score(Y, draw(0.3, m=m), fair=True) for m in (3, 60))
    assert few == pytest.approx(many, rel=0.05)
    assert metrics.variogram_score(Y, draw(0.3, m=3)) > 1.2 * many


def test_distance_weights_serve_all_margins_of_a_station():
    places = pd.DataFrame({"lat": [0, 0, 0], "lon": [3, 1, 0]}, ["S3", "S2", "S1"])
    weights = metrics.distance_weights(places)
    assert_allclose(weights["S1"], [1 / 3, 1, 1])
    X, y = small(lead_time=[24, 48])
    full = np.kron(weights.to_numpy()[::-1, ::-1], np.ones((2, 2)))
    assert metrics.variogram_score(y, X, pair_weights=weights) == metrics.variogram_score(
        y, X, pair_weights=full
    )
    with pytest.raises(ValueError, match="euclidean"):
        metrics.distance_weights([[500, 0], [0, 0]])


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "variance"), [(1, "bartlett"), (3, "acf"), (8, "bartlett")])
def test_diebold_mariano_holds_its_size(horizon, variance):
    noise = np.random.default_rng(0).normal(size=(2000, 300))
    differences = signal.lfilter(np.ones(min(horizon, 3)), 1, noise)
    tests = [
        metrics.diebold_mariano(d, 0 * d, horizon=horizon, variance=variance) for d in differences
    ]
    assert np.mean([test.pvalue < 0.05 for test in tests]) == pytest.approx(0.05, abs=0.025)


def test_blocks_keep_the_bootstrap_honest_on_dependent_days():
    d = signal.lfilter(np.ones(5), 1, np.random.default_rng(0).normal(0.15, size=1000))
    single, blocks = (
        metrics.bootstrap_diebold_mariano(d, 0 * d, n_resamples=400, block_length=k, random_state=0)
        for k in (1, 25)
    )
    assert single.mean() == pytest.approx(metrics.diebold_mariano(d, 0 * d).statistic, abs=0.2)
    assert blocks.mean() == pytest.approx(single.mean() / 5**0.5, rel=0.25)
    assert blocks.std() == pytest.approx(1, abs=0.25)


def test_tables_and_tests_of_a_comparison():
    X, y = small(120, n_stations=6, lead_time=[24, 48])
    result = sk.compare_methods(X, y, ["raw", "ecc", "gca"], random_state=0)
    assert_allclose(result.crps_by_station, result.crps_by_margin.groupby("station").mean())
    tests = result.station_tests("ecc", "raw", alpha=0.001)
    significant, adjusted = multipletests(tests["pvalue"], 0.001, "fdr_bh")[:2]
    assert list(tests.index) == [f"S{i}" for i in range(1, 7)] and result.horizon == 2
    assert list(tests["significant"]) == list(significant)
    assert_allclose(tests["adjusted_pvalue"], adjusted)
    resamples = result.bootstrap("raw", random_state=0)
    assert_allclose(resamples.median(), result.diebold_mariano("raw")["es", "statistic"], rtol=0.25)
