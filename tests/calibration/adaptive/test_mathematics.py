"""The mathematics of the online model, against least squares, pandas and properscoring.

These tests use private modules, because no public result isolates one of these steps.
"""

import numpy as np
import pandas as pd
from helpers import assert_same
from properscoring import crps_gaussian

from skpostproc.calibration.adaptive import _parameters, _regression
from skpostproc.calibration.adaptive._history import RunningMeans
from skpostproc.calibration.adaptive._predictors import Predictor
from skpostproc.distributions import FAMILIES

PREDICTORS = [
    Predictor("a", None, penalty=0.2, reason="", prior=1.0, own=True),
    Predictor("b", None, penalty=0.5, reason="", prior=-1.0),
    Predictor("c", None, penalty=0.3, reason="", own=True),
]


def least_squares(x, z, w, penalty, prior):
    rows = np.vstack([np.sqrt(w)[:, None] * x, np.diag(np.sqrt(penalty))])
    return np.linalg.lstsq(rows, np.r_[np.sqrt(w) * z, np.sqrt(penalty) * prior])[0]


def test_the_recursion_is_a_weighted_ridge_regression():
    rng, ridge = np.random.default_rng(0), _regression.Ridge(PREDICTORS, [10], local=True)
    x, z, w = rng.normal(size=(40, 3, 2)), rng.normal(size=(40, 2)), 9 * rng.random((40, 2))
    rest, shared, own = rng.normal(size=(40, 2)), ridge.blank_shared(), ridge.blank_own(2)
    for case in range(40):
        own = ridge.update_own(own, x[case], w[case], w[case] * z[case], rest[case][None])
    for case in rng.permutation(40):  # The shared equations take the cases in any order.
        number = np.full(2, case)
        shared = ridge.update_shared(shared, x[case], w[case], w[case] * z[case], number)

    w = w * 0.5 ** (np.arange(40)[::-1, None] / 10)
    penalty, prior = np.array([(p.penalty, p.prior) for p in PREDICTORS]).T
    rows = x.transpose(0, 2, 1).reshape(80, 3)
    common = least_squares(
        rows, z.ravel(), w.ravel() / 2, _regression.SHARED_PENALTY * penalty, prior
    )
    assert_same(found := ridge.shared_coefficients(shared, case_weight=1 / 2), [common], atol=1e-5)
    penalty = _regression.OWN_PENALTY * penalty[::2]
    for j in 0, 1:
        expected = least_squares(x[:, ::2, j], z[:, j] - rest[:, j], w[:, j], penalty, common[::2])
        new = rng.normal(size=(3, 2))
        predicted = ridge.predict(own, found, new)[0][0, j]
        assert_same([predicted], [expected @ new[::2, j] + common[1] * new[1, j]], atol=1e-5)


def test_the_quadratic_has_the_slopes_of_the_crps():
    rng, step = np.random.default_rng(0), 1e-6
    mu, sigma, weight = rng.uniform(1, 2, (3, 50))
    y = mu + sigma * rng.uniform(-1.5, 1.5, 50)
    found = _parameters.Parametrisation(FAMILIES["normal"]).quadratic(y, mu, sigma, sigma, weight)
    crps = crps_gaussian(y, mu, sigma)
    in_mu = (crps_gaussian(y, mu + step, sigma) - crps) / step
    in_sigma = (crps_gaussian(y, mu, sigma + step) - crps) / step
    assert_same(found.location_slope * _parameters.CURVATURE_IN_MU, weight * in_mu, atol=1e-5)
    assert_same(found.scale_slope * _parameters.CURVATURE_IN_SIGMA, weight * in_sigma, atol=1e-5)
    best_step = -sigma * found.location_slope / found.location_curvature
    assert (np.sign(best_step) == np.sign(y - mu)).all()
    assert (np.abs(best_step) <= np.hypot(y - mu, sigma) + 1e-9).all()


def test_the_running_means_are_exponentially_weighted():
    values, means = np.random.default_rng(0).normal(size=(25, 3)), RunningMeans.blank(3)
    values[[3, 4, 11], 0] = np.nan
    for row in values:
        means.update(row, np.ones(3), 0.5 ** (1 / 7))
    assert_same(means.value, pd.DataFrame(values).ewm(halflife=7, ignore_na=True).mean().iloc[-1])
