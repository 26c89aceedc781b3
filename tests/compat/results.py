"""What a user can see of an object, as built-in types. Releases have stored it: only add to it."""

import inspect

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import pyplot
from sklearn.base import BaseEstimator, clone

import skpostproc as sk


def plain(value):
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        labels = {"index": value.index, "columns": value.columns}
        labels = {axis: [*index.names, *map(str, index)] for axis, index in labels.items()}
        return plain(labels | {"values": value.to_numpy()})
    if isinstance(value, xr.DataArray):
        labels = {name: list(map(str, index)) for name, index in value.indexes.items()}
        return plain({"dims": value.dims, "values": value.values, **labels, **value.attrs})
    if isinstance(value, sk.MarginalForecast):
        return plain({"mean": value.mean(), "std": value.std(), "members": np.asarray(value)})
    if isinstance(value, sk.distributions.Family):
        return plain(value.ppf(np.array([0.2, 0.9]), *np.ones(len(value.parameters))))
    if isinstance(value, sk.copulas.Copula | sk.RollingWindowSplit):
        names = inspect.signature(type(value)).parameters.keys() - {"vines"}
        return _attributes(value, sorted(names))
    if isinstance(value, BaseEstimator):
        fitted = [name for name in dir(value) if name.endswith("_") and name[0] != "_"]
        return _attributes(value, fitted) | plain(value.get_params(deep=False))
    return str(value) if isinstance(value, pd.Timedelta) else "not compared"


def _attributes(value, names):
    found = {name: getattr(value, name) for name in names if hasattr(value, name)}
    if "history_" in found:  # by column, because it may gain some
        found["history_"] = {name: column.to_frame() for name, column in value.history_.items()}
    return {"class": type(value).__name__} | plain(found)


def use(thing, how, data):
    """The results of using ``thing`` as ``how`` says, on training data and the cases after it."""
    assert repr(thing)
    return plain(USES[how](thing, *data))


def _fitted(model, X, y, X_new, y_new):
    results = {"attributes": plain(model), "clone": clone(model), "predict": model.predict(X_new)}
    if any(isinstance(v, str) and v == "optimized" for v in model.get_params().values()):
        # An optimized template may differ between processors.
        members = np.reshape(np.asarray(results["predict"]), (len(X_new), np.shape(y)[1], -1))
        return results | {"predict": np.sort(members)}
    if hasattr(model, "transform"):
        results["transform"] = model.transform(X_new)
    if hasattr(model, "partial_fit"):
        for case in (slice(0, 1), slice(1, 2)):
            model.partial_fit(X_new[case], y_new[case])
        results["continued"] = [model, model.transform(X_new[2:])]
    return results


def _unfitted(model, X, y, *new):
    return _fitted(clone(model).fit(X, y), X, y, *new)


def _forecast(forecast, X, y, X_new, y_new):
    return {
        "forecast": forecast,
        "last": forecast[-1:],
        "shape": forecast.shape,
        "raw": forecast.raw,
        "cdf": forecast.cdf(2.0),
        "ppf": forecast.ppf([0.1, 0.9]),
        "pit": forecast.pit(y_new),
        "crps": forecast.crps(y_new),
        "ecc": sk.ECCReorderer(random_state=0).fit_predict(forecast),
    }


def _comparison(result, *data):
    names = "scores table n_cases horizon settings warnings crps_by_margin crps_by_station"
    return {name: getattr(result, name) for name in names.split()} | {
        "diebold_mariano": result.diebold_mariano("raw"),
        "station_tests": result.station_tests("ecc", "raw"),
        "bootstrap": result.bootstrap("raw", n_resamples=3, random_state=0),
    }


def _display(display, *data):
    results = _attributes(display, inspect.signature(type(display)).parameters)
    pyplot.close(display.plot().figure_)
    return results


USES = {
    "fitted": _fitted,
    "unfitted": _unfitted,
    "forecast": _forecast,
    "comparison": _comparison,
    "display": _display,
    "copula": lambda copula, *data: [copula, copula.sample(4, 4, random_state=0)],
    "splitter": lambda cv, X, *rest: [cv, list(cv.split(X))],
    "scorer": lambda scorer, X, y, *new: scorer(sk.ECCReorderer(random_state=0).fit(X, y), *new),
    "exception": lambda error, *data: [
        str(error),
        isinstance(error, ValueError),
        isinstance(error, sk.PostprocessingWarning),
    ],
    "value": lambda value, *data: value,
}


def assert_holds(now, then, atol, where="result"):
    """``now`` has all that was stored in ``then``. Dicts may have gained keys."""
    if isinstance(then, dict):
        assert isinstance(now, dict), where
        assert then.keys() <= now.keys(), f"{where} has lost {then.keys() - now.keys()}"
        for key in then:
            assert_holds(now[key], then[key], atol, f"{where}[{key!r}]")
    elif isinstance(then, list):
        assert isinstance(now, list) and len(now) == len(then), f"length of {where}"
        for at, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, atol, f"{where}[{at}]")
    elif isinstance(then, float) and isinstance(now, float):
        same = now == then or abs(now - then) <= atol or (np.isnan(now) and np.isnan(then))
        assert same, f"{where} is {now}, but was {then}"
    else:
        assert now == then, f"{where} is {now!r}, but was {then!r}"
