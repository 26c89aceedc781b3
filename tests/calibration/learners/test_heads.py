"""The learners' mathematics on plain arrays, against independent formulas.

No estimator returns its gradients, scaled features or folds, so these tests use private names.
"""

import numpy as np
import pytest
from helpers import LINEAR
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly

from skpostproc.calibration.learners import FamilyHead, Rows, Scaler
from skpostproc.calibration.learners.base._heads import _SCORED_LEVELS, LEVELS, BernsteinHead
from skpostproc.calibration.learners.base._rows import folds
from skpostproc.calibration.learners.base._surroundings import Surroundings
from skpostproc.distributions import FAMILIES, Parametric

RNG = np.random.default_rng(0)


def rows(upper=np.inf, zeros=False):
    y, centre, scale, error_scale = RNG.uniform(0.5, 3, (4, 12))
    y[:3] *= not zeros
    one = np.ones(12)
    return Rows(one, centre, scale, error_scale, upper * one, one, one, np.minimum(y, upper), one)


HEADS = [
    *(pytest.param(FamilyHead(FAMILIES[name]), rows(), id=name) for name in LINEAR),
    pytest.param(FamilyHead(FAMILIES["censored_normal"]), rows(2, zeros=True), id="capped"),
    pytest.param(FamilyHead(FAMILIES["censored_shifted_gamma"], fixed=(0.5,)), rows(), id="fixed"),
    pytest.param(BernsteinHead(), rows(), id="bernstein"),
]


@pytest.mark.parametrize(("head", "rows"), HEADS)
def test_the_gradient_is_that_of_the_score(head, rows):
    outputs = np.random.default_rng(1).normal(0, 0.3, (12, head.n_outputs))
    differences = [
        (head.score(outputs + step, rows)[0] - head.score(outputs - step, rows)[0]) / 2e-5
        for step in 1e-5 * np.eye(head.n_outputs)
    ]
    assert_allclose(head.score(outputs, rows)[1], np.transpose(differences), atol=1e-5)


@pytest.mark.parametrize("name", LINEAR)
def test_the_score_is_the_crps_of_the_parameters_in_error_scales(name):
    head, given = FamilyHead(FAMILIES[name]), rows()
    outputs = np.random.default_rng(1).normal(0, 0.3, (12, head.n_outputs))
    crps = Parametric(head.family, head.parameters(outputs, given)).crps(given.y)
    assert_allclose(head.score(outputs, given)[0] * given.error_scale, crps, rtol=1e-7)


def test_the_quantile_function_is_a_bernstein_polynomial_with_rising_coefficients():
    head, given = BernsteinHead(lower=0.0), rows(2.5, zeros=True)
    outputs = np.random.default_rng(1).normal(size=(12, head.n_outputs))
    basis = BPoly(np.eye(13)[:, None], [0, 1])
    coefficients, *_ = np.linalg.lstsq(basis(LEVELS), head.quantiles(outputs, given).T)
    assert_allclose((basis(LEVELS) @ coefficients).T, head.quantiles(outputs, given), atol=1e-9)
    assert (np.diff(coefficients, axis=0) > 0).all()
    residual = (basis(_SCORED_LEVELS) @ coefficients).T.clip(0, 2.5) - given.y[:, None]
    score = 2 * np.maximum(-_SCORED_LEVELS * residual, (1 - _SCORED_LEVELS) * residual).mean(1)
    assert_allclose(head.score(outputs, given)[0] * given.error_scale, score, atol=1e-7)


def test_the_scaler_drops_what_is_constant_flags_gaps_and_limits_extremes():
    nan = np.nan
    scaler = Scaler.learn(
        np.array([[1, 7, nan, 0], [3, 7, nan, 2], [1, 7, nan, nan], [3, 7, nan, nan]])
    )
    assert scaler.names([*"abcd"]) == ["a", "d", "d missing"]
    assert_allclose(scaler(np.array([[1e9, 0, 0, nan], [nan, 0, 0, 0]])), [[2, 0, 1], [0, -1, 0]])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("value", [-9999, 1e300])
def test_a_gross_value_does_not_flatten_its_feature(value):
    features = np.random.default_rng(0).normal(size=(100, 1))
    features[0] = value
    assert Scaler.learn(features)(features)[1:].std() == pytest.approx(1)


def test_neighbouring_leads_stay_within_a_station():
    found = Surroundings().positions(np.array([0, 0, 1, 1]), np.array([0, 1, 1, 0]), None)
    assert found["mean 1 later"].tolist() == [1, -1, -1, 2]
    assert found["mean 1 earlier"].tolist() == [-1, 0, 3, -1]
    assert {*found["mean 2 later"], *found["mean 2 earlier"]} == {-1}


def test_folds_are_blocks_of_time_that_keep_a_case_together():
    fold = folds(np.repeat(np.arange(150) ** 2, 2), 5)
    assert fold.tolist() == np.tile(np.repeat(range(5), 30), 2).tolist()
