import numpy as np
import pytest
from helpers import assert_same, mean_crps, small, with_signal
from numpy.testing import assert_allclose
from properscoring import crps_gaussian
from scipy.optimize import minimize

import skpostproc as sk
from skpostproc import BoostedEMOSRegressor


def test_without_a_stop_it_reaches_the_regression_of_least_crps():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 3)).clip(-3, 3)
    y = 1.2 * x[:, 0] + x[:, 1] + np.exp(0.4 * x[:, 2]) * rng.normal(size=300)
    X = sk.with_predictors(x[:, :1], {"a": x[:, 1], "b": x[:, 2]})
    design = np.c_[x, np.ones(300)]
    best = minimize(
        lambda c: crps_gaussian(y, design @ c[:4], np.exp(design @ c[4:])).mean(),
        np.zeros(8),
        tol=1e-10,
    ).x
    model = BoostedEMOSRegressor(cv=None, learning_rate=0.5, max_iter=300).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    assert_allclose([mean, np.log(std)], best.reshape(2, 4) @ design.T, atol=1e-4)


def test_each_step_moves_one_coefficient_and_the_best_first():
    X, y, _ = with_signal(200, lambda signal: 2 * signal)
    for steps in 1, 4:
        coef = BoostedEMOSRegressor(cv=None, max_iter=steps).fit(X, y).coef_
        chosen = coef.drop(columns="intercept", level=1) != 0
        assert chosen["mu", "signal"].all() and chosen.sum(axis=1).max() <= steps


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("pooling", ["local", "global"])
def test_it_stops_before_useless_predictors_do_harm(pooling):
    X, y, _ = with_signal(500, lambda signal: signal, n_noise=40)
    boosted, told, everything = (
        mean_crps(model.fit(X[:150], y[:150]).transform(X[150:]), y[150:])
        for model in (
            BoostedEMOSRegressor(pooling=pooling),
            sk.EMOSRegressor(covariates="signal"),
            BoostedEMOSRegressor(cv=None, learning_rate=0.5, max_iter=400),
        )
    )
    assert boosted < 1.08 * told and everything > 1.25 * told


def test_a_new_or_unobserved_station_takes_the_others_coefficients():
    X, y, _ = with_signal(200, lambda signal: 3 * signal)
    unobserved = y.copy()
    unobserved["S3"] = np.nan
    for model in (
        BoostedEMOSRegressor().fit(X, unobserved),
        BoostedEMOSRegressor().fit(X[["S1", "S2"]], y[["S1", "S2"]]),
    ):
        assert (model.predict(X) - y)["S3"].std().item() < 1.8


def test_each_variable_is_learnt_in_its_own_units():
    X, y = small(80)
    X, y = (data.rename_axis(columns={"station": "variable"}) for data in (X, y))
    expected = BoostedEMOSRegressor(pooling="global").fit(X, y).predict(X)
    X["S2"], y["S2"], expected["S2"] = 100 * X["S2"], 100 * y["S2"], 100 * expected["S2"]
    assert_same(BoostedEMOSRegressor(pooling="global").fit(X, y).predict(X), expected, atol=1e-5)


@pytest.mark.parametrize("options", [{"learning_rate": 2}, {"cv": 1}, {"pooling": "all"}], ids=str)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        BoostedEMOSRegressor(**options).fit(*small(20))
