"""The rules that calibrators and reorderers share. Each function's name is that of its check."""

import copy
import pickle
import tempfile
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from .._layout import with_predictors
from .._utils import Array, Data
from ..base import Step
from ..io import load, save
from ..model_selection import RollingRefitter
from ._harness import WINDOW, ensure, ensure_same, weather

#: A function that returns fresh ``X`` and ``y``, with missing values if it is given ``gaps=True``.
MakeData = Callable[..., tuple[pd.DataFrame, pd.DataFrame]]
#: The position of the first case that is forecast; those before it are for training.
_TODAY = 30


def data_for(
    step: Step, named: Collection[str], *, gaps: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Test data with stations, the predictors ``named``, and those in the step's covariates."""
    X, y = weather(gaps=gaps)
    own, rng = step.get_params(deep=False), np.random.default_rng(1)
    names = [
        name
        for argument in ("covariates", "scale_covariates")
        for name in np.atleast_1d(np.array(own.get(argument) or [], dtype=object))
        if isinstance(name, str)
    ]
    stations = pd.DataFrame(
        {"latitude": [52.1, 52.9], "longitude": [5.2, 4.8], "altitude": [2.0, 30.0]}, ["S1", "S2"]
    )
    predictors = {
        name: 1 + rng.random(y.shape) for name in (*named, *names) if name not in stations
    }
    return with_predictors(X, predictors, stations=stations), y


def with_scaled_members(
    X: pd.DataFrame, factor: float, offset: float, rows: slice = slice(None)
) -> pd.DataFrame:
    """``X`` with its members in ``rows`` times ``factor`` plus ``offset``; predictors stay."""
    labels = X.columns.get_level_values(-1)
    X, members = X.copy(), [at for at, label in enumerate(labels) if not isinstance(label, str)]
    X.iloc[rows, members] = X.iloc[rows, members] * factor + offset
    return X


def members(result: Data, n_margins: int = 4) -> Array:
    """A forecast's quantiles or an ensemble, of shape (n_cases, n_margins, any)."""
    return np.asarray(result).reshape(len(result), n_margins, -1)


def forecast(step: Step, X: Data, y: Data, new: Data = None) -> Data:
    """Fit a clone on the first cases, and transform the remaining cases, or else ``new``."""
    return clone(step).fit(X[:_TODAY], y[:_TODAY]).transform(X[_TODAY:] if new is None else new)


def _backtest(step: Step, X: Data, y: Data, gap: str) -> Array:
    return members(RollingRefitter(step, WINDOW, gap=gap).fit_transform(X, y))


def conventions(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    try:
        clone(step).transform(X)
    except NotFittedError:
        pass
    else:
        raise AssertionError("Before fit, transform must raise NotFittedError.")
    fresh = clone(step)
    before = repr(fresh.get_params())
    ensure(fresh.fit(X[:_TODAY], y[:_TODAY]) is fresh, "fit must return self.")
    ensure(repr(fresh.get_params()) == before, "fit must not change the arguments.")
    expected = members(fresh.transform(X[_TODAY:]))
    ensure_same(members(fresh.transform(X[_TODAY:])), expected, "A second transform differs.")
    try:
        restored = pickle.loads(pickle.dumps(fresh))
    except (pickle.PicklingError, AttributeError):
        if "<locals>" not in type(step).__qualname__:
            raise
        restored = copy.deepcopy(fresh)  # no class that is defined in a function can be pickled
    ensure_same(members(restored.transform(X[_TODAY:])), expected, "A pickled copy differs.")
    fresh.fit(with_scaled_members(X, 2, 0), y / 2).fit(X[:_TODAY], y[:_TODAY])
    ensure_same(members(fresh.transform(X[_TODAY:])), expected, "A fit remembers an earlier one.")


def saved_model(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    fitted = clone(step).fit(X[:_TODAY], y[:_TODAY])
    with tempfile.TemporaryDirectory() as folder:
        try:
            save(fitted, path := Path(folder, "model"))
        except ValueError:
            return  # save may refuse a model with parts from other libraries; that is no failure.
        restored = load(path)
    found, expected = (members(model.transform(X[_TODAY:])) for model in (restored, fitted))
    ensure_same(found, expected, "It differs after save and load.")


def no_look_ahead(step: Step, make_data: MakeData) -> None:
    X, y = make_data(gaps=True)
    lead = y.columns.get_level_values("lead_time").to_numpy().astype("timedelta64[h]")
    for gap, wait in (("auto", lead.max() + 0 * lead), ("per_lead", lead)):
        expected = _backtest(step, X, y, gap)[: _TODAY + 1]
        unknown = y.index.to_numpy()[:, None] + wait > y.index[_TODAY]
        other = y.mask(unknown, 0.7 * y.to_numpy()[::-1])
        ensure_same(
            _backtest(step, X, other, gap)[: _TODAY + 1],
            expected,
            f"With gap={gap!r}, a forecast changed with an observation from its future.",
        )
    later = with_scaled_members(X, 1.5, 3, slice(_TODAY + 1, None))
    message = "A forecast changed with the members of a later case."
    ensure_same(_backtest(step, later, y, "per_lead")[: _TODAY + 1], expected, message)
    ensure_same(members(forecast(step, later, y))[0], members(forecast(step, X, y))[0], message)


def backtest_equals_operations(step: Step, make_data: MakeData) -> None:
    X, y = make_data(gaps=True)
    for gap in "auto", "per_lead":
        model = RollingRefitter(step, WINDOW, gap=gap).fit(X[:_TODAY], y[:_TODAY])
        ensure_same(
            members(model.transform(X[_TODAY : _TODAY + 1])),
            _backtest(step, X, y, gap)[_TODAY],
            f"With gap={gap!r}, the forecast of the next case is not the backtest's.",
        )


def batches_equal_loops(step: Step, make_data: MakeData) -> None:
    X, y = make_data(gaps=True)
    for window, gap in ((WINDOW, "auto"), (WINDOW, "per_lead"), (None, "per_lead")):
        if step.batching:
            batched, looped = (
                RollingRefitter(estimator, window, gap=gap, min_train_size=26).fit_transform(X, y)
                for estimator in (step, make_pipeline(step))
            )
            message = f"With gap={gap!r}, its batches differ from a refit on each window."
            ensure_same(members(batched), members(looped), message)


def cases_stand_alone(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    state = np.random.get_state()  # noqa: NPY002
    expected = members(forecast(step, X, y))
    ensure(
        str(state) == str(np.random.get_state()),  # noqa: NPY002
        "It used NumPy's global random generator: draw from request.draws or random_state.",
    )
    ensure_same(
        members(forecast(step, X, y, X.iloc[[_TODAY + 4, _TODAY + 1]])),
        expected[[4, 1]],
        "A case's forecast depends on which other cases are forecast with it.",
    )


def units(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    own, expected = step.get_params(), members(forecast(step, X, y))
    if own.get("upper") is not None or own.get("lower") not in (None, 0):
        return  # Explicit bounds are in the data's units, and would have to be converted too.
    bounded = (
        own.get("distribution", "normal") not in ("normal", "logistic") or own.get("power", 1) != 1
    )
    for factor, offset in [(100, 0), (1, 273.15)][: 1 if bounded else 2]:
        converted = members(
            forecast(step, with_scaled_members(X, factor, offset), y * factor + offset)
        )
        ensure_same(
            (converted - offset) / factor,
            expected,
            f"Data times {factor} plus {offset} give other forecasts. If the variable has a "
            "bound, skip this check.",
        )


def missing_values(step: Step, make_data: MakeData) -> None:
    X, y = make_data(gaps=True)
    ensure(
        np.isfinite(members(forecast(step, X, y))).any(-1).all(),
        "A few missing members and observations cost whole forecasts.",
    )
    y.iloc[:, 0] = np.nan
    ensure(
        np.isfinite(members(forecast(step, X, y))[:, 1:]).any(-1).all(),
        "A margin that was never observed costs the forecasts of the others.",
    )


def inputs_stay_as_they_are(step: Step, make_data: MakeData) -> None:
    X, y = make_data(gaps=True)
    copies = X.copy(), y.copy()
    clone(step).fit(X, y).transform(X)
    ensure(X.equals(copies[0]) and y.equals(copies[1]), "It changed X or y.")


def labels(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    expected = members(forecast(step, X, y))
    ensure_same(
        members(forecast(step, X, y, X[_TODAY:][["S2", "S1"]])),
        expected[:, [2, 3, 0, 1]],
        "The order of the stations in new data changes their forecasts.",
    )


def predictors_are_no_members(step: Step, make_data: MakeData) -> None:
    X, y = make_data()
    expected = forecast(step, X, y)
    found = members(forecast(step, with_predictors(X, {"pressure": 1e5 + 0 * y}), y))
    ensure(
        found.shape == members(expected).shape and np.nanmax(found) < 10 * y.max(axis=None),
        "A predictor was taken for a member.",
    )


SHARED_CHECKS = (
    conventions,
    saved_model,
    no_look_ahead,
    backtest_equals_operations,
    batches_equal_loops,
    cases_stand_alone,
    units,
    missing_values,
    inputs_stay_as_they_are,
    labels,
    predictors_are_no_members,
)
