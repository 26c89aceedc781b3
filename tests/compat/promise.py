"""How closely a stored object must give its stored results.

The adaptive model may improve from release to release, so whatever holds one is allowed to move its
forecasts a little. Everything else is held exactly.
"""

import copy

import numpy as np
import pandas as pd
import xarray as xr
from results import assert_holds, use
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

import skpostproc as sk

#: The centres may move by this share of the forecast's standard deviation, on average.
MOST_MOVEMENT = 0.15
#: The CRPS over the next 25 mornings may be this many times that of the old release.
MOST_CRPS = 1.02
#: These attributes are learnt from the adaptive model's forecasts, and so move with them.
DERIVED = ("weights_", "copula_")


def may_improve(thing):
    """Whether it is the adaptive or the stacked model, or is built on one."""
    if isinstance(thing, sk.Forecaster):
        return thing.method in ("auto", "stacked") or may_improve(thing.method)
    parts = [thing, *thing.get_params().values()] if isinstance(thing, BaseEstimator) else []
    return any(isinstance(part, sk.AdaptiveEMOSRegressor) for part in parts)


def assert_keeps_promise(thing, how, data, then, where="result"):
    """Using ``thing`` as ``how`` says gives the results that were stored in ``then``."""
    if not may_improve(thing):
        assert_holds(use(thing, how, data), then, 1e-6, where)
        return
    X, y, X_new, y_new = data
    assert_learns(clone(thing).fit(X, y) if how == "unfitted" else thing, X_new, y_new)
    assert_near(use(thing, how, data), then, np.size(y_new), where)


def assert_near(now, then, n_forecasts, where="result"):
    """The results of an estimator have all that they had, and their centres have hardly moved."""
    assert_alike(now, then, where)
    for key in "attributes", "clone":
        assert_holds(now[key], _not_derived(then[key]), 1e-6, f"{where}[{key!r}]")
    predicted = [_values(own["predict"]).reshape(n_forecasts, -1) for own in (now, then)]
    if "transform" in then:
        assert_forecast_near(now["transform"], then["transform"], f"{where}['transform']")
        std = _values(then["transform"]["std"])
        assert_centres_near(*np.median(predicted, axis=-1), std, f"{where}['predict']")
    else:
        assert_scenarios_near(*predicted, f"{where}['predict']")
    if "continued" in then:
        (model, forecast), (old_model, old_forecast) = now["continued"], then["continued"]
        assert_holds(model, _not_derived(old_model), 1e-6, f"{where}['continued']")
        assert_forecast_near(forecast, old_forecast, f"{where}['continued']")


def assert_alike(now, then, where):
    """They have the same keys, labels, shapes and gaps, whatever their numbers."""
    assert_holds(_blanked(now), _blanked(then), 0, where)


def assert_forecast_near(now, then, where):
    """Its members are evenly spaced quantiles, so their median is that of the forecast."""
    assert_alike(now, then, where)
    std = _values(then["std"])
    assert_centres_near(_values(now["mean"]), _values(then["mean"]), std, f"mean of {where}")
    medians = np.median([now["members"], then["members"]], axis=-1)
    assert_centres_near(*medians, std, f"median of {where}")


def assert_scenarios_near(now, then, where):
    """Each has a row of scenarios for each forecast."""
    assert_centres_near(*np.median([now, then], axis=-1), np.std(then, axis=-1, ddof=1), where)


def assert_centres_near(now, then, std, where):
    now, then, std = map(np.ravel, (now, then, std))
    np.testing.assert_array_equal(np.isnan(now), np.isnan(then), err_msg=f"gaps of {where}")
    # A forecast that is surely dry has no spread, and has not moved if it stays dry.
    with np.errstate(divide="ignore", invalid="ignore"):
        movement = np.where(now == then, 0, np.abs(now - then) / std)[~np.isnan(then)].mean()
    assert movement <= MOST_MOVEMENT, f"{where} moved by {movement:.3f} standard deviations"


def assert_learns(model, X, y):
    """Higher observations of these cases raise its forecasts of a week later."""
    model = model[0] if isinstance(model, Pipeline) else model
    model = model.estimator_ if isinstance(model, sk.RollingRefitter) else model
    later = _a_week_later(X)
    low, high = (
        np.asarray(copy.deepcopy(model).partial_fit(X, y + step).transform(later).mean())
        for step in (0, 1)
    )
    assert np.mean(high - low) > 0.01, "it has stopped learning"


def _a_week_later(X):
    if isinstance(X, xr.DataArray):
        return X.assign_coords(time=X["time"] + pd.Timedelta(days=7))
    if isinstance(X, pd.DataFrame):
        dated = isinstance(X.index, pd.DatetimeIndex)
        return X.set_axis(X.index + (pd.Timedelta(days=7) if dated else 7))
    return X  # The cases of an array simply follow those that were learnt.


def _values(result):
    return np.array(result["values"] if isinstance(result, dict) else result, dtype=float)


def _blanked(result):
    """With 0 for every finite number that is no integer."""
    if isinstance(result, dict):
        return {key: _blanked(item) for key, item in result.items()}
    if isinstance(result, list):
        return list(map(_blanked, result))
    return 0.0 if isinstance(result, float) and np.isfinite(result) else result


def _not_derived(result):
    if isinstance(result, dict):
        return {key: _not_derived(item) for key, item in result.items() if key not in DERIVED}
    return list(map(_not_derived, result)) if isinstance(result, list) else result
