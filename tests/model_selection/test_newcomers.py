"""A station that first appears after the fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skpostproc as sk


def forecast(X):
    stations = pd.DataFrame({"latitude": [50, 50.01, 53, 55], "longitude": 5.0})
    X = sk.with_predictors(X, stations=stations.set_axis(["S1", "S2", "S3", "S4"]))
    return sk.MarginalForecast.from_samples(X, raw=X)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("wrap", [lambda step: step, make_pipeline], ids=["batched", "looped"])
@pytest.mark.parametrize("gap", ["auto", "per_lead"])
def test_a_new_station_gets_the_scenarios_of_the_backtest(wrap, gap):
    X, y = sk.datasets.make_ensemble(30, 4, 30, lead_time=[24, 72], random_state=0)
    old, step = ["S1", "S3", "S4"], sk.CopulaReorderer("shrunk", random_state=0)
    model = sk.RollingRefitter(wrap(step), 20, gap=gap).fit(forecast(X[old][:-1]), y[old][:-1])
    model = pickle.loads(pickle.dumps(model))
    before = model.predict(forecast(X[old][-1:]))
    with pytest.warns(sk.PostprocessingWarning, match=r"S2/24h.*margins-without-history"):
        found = model.predict(forecast(X[-1:]))
    assert model.predict(forecast(X[old][-1:])).equals(before)
    assert np.corrcoef(found["S1"][24], found["S2"][24])[0, 1] > 0.8

    X.loc[X.index[:-1], "S2"] = np.nan
    assert_allclose(found, model.fit_predict(forecast(X), y)[-1:], equal_nan=False)


def test_a_new_station_without_forecasts_stays_missing():
    X, y = sk.datasets.make_ensemble(30, 4, 6, random_state=0)
    old = ["S1", "S3"]
    model = sk.RollingRefitter(sk.CopulaReorderer("shrunk"), 20)
    model.fit(forecast(X[old][:-1]), y[old][:-1])
    X["S4"] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match=r"S4.*new-margins"):
        found = model.predict(forecast(X[-1:][["S1", "S2", "S4"]]))
    assert found["S4"].isna().all(axis=None) and found[["S1", "S2"]].notna().all(axis=None)
