"""Bayesian model averaging, against the papers' likelihoods written out for SciPy."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, small
from scipy import optimize, special, stats
from sklearn.linear_model import LogisticRegression

import skpostproc as sk
from skpostproc.testing import check_calibrator

GROUPS = np.array([0, 1, 1, 2])


def sample(distribution, n=300):
    """Four members with gaps, of which one is followed by the observation."""
    rng = np.random.default_rng(0)
    X = rng.gamma(4, 1, (n, 1)) * rng.gamma(6, 1 / 6, (n, 4))
    followed = X[np.arange(n), rng.choice(4, n, p=[0.5, 0.15, 0.15, 0.2])]
    y = (1 + followed) * rng.gamma(20, 1 / 20, n)
    if distribution == "gamma0":
        X, y = np.maximum(X - 2, 0), y * (rng.random(n) < special.expit(followed - 3))
    X[:, 1:][rng.random((n, 3)) < 0.1] = np.nan
    return X, y, rng.uniform(1, 3, n)


def reference(distribution, X, y, weights):
    """The weight of each group, and the cdf as a function, by a direct maximisation."""
    rain, present = distribution == "gamma0", ~np.isnan(X)
    X = np.nan_to_num(X)
    x, z = (np.cbrt(X), np.cbrt(y)) if rain else (X, y)
    mean, dry = np.zeros((2, *X.shape))
    for group in range(3):
        own = group == GROUPS
        case, member = np.nonzero(present & own)
        at, wet = x[case, member], y[case] > 0
        line = np.polyfit(at[wet], z[case][wet], 1, w=weights[case][wet] ** 0.5)
        mean[:, own] = np.polyval(line, x[:, own])
        if rain:
            logistic = LogisticRegression(C=1e12, tol=1e-10)
            logistic.fit(np.c_[at, at == 0], ~wet, weights[case])
            slope, step = logistic.coef_[0]
            dry[:, own] = special.expit(logistic.intercept_ + slope * x + step * (x == 0))[:, own]

    def mixture(point):
        share = present * np.exp(np.r_[0, point[:2]])[GROUPS]
        spread = np.exp(point[2]) + np.exp(point[3]) * X
        variance = spread if rain else spread**2
        kernel = stats.gamma(mean**2 / variance, scale=variance / mean)
        if distribution == "normal":
            kernel = stats.norm(mean, np.exp(point[2]))
        return share / share.sum(1, keepdims=True), kernel

    def loss(point):
        share, kernel = mixture(point)
        density = np.where(y[:, None] > 0, (1 - dry) * kernel.pdf(z[:, None]), dry)
        return -np.average(np.log((share * density).sum(1)), weights=weights)

    best = optimize.minimize(loss, [0, 0, -1, -3], method="BFGS", tol=1e-7).x
    share, kernel = mixture(best)
    totals = np.exp(np.r_[0, best[:2]]) * np.bincount(GROUPS)
    return totals / totals.sum(), lambda value: (
        share * (dry + (1 - dry) * kernel.cdf(np.cbrt(value) if rain else value))
    ).sum(1)


# The priors on the logistic coefficients make gamma0 differ in the third digit.
@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("distribution", "atol"), [("normal", 2e-4), ("gamma", 2e-4), ("gamma0", 6e-3)]
)
def test_it_maximises_the_likelihood(distribution, atol):
    X, y, weights = sample(distribution)
    model = sk.BMARegressor(distribution, groups=GROUPS).fit(X, y, weights)
    expected, cdf = reference(distribution, X, y, weights)
    assert not model.fallbacks_
    np.testing.assert_allclose(model.weights_.iloc[0], expected, atol=atol)
    values = np.array([0.0, 2.0, 5.0, 9.0])
    found = model.transform(X).distribution.cdf(values)[:, 0]
    assert_same(found, np.transpose([cdf(value) for value in values]), atol)


@pytest.mark.slow
def test_the_gammas_keep_the_rules():
    check_calibrator(sk.BMARegressor("gamma0", groups=[0, 0, 1, 1, 1, 2], pooling="station"))


def test_margins_are_fitted_as_if_alone_and_pools_as_one():
    X, y = small(40, as_frame=False)
    model = sk.BMARegressor(groups=range(6), lower=-np.inf)
    together = model.fit(X, y).predict(X)
    assert_same(together[:, 1], model.fit(X[:, 1], y[:, 1]).predict(X[:, 1]))
    long = model.fit(X.reshape(-1, 6), y.ravel()).predict(X.reshape(-1, 6))
    assert_same(model.set_params(pooling="global").fit(X, y).predict(X), long.reshape(y.shape))


def test_a_useless_or_unseen_member_stands_in_for_the_others():
    X, y, _ = sample("normal")
    X[:, 2], X[:, 3] = np.random.default_rng(1).random(len(X)), np.nan
    model = sk.BMARegressor(groups=range(4), lower=-np.inf).fit(X, y)
    assert model.weights_.iloc[0, 3] < 1e-4
    alone = np.where(np.eye(4)[2:], 0.5, np.nan)
    np.testing.assert_allclose(model.predict(alone), [y.mean(), 0.5], atol=0.3)


@pytest.mark.parametrize("n_wet", [0, 1, 3])
def test_a_dry_spell_gives_a_dry_and_finite_forecast(n_wet):
    X, y = np.zeros((30, 4)), np.zeros(30)
    X[:n_wet], y[:n_wet] = [1, 2, 0, 4], 2.0
    with pytest.warns(sk.PostprocessingWarning, match="short-training"):
        model = sk.BMARegressor("gamma0").fit(X, y)
    forecast = model.transform(np.array([[0.0, 0, 0, 0], [5, 10, 20, 0]])).distribution
    assert forecast.cdf(np.zeros(1))[0] > 0.95
    assert (forecast.ppf(np.array([0.99])) < 100).all()


def test_errors_name_the_remedy():
    X, y = small()
    with pytest.raises(ValueError, match="negative.*distribution='normal'"):
        sk.BMARegressor("gamma").fit(X, y - 100)
    with pytest.raises(ValueError, match="Did you mean 'gamma0'"):
        sk.BMARegressor("gamma_0").fit(X, y)
    model = sk.BMARegressor(groups=lambda member: member // 3).fit(X, y)
    with pytest.raises(ValueError, match="group that has no weight"):
        model.predict(small(n_members=9)[0])


@pytest.mark.parametrize(
    ("name", "shift", "expected"),
    [("t2m", 0, "normal"), ("wind", 20, "gamma"), ("tp", -3, "gamma0")],
)
def test_auto_takes_the_components_that_suit_the_variable(name, shift, expected):
    X, y = (
        pd.concat({name: (data + shift).clip(lower=0)}, axis=1, names=["variable"])
        for data in sk.datasets.make_ensemble(80, n_stations=1, n_members=5, random_state=0)
    )
    auto, told = (sk.BMARegressor(each).fit(X, y).transform(X) for each in ("auto", expected))
    pd.testing.assert_frame_equal(auto.cdf(y), told.cdf(y))
