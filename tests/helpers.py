"""Data and estimators that several test files share."""

import importlib
import inspect
import pkgutil

import numpy as np
import xarray as xr
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc.base import Calibrator, Reorderer
from skpostproc.datasets import make_ensemble

#: What a constructor gets if it has an argument of that name.
ARGUMENTS = {"estimator": LinearRegression(), "cv": 2, "random_state": 0}
#: The learners are slow to refit. They take these arguments, and ``check_calibrator`` stands in
#: for the property tests of the other calibrators.
LEARNER_ARGUMENTS = {
    "BMARegressor": {},
    "BlendRegressor": {"estimators": [sk.EMOSRegressor(), sk.MemberByMemberRegressor()], "cv": 1},
    "BoostedEMOSRegressor": {"max_iter": 5},
    "IDRRegressor": {},
    "NetworkRegressor": {"max_iter": 1, "n_networks": 2, "hidden_layer_sizes": (4,)},
    "QuantileForestRegressor": {"n_estimators": 2, "min_samples_leaf": 3},
    "RecalibratedRegressor": {"estimator": sk.EMOSRegressor()},
    "SAMOSRegressor": {},
    "StackedRegressor": {},
}


def all_estimators(base, arguments=ARGUMENTS):
    """An instance of every class in the package that can be made and derives from ``base``."""
    names = [module.name for module in pkgutil.walk_packages(sk.__path__, "skpostproc.")]
    modules = [importlib.import_module(name) for name in names if name.count(".") > 1]
    return [
        cls(
            **{k: v for k, v in arguments.items() if k in inspect.signature(cls).parameters}
            | LEARNER_ARGUMENTS.get(cls.__name__, {})
        )
        for module in modules
        for _, cls in inspect.getmembers(module, inspect.isclass)
        if issubclass(cls, base)
        and cls.__module__ == module.__name__
        and "_legacy" not in cls.__module__
        and not inspect.isabstract(cls)
    ]


def first(step, steps):
    return sorted(steps, key=lambda other: type(other) is not step)


_FOUND = first(sk.EMOSRegressor, all_estimators(Calibrator))
LEARNERS = [step for step in _FOUND if type(step).__name__ in LEARNER_ARGUMENTS]
CALIBRATORS = [
    *(step for step in _FOUND if step not in LEARNERS),
    sk.EMOSRegressor(loss="log", scale_link="log"),
]
DEPENDENCE = [
    *first(sk.ECCReorderer, all_estimators(Reorderer)),
    sk.ECCReorderer(dual=True, random_state=0),
    sk.CopulaReorderer(template="optimized", random_state=0),
    sk.SchaakeReorderer("stratified", season_days=5, random_state=0),
    sk.ECCReorderer("midpoint", 15, random_state=0),
    sk.ECCReorderer("transformation", random_state=0),
    sk.SimSchaakeReorderer("random", random_state=0),
    *(sk.CopulaReorderer(f, random_state=0) for f in sk.copulas.COPULAS if f != "gaussian"),
    *(sk.CopulaSampler(family, random_state=0) for family in ("frank", "student")),
]
#: The steps that only reorder each margin's sample.
REORDERERS = [
    step
    for step in DEPENDENCE
    if not isinstance(step, sk.CopulaSampler) and step.sampling != "transformation"
]


#: The families on the line; tests/distributions/test_circular.py has the other.
LINEAR = [name for name in sk.distributions.FAMILIES if name != "von_mises"]


def name(estimator):
    return "".join(repr(estimator).split())


def rolling(steps, window, **options):
    """A pipeline of rolling refits. Steps that need a fit for each window skip two in three."""

    def every(step):
        return 3 if isinstance(step, sk.AdaptiveEMOSRegressor | sk.RegressorCalibrator) else 1

    return make_pipeline(
        *(sk.RollingRefitter(clone(step), window, step=every(step), **options) for step in steps)
    )


def small(n=50, seed=0, **options):
    options = {"n_stations": 3, "n_members": 6} | options
    return make_ensemble(n, random_state=seed, **options)


def at_leads(X, y, *leads):
    return (d.loc[:, d.columns.get_level_values("lead_time").isin(leads)] for d in (X, y))


def assert_same(a, b, atol=1e-7):
    a, b = np.asarray(a), np.asarray(b)
    assert np.isfinite(a).any()
    np.testing.assert_allclose(a.reshape(len(a), -1), b.reshape(len(b), -1), rtol=0, atol=atol)


def to_xarray(frame):
    stacked = frame.stack(list(frame.columns.names), future_stack=True)
    return stacked.to_xarray().assign_attrs(units="degC")


def with_signal(n, effect=lambda signal: 2 * np.abs(signal), n_noise=2, seed=0, **options):
    """X with the predictor ``signal``, which the members know nothing of, and useless ones.

    Also y, and the part of it that the signal explains.
    """
    X, y = small(n, seed, **options)
    signal, *noise = np.random.default_rng(seed).normal(size=(1 + n_noise, *y.shape))
    predictors = {"signal": signal} | {f"noise {at}": values for at, values in enumerate(noise)}
    return sk.with_predictors(X, predictors), y + effect(signal), effect(signal)


def mean_crps(forecast, y):
    return np.nanmean(np.asarray(forecast.crps(y)))


def field(n=30, hours=24):
    """Runs on a 5 x 6 grid at two lead times, with gaps, and its analyses by valid time."""
    rng, step = np.random.default_rng(0), np.timedelta64(hours, "h")
    times = np.datetime64("2024-01-01", "s") + np.arange(n + 48 // hours) * step
    truth, coords = 3 * rng.normal(size=(len(times), 5, 6)), {"y": range(5), "x": range(6)}
    runs = np.stack([truth[lead // hours :][:n] for lead in (24, 48)], axis=1)
    members = (runs + rng.normal(1, 1, runs.shape))[..., None] + rng.normal(
        0, 0.5, (*runs.shape, 6)
    )
    members[5, :, 1, :, 0], truth[[3, 8], :2] = np.nan, np.nan
    labels = {"time": times[:n], "lead_time": [24, 48], **coords, "member": range(6)}
    return xr.DataArray(members, labels), xr.DataArray(truth, {"valid_time": times, **coords})


def never(*args, **kwargs):
    """A Dask scheduler for what must stay lazy."""
    raise AssertionError("computed too early")
