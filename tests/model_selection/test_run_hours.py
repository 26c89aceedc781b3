"""Runs from different hours of the day."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import EMOSRegressor, RollingRefitter


def twice_daily(n=60, lead_time=24):
    """Runs at about 00 and 12 UTC, biased by +2 and -2."""
    X, y = sk.datasets.make_ensemble(n, 2, 6, lead_time=lead_time, bias=0, random_state=0)
    minutes = 720 * np.arange(n) + np.resize([0, 3, -4, 0, 2], n)
    times = pd.Index(pd.Timestamp("2021-01-01") + pd.to_timedelta(minutes, "min"), name="time")
    return X.set_axis(times).add(np.resize([2, -2], n), axis=0), y.set_axis(times)


def test_each_hour_loses_its_bias():
    X, y = twice_daily(400)
    errors = RollingRefitter(EMOSRegressor(), by_run_hour=True).fit_predict(X, y) - y
    assert abs(errors[::2].mean(axis=None)) < 0.15 and abs(errors[1::2].mean(axis=None)) < 0.15


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("gap", ["auto", "per_lead", 2])
@pytest.mark.parametrize(
    "step",
    [EMOSRegressor(), make_pipeline(EMOSRegressor()), sk.CopulaReorderer("frank", random_state=0)],
    ids=["batched", "looped", "copula"],
)
def test_an_hour_is_as_if_alone_in_backtests_and_operations(step, gap):
    X, y = twice_daily(32, [6, 48])
    model, alone = (RollingRefitter(step, 10, gap=gap, by_run_hour=by) for by in (True, False))
    backtest = np.asarray(model.fit_transform(X, y))
    for rows in slice(0, None, 2), slice(1, None, 2):
        assert_allclose(backtest[rows], np.asarray(alone.fit_transform(X[rows], y[rows])))
        pd.testing.assert_frame_equal(model.history_[rows], alone.history_)
    loaded = pickle.loads(pickle.dumps(model.fit(X[:-2], y[:-2])))
    assert_allclose(np.asarray(loaded.transform(X[-2:])), backtest[-2:], equal_nan=False)


def test_a_pickle_does_not_grow():
    model = RollingRefitter(EMOSRegressor(), 10, by_run_hour=True)
    short, long = (len(pickle.dumps(model.fit(*twice_daily(n)))) for n in (60, 600))
    assert long < 1.05 * short


@pytest.mark.parametrize("method", ["predict", "transform"])
@pytest.mark.parametrize("n_new", [1, 2])
def test_an_hour_without_history_is_missing(method, n_new):
    X, y = twice_daily()
    rows = np.r_[0:58:2, 57]  # the last run is the first at noon
    model = RollingRefitter(EMOSRegressor(), 10, by_run_hour=True).fit(X.iloc[rows], y.iloc[rows])
    with pytest.warns(sk.PostprocessingWarning, match="no-full-window"):
        found = np.asarray(getattr(model, method)(X[-n_new:]))
    assert np.isnan(found[-1]).all() and np.isfinite(found[:-1]).all()


def test_a_foreign_regressor_with_weights():
    X, y = twice_daily()
    y, weights = y.iloc[:, 0], np.arange(1.0, 61)
    model = RollingRefitter(LinearRegression(), 20, by_run_hour=True)
    found = model.fit_predict(X, y, sample_weight=weights)
    assert_allclose(found[::2], model.fit_predict(X[::2], y[::2], sample_weight=weights[::2]))
    assert np.isnan(model.predict(X[-1:].shift(freq="6h"))).all()


def test_chunked_data_stay_lazy():
    X, y = twice_daily()
    coords = {"time": X.index, "station": ["S1", "S2"]}
    X = xr.DataArray(X.to_numpy().reshape(60, 2, 6), coords, ["time", "station", "member"])
    y = xr.DataArray(y.to_numpy(), coords, ["time", "station"])
    model = make_pipeline(
        RollingRefitter(EMOSRegressor(), 10, by_run_hour=True),
        RollingRefitter(sk.SchaakeReorderer(random_state=0), 10, by_run_hour=True),
    )
    lazy = model.fit_predict(X.chunk(station=1), y.chunk(station=1))
    assert lazy.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), model.fit_predict(X, y))


def test_only_calibrators_that_mix_hours_warn():
    class Aware(EMOSRegressor):
        learns_run_hours = True

    def warns(step, X, y, method="fit", **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            getattr(RollingRefitter(step, 20, **options), method)(X, y)
        return any("by_run_hour=True" in str(warning.message) for warning in caught)

    X, y = twice_daily()
    assert warns(EMOSRegressor(), X, y, "fit_predict")
    assert warns(make_pipeline(EMOSRegressor(), sk.ECCReorderer()), X, y)
    assert not warns(EMOSRegressor(), X, y, by_run_hour=True)
    assert not warns(EMOSRegressor(), X[::2], y[::2])
    assert not warns(EMOSRegressor(), X.reset_index(drop=True), y.reset_index(drop=True))
    assert not warns(Aware(), X, y) and not warns(sk.CopulaReorderer(), X, y)


def test_splits_keep_to_one_hour():
    X = twice_daily(10, 6)[0]
    splits = list(sk.RollingWindowSplit(3, test_size=2, by_run_hour=True).split(X))
    assert_array_equal([np.r_[split] for split in splits], [[0, 2, 4, 6, 8], [1, 3, 5, 7, 9]])
