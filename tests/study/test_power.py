"""Power from the weather, and bounds that are predictors."""

import numpy as np
import pytest
from helpers import assert_same, mean_crps
from sklearn.base import clone
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import LinearRegression, QuantileRegressor
from weather import labelled, simulate

import skpostproc as sk

pytestmark = pytest.mark.filterwarnings(
    "ignore:(?s).*(distribution-chosen|caps-found|no-pytorch|short-)"
)


def curve(speed):
    return np.clip((speed - 3) / 7, 0, 1) ** 2


def farms(n=300):
    speed, true = simulate("wind", n)
    return labelled(1.5 * speed, curve(1.5 * true), "power")


@pytest.mark.slow
def test_the_curve_is_learnt_and_capacity_is_never_passed():
    X, y = farms()
    learnt, told = (
        sk.AdaptiveEMOSRegressor("auto").fit_transform(own, y)[100:] for own in (X, curve(X))
    )
    assert mean_crps(learnt, y[100:]) < 1.1 * mean_crps(told, y[100:])
    assert learnt.ppf(1 - 1e-6).max(axis=None) <= 1 and learnt.ppf(1e-6).min(axis=None) >= 0


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", ["forest", "boosting", "bernstein"])
def test_the_learners_stay_within_capacity(method):
    if method == "bernstein":
        pytest.importorskip("torch")
    X, y = farms(120)
    model = sk.make_postprocessor(method, random_state=0)[0].estimator.fit(X[:100], y[:100])
    assert model.transform(1.5 * X[100:]).ppf(0.999).max(axis=None) <= 1


@pytest.fixture(scope="module")
def steady():
    """The forecasts of the last 30 runs, at a capacity of 1 that never changes."""
    return sk.make_postprocessor("auto")[0].fit_transform(*farms(130))[100:]


@pytest.mark.slow
@pytest.mark.parametrize("members", ["speed", "power"])
@pytest.mark.parametrize("later", [25, 100])
def test_a_capacity_that_changes_is_followed_at_once(members, later, steady):
    X, shares = farms(130)
    capacity = 0 * shares + np.where(np.arange(130) < 100, 50, later)[:, None]
    given = X if members == "speed" else curve(X).mul(capacity.iloc[:, 0], axis=0)
    given, y = sk.with_predictors(given, {"capacity": capacity}), shares * capacity
    method = sk.make_postprocessor("auto", upper="capacity", random_state=0)
    forecast = clone(method)[0].fit_transform(given, y)[100:]
    assert forecast.ppf(1 - 1e-6).max(axis=None) == pytest.approx(later)
    assert mean_crps(forecast, y[100:]) < 1.1 * later * mean_crps(steady, shares[100:])

    model = sk.Forecaster(method).fit(given[:99], y[:99]).partial_fit(given[99:101], y[99:100])
    assert_same(
        model.predict(given[100:101]), method.fit_predict(given[:101], y[:101])[100:], atol=1e-5
    )


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("model", [sk.EMOSRegressor("auto"), sk.AdaptiveEMOSRegressor("auto")])
def test_nothing_is_forecast_under_a_dark_sky(model):
    X, shares = farms(100)
    sky = 0 * shares + np.resize([0, 200, 900], 100)[:, None]
    X = sk.with_predictors(curve(X).mul(sky.iloc[:, 0], axis=0), {"clear_sky": sky})
    forecast = clone(model).set_params(upper="clear_sky").fit(X[:70], shares[:70] * sky[:70])
    forecast, y = forecast.transform(X[70:]), (shares * sky)[70:]
    assert (forecast.ppf(0.9999).to_numpy() <= sky[70:].to_numpy()).all()
    assert not forecast.crps(y)[sky[70:] == 0].sum().any()
    assert forecast.crps(y).notna().all(axis=None)


def test_a_bound_that_is_no_predictor_is_refused():
    with pytest.raises(ValueError, match="capacity"):
        sk.AdaptiveEMOSRegressor("auto", upper="capacity").fit(*farms(20))


def test_a_quantile_regressor_gives_its_own_quantiles():
    X, y = labelled(*simulate("temperature", 120, 1), "t2m")
    regressor, levels = QuantileRegressor(alpha=0), [0.1, 0.5, 0.9]
    model = sk.RegressorCalibrator(regressor, levels=levels, cv=2).fit(X[:100], y[:100])
    features = np.c_[X.mean(axis=1), X.std(axis=1)]
    for level in levels:
        own = clone(regressor).set_params(quantile=level).fit(features[:100], y.iloc[:100, 0])
        assert_same(model.transform(X[100:]).ppf(level), own.predict(features[100:]), atol=1e-5)


def test_boosted_quantiles_learn_power_within_its_bounds():
    X, y = farms(200)
    trees = GradientBoostingRegressor(loss="quantile", n_estimators=20, learning_rate=0.3)
    model = sk.RegressorCalibrator(trees, levels=[0.2, 0.5, 0.8], pooling="global", cv=2)
    forecast = model.fit(X[:150], y[:150]).transform(X[150:])
    assert forecast.ppf(0.9999).max(axis=None) == 1 and forecast.ppf(0.0001).min(axis=None) == 0
    assert mean_crps(forecast, y[150:]) < 0.5 * (y[150:] - y.median()).abs().mean(axis=None)
    with pytest.raises(ValueError, match="needs a quantile regressor"):
        model.set_params(estimator=LinearRegression()).fit(X, y)


def test_a_bound_that_does_not_hold_is_named():
    X, y = farms(40)
    model = sk.AdaptiveEMOSRegressor("auto", upper="capacity")
    with pytest.warns(sk.PostprocessingWarning, match="bound-exceeded"):
        model.fit(sk.with_predictors(X, {"capacity": 0.9}), y)
    with pytest.raises(ValueError, match="same units"):
        model.fit(sk.with_predictors(X, {"capacity": 1.0}), 1000 * y)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("unit", [1, 1000])
def test_the_units_of_power_are_no_fault(unit):
    X, y = farms(60)
    model = sk.AdaptiveEMOSRegressor("auto", upper=unit).fit(X, unit * y)
    assert not [key for key in model.fallbacks_ if "factor" in key or "suspect" in key]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(("idle_runs", "output"), [(1, 0), (20, 0), (1, 1e-3)])
def test_a_plant_that_is_idle_at_first_is_learnt_once_it_runs(idle_runs, output):
    X, y = farms(150)
    X, y = X.loc[:, X.columns.droplevel(-1).isin(y.columns[:1])], y.iloc[:, :1]
    idle = y.copy()
    idle[:idle_runs] = output
    after_idling, usual = (
        mean_crps(sk.AdaptiveEMOSRegressor("auto").fit_transform(X, own)[100:], y[100:])
        for own in (idle, y)
    )
    assert after_idling < 1.5 * usual
