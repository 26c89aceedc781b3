"""Scores, products and learners give the same on chunked data, which are never whole in memory."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fallback_codes import counted_codes
from helpers import field, never

import skpostproc as sk
from skpostproc import metrics, products
from skpostproc._layout import unpack
from skpostproc._support import supports
from skpostproc._utils import memory

CHUNKS = [{"lead_time": 1, "y": 3}, {"time": 7, "x": 4, "member": 4}]
WHERE = {"x": [4, 1], "time": slice("2024-01-03", "2024-01-09")}
OF_MARGINS = {
    "crps": partial(metrics.crps_ensemble, fair=True, sample_weight=np.arange(12)),
    "complete crps": partial(metrics.crps_ensemble, missing="complete", period={24: 8}),
    "each crps": partial(metrics.crps_ensemble, average=False),
    "weighted crps": partial(metrics.threshold_weighted_crps, lower=0),
    "energy": partial(metrics.energy_score, average=False, scale="std"),
    "gappy energy": partial(metrics.energy_score, missing="available", period={24: 8}),
    "fair energy": partial(metrics.energy_score, missing="available", fair=True, average=False),
    "variogram": partial(metrics.variogram_score, missing="available", p=0.5, average=False),
    "ranks": partial(metrics.rank_histogram, random_state=0),
    "preranks": partial(metrics.rank_histogram, prerank="average", random_state=0),
    "pit": partial(metrics.pit_histogram, random_state=0),
    "coverage": metrics.interval_coverage,
    "width": lambda y, X: metrics.interval_width(X, level=0.5),
    "brier": partial(metrics.brier_score, threshold=1),
    "reliability": partial(metrics.reliability_curve, threshold=1),
    "spread": metrics.spread_error,
    "quantiles": lambda y, X: products.quantiles(X, [0.1, 0.5]),
    "selected": lambda y, X: products.quantiles(X, 0.3, where=WHERE, period={24: 40}),
    "probabilities": lambda y, X: products.probabilities(X, below=0, above={48: 1}),
    "verify": lambda y, X: list(sk.verify(X, y).values()),
}
OF_SCENARIOS = {
    "sum": lambda y, X: products.aggregate(X, "sum", ["y", "lead_time"], missing="complete"),
    "direction": lambda y, X: products.aggregate(X, "mean", "x", period={24: 40}, where=WHERE),
    "maximum": lambda y, X: products.quantiles(X, 0.5, of="max", over="day"),
    "any": lambda y, X: products.probabilities(X, above=3, of="any", over=["x", "y"]),
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def gappy():
    X, y = field(12)
    X[2, 0, 0, 0], X[4, 1, 3, :, :5], X[6, ..., 1], X[9] = np.nan, np.nan, np.nan, np.nan
    X[10, ..., 1] = X[10, ..., 0]
    return X, y


def assert_equal(ours, expected):
    if isinstance(expected, list | tuple):
        for pair in zip(ours, expected, strict=True):
            assert_equal(*pair)
    elif isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-10, atol=1e-12)
    else:
        assert type(ours) is type(expected)
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-12)


def check(function, y, X, chunked):
    with counted_codes() as codes:
        expected = function(y, X)
    for lazy in chunked:
        with counted_codes() as lazy_codes:
            assert_equal(function(y.chunk(x=2), lazy), expected)
        assert lazy_codes == codes


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", OF_MARGINS | OF_SCENARIOS)
def test_chunks_of_members_change_nothing(name):
    X, y = gappy()
    check((OF_MARGINS | OF_SCENARIOS)[name], y, X, map(X.chunk, CHUNKS))


@pytest.fixture(scope="module")
def emos():
    return sk.EMOSRegressor().fit(*field())


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", OF_MARGINS)
def test_chunks_of_distributions_change_nothing(emos, name):
    X, y = gappy()
    whole, lazy = emos.transform(X), emos.transform(X.chunk(CHUNKS[0]))
    check(OF_MARGINS[name], y, whole, [lazy])


@pytest.mark.slow
def test_a_field_beyond_the_limit_is_scored_and_only_a_selection_counts(monkeypatch, emos):
    X, y = field(12)
    X = xr.concat([X + k for k in range(4)], "member").assign_coords(member=range(24))
    X = X.chunk(CHUNKS[0])
    # On this pretended machine, one array may take half the size of X.
    monkeypatch.setattr(memory, "_total_memory", lambda root: 2 * X.nbytes)
    forecast = emos.transform(X)
    with pytest.raises(ValueError, match="needed whole"), dask.config.set(scheduler=never):
        np.asarray(forecast)
    assert_equal(forecast.sel(**WHERE).mean(), forecast.mean().sel(WHERE).compute())
    for name in "crps", "gappy energy", "variogram", "preranks", "verify", "any":
        function = (OF_MARGINS | OF_SCENARIOS)[name]
        assert_equal(function(y, X), function(y, X.compute()))


def test_a_variogram_score_of_too_many_pairs_is_refused_before_anything_is_read():
    X = xr.DataArray(da.zeros((400, 150, 150, 50)), dims=("time", "y", "x", "member"))
    with pytest.raises(ValueError, match="thinned grid"), dask.config.set(scheduler=never):
        metrics.variogram_score(X.isel(member=0), X)


@pytest.mark.parametrize("name", [None, "wind_direction", "t2m"])
@pytest.mark.parametrize(
    ("period", "start"), [(360, 0), (360, -180), (2 * np.pi, 0), (2 * np.pi, -np.pi), (9, 280)]
)
def test_directions_are_found_as_in_memory(name, period, start):
    X = (field(12)[0] / 9 % 1 * period + start).rename(name)
    # No public function returns the period that it has inferred.
    ensemble = unpack(X.chunk(CHUNKS[0]), lazy=True)
    expected = [support.period for support in supports(unpack(X))]
    assert any(expected) == (name == "wind_direction" or (name is None and period != 9))
    assert products.direction_ranges(ensemble)[1].tolist() == expected


@pytest.mark.parametrize(
    ("model", "needs"),
    [
        (sk.NetworkRegressor(n_networks=2, max_iter=3, random_state=0), "torch"),
        (sk.BoostedEMOSRegressor(max_iter=10), "numpy"),
        (sk.QuantileForestRegressor(n_estimators=3, random_state=0), "numpy"),
    ],
)
def test_learners_forecast_lazily_and_see_lead_times_in_other_chunks(model, needs):
    pytest.importorskip(needs)
    X, y = field()
    model.fit(X[:20].chunk(y=2), y.chunk(x=2))
    expected = model.predict(X[20:])
    for chunks in CHUNKS:
        with dask.config.set(scheduler=never):
            lazy = model.predict(X[20:].chunk(chunks))
        assert lazy.chunks
        xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-6, atol=1e-6)
