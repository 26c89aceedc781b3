"""SAMOS against its definition, and where its data are poor."""

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
import statsmodels.api as sm
from helpers import assert_same, small
from numpy.testing import assert_allclose
from scipy import optimize, stats

import skpostproc as sk
from skpostproc import SAMOSRegressor
from skpostproc.distributions import FAMILIES


def seasonal(n=730, d=3):
    """The weather and the bias have a season, and each station its own level and range."""
    X, y = small(n, n_stations=d)
    rng, day = np.random.default_rng(0), 2 * np.pi * np.arange(n)[:, None] / 365.25
    size, signal = (1 + np.arange(d) % 3) * (1 + 0.3 * np.cos(day)), rng.normal(size=(n, d))
    spread = rng.uniform(0.1, 0.5, (n, d))
    y[:] = 4 * np.sin(day) + size * (signal + spread * rng.normal(size=(n, d)))
    mean = np.sin(day) + np.arange(d) % 3 + 0.8 * size * signal
    X[:] = (mean[..., None] + (size * spread)[..., None] * np.linspace(-1, 1, 6)).reshape(n, -1)
    return X, y


def climatology(values, times):
    angle = 2 * np.pi * (times - pd.Timestamp(0)).days.to_numpy()[:, None] / 365.2425 * [1, 2]
    season = sm.add_constant(np.hstack([np.sin(angle), np.cos(angle)]))

    def ridge(target, cases):
        alpha = np.r_[0, [cases / len(target)] * 4]
        return season @ sm.OLS(target, season).fit_regularized(alpha=alpha, L1_wt=0).params

    mean = np.transpose([ridge(column, 30) for column in values.T])
    return mean, np.sqrt([ridge(column**2, 100) for column in (values - mean).T]).T


@pytest.mark.parametrize(("name", "loss"), [("normal", "crps"), ("censored_normal", "log")])
def test_against_the_definition_step_by_step(name, loss):
    X, y = seasonal()
    bounds = {"lower": -3.0, "upper": 6.0} if name != "normal" else {}
    y = y.clip(**bounds)
    members, observed = X.to_numpy().reshape(730, 3, 6), y.to_numpy()
    wind = observed + np.random.default_rng(1).normal(0, 3, y.shape)
    (mu_y, sd_y), (mu_x, sd_x), (mu_w, sd_w) = (
        climatology(values, y.index) for values in (observed, members.mean(-1), wind)
    )

    def parameters(c):
        mu = c[0] + c[1] * (members.mean(-1) - mu_x) / sd_x + c[2] * (wind - mu_w) / sd_w
        return mu, np.exp(c[3] + c[4] * np.log(members.std(-1, ddof=1) / sd_x))

    def objective(c):
        anomaly, normal = (observed - mu_y) / sd_y, stats.norm(*parameters(c))
        if loss == "crps":
            return sr.crps_normal(anomaly, *normal.args, backend="numpy").mean()
        masses = normal.logcdf(anomaly), normal.logsf(anomaly)
        return -np.select([observed == -3, observed == 6], masses, normal.logpdf(anomaly)).mean()

    mu, sigma = parameters(optimize.minimize(objective, [0, 1, 0, 0, 1]).x)
    expected = FAMILIES[name](mu=mu_y + sd_y * mu, sigma=sd_y * sigma, **bounds)
    model = SAMOSRegressor(name, loss=loss, covariates="wind", **bounds)
    found = model.fit_transform(sk.with_predictors(X, {"wind": wind}), y).distribution
    assert not model.fallbacks_
    assert_allclose(found.ppf([0.1, 0.9]), expected.ppf([0.1, 0.9]), atol=0.01)


def test_a_seasonal_bias_is_learnt_from_years_and_not_invented_from_weeks():
    X, y = seasonal(1095)

    def crps(model, n):
        return -model.fit(X[:n], y[:n]).score(X[730:], y[730:])

    assert crps(SAMOSRegressor(), 730) < 0.5 * crps(sk.EMOSRegressor(), 730)
    for n in 10, 30, 90:
        assert crps(SAMOSRegressor(), n) < 1.1 * crps(SAMOSRegressor(n_harmonics=0), n)


@pytest.mark.parametrize("level", ["variable", "param"])
def test_variables_share_nothing(level):
    X, y = seasonal(100)
    both = (
        pd.concat({"t2m": data, "other": other}, axis=1, names=[level])
        for data, other in ((X, X), (y, y.set_axis(y.index[::-1]).sort_index()))
    )
    model = SAMOSRegressor()
    assert_same(model.fit_transform(*both).ppf(0.9)["t2m"], model.fit_transform(X, y).ppf(0.9))


def test_an_unobserved_station_borrows_a_climatology():
    X, y = small(100, n_stations=30)
    rng, names = np.random.default_rng(0), y.columns.unique("station")
    place = pd.DataFrame(rng.uniform(0, 5, (30, 2)), names, ["latitude", "longitude"])
    place["altitude"] = np.r_[1900, rng.uniform(0, 2000, 29)]
    bias = place["latitude"] - 0.0065 * place["altitude"]
    y[:] = X.to_numpy().reshape(100, 30, 6).mean(-1) + bias.to_numpy() + rng.normal(0, 0.3, y.shape)
    blind = y.copy()
    blind.iloc[:, 0] = np.nan

    def mean_error(columns, code):
        known = sk.with_predictors(X, stations=place[columns])
        with pytest.warns(sk.PostprocessingWarning, match=f"{names[0]}/24h.*{code}"):
            model = SAMOSRegressor().fit(known, blind)
        return np.abs(model.predict(known) - y).to_numpy()[:, 0].mean()

    assert mean_error(place.columns, "interpolated") < 1
    assert mean_error(["latitude", "longitude"], "interpolated") > 3
    assert np.isnan(mean_error(["altitude"], "few-observations"))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "von_mises"])
def test_every_family_in_any_units(name):
    X, y = (data.clip(0.1 * (name == "lognormal")) for data in seasonal(120))
    model = SAMOSRegressor(name)
    forecast = model.fit_transform(X, y)
    assert not model.fallbacks_
    assert forecast.crps(y).mean(axis=None) < sk.metrics.crps_ensemble(y, X)
    assert_same(np.asarray(model.fit_transform(X / 1000, y / 1000)) * 1000, forecast, atol=1e-5)


def test_directions_cross_north():
    X, y = (10 * data % 360 for data in seasonal(120))
    model = SAMOSRegressor("von_mises")
    turned = model.fit_transform((X + 180) % 360, (y + 180) % 360)
    assert_same(turned.crps((y + 180) % 360), model.fit_transform(X, y).crps(y), atol=1e-5)


@pytest.mark.slow(keep=1)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["censored_logistic", "censored_shifted_gamma", "censored_gev"])
@pytest.mark.parametrize("wet_days", [0, 1, 3])
def test_a_dry_month_forecasts_no_deluge(name, wet_days):
    X, y = (data.clip(0) for data in seasonal(30))
    y[wet_days:] = 0
    for share in 0, 1e-3, 1:
        forecast = np.asarray(SAMOSRegressor(name).fit(share * X, y).transform(X))
        assert (forecast >= 0).all() and forecast.max() <= 1e-9 + 100 * bool(wet_days)


@pytest.mark.parametrize("name", ["normal", "student", "censored_shifted_gamma"])
def test_perfect_forecasts_and_constant_observations_give_certainty(name):
    X = np.random.default_rng(0).uniform(5, 9, (40, 1))
    for y in X[:, 0], np.full(40, 7.0):
        assert 0 <= -SAMOSRegressor(name, loss="log").fit(X, y).score(X, y) < 1e-3


def test_weights_count_cases():
    X, y = seasonal(60)
    weights = np.arange(60) % 2
    expected = SAMOSRegressor().fit(X[1::2], y[1::2]).transform(X)
    assert_same(SAMOSRegressor().fit(X, y, weights).transform(X), expected)


def test_dates_and_wild_covariates_are_named():
    X, y = small(as_frame=False)
    with pytest.warns(sk.PostprocessingWarning, match="no-seasons"):
        SAMOSRegressor().fit(X, y)
    with pytest.raises(ValueError, match="no dates"):
        SAMOSRegressor().fit(*small()).predict(X)
    model = SAMOSRegressor(covariates="wind", n_harmonics=0).fit(
        sk.with_predictors(X, {"wind": y}), y
    )
    with pytest.warns(sk.PostprocessingWarning, match="150 forecasts.*anomalies-clipped"):
        assert model.predict(sk.with_predictors(X, {"wind": y + 1e6})).max() < 100


@pytest.mark.slow
def test_it_serves_the_forecaster():
    X, y = small(40)
    recipe = sk.make_postprocessor("mindiv", window=15, margins=SAMOSRegressor(), random_state=0)
    expected = recipe.fit_predict(X, y)[39:]
    assert_same(sk.Forecaster(recipe).fit(X[:39], y[:39]).predict(X[39:]), expected)
