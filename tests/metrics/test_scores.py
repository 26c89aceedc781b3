import pickle
import tracemalloc

import numpy as np
import pandas as pd
import properscoring
import pytest
import scoringrules as sr
from helpers import small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from statsmodels.api import OLS

import skpostproc as sk
from skpostproc import metrics
from skpostproc.metrics import crps_ensemble, diebold_mariano, energy_score, variogram_score

SCORES = [crps_ensemble, energy_score, variogram_score]


@pytest.mark.parametrize("score", [crps_ensemble, energy_score])
@pytest.mark.parametrize(
    ("members", "y", "fair", "expected"),
    [
        ([1, 3, np.nan], 2, False, 0.5),
        ([1, 3, np.nan], 2, True, 0),
        (np.ma.array([1, 3, 99], mask=[0, 0, 1]), 2, False, 0.5),
        ([1, 2, 4], 3, False, 2 / 3),
        ([1, 2, 4], 3, True, 1 / 3),
        ([1], 3, False, 2),
        (np.arange(1, 20001), 0, False, 6667.166675),
        (np.float32([101325, 101325.5, 101326]), np.float32(101325.5), False, 1 / 9),
    ],
)
def test_known_values_of_one_margin(score, members, y, fair, expected):
    assert score([y], np.ma.atleast_2d(members), fair=fair) == pytest.approx(expected, abs=1e-9)


def test_known_multivariate_values():
    assert energy_score([[0, 0]], [[[0, 3], [0, 4]]]) == pytest.approx(1.25)
    y, members = [[0, 4]], [[[0, 0], [1, 3]]]
    assert variogram_score(y, members) == 8
    assert variogram_score(y, members, p=0.5) == pytest.approx(0.803848, abs=1e-6)
    assert variogram_score(y, members, pair_weights=np.full((2, 2), 0.5)) == 4


@given(seed=st.integers(0, 99), d=st.integers(2, 6), m=st.integers(2, 9), ties=st.booleans())
def test_scores_agree_with_peers(seed, d, m, ties):
    rng = np.random.default_rng(seed)
    X, y = 280 + rng.normal(size=(7, d, m)), 280 + rng.normal(size=(7, d))
    X, w = X.round() if ties else X, rng.random((d, d))
    theirs = {"obs": y, "fct": X.transpose(0, 2, 1), "backend": "numpy"}
    assert_allclose(crps_ensemble(y, X, average=False), properscoring.crps_ensemble(y, X), 1e-10)
    assert_allclose(energy_score(y, X, average=False), sr.es_ensemble(**theirs), 1e-11)
    fair = sr.es_ensemble(**theirs, estimator="fair")
    assert_allclose(energy_score(y, X, fair=True, average=False), fair, atol=1e-11)
    for p in (0.5, 1, 1.5):
        ours = variogram_score(y, X, p=p, pair_weights=w, average=False)
        assert_allclose(ours, sr.vs_ensemble(**theirs, p=p, w=np.tile(w, (7, 1, 1))), 1e-10)


@pytest.mark.parametrize("score", [energy_score, variogram_score])
@pytest.mark.parametrize("fair", [False, True])
def test_a_member_missing_anywhere_is_dropped(score, fair):
    X, y = small(4, as_frame=False)
    expected = score(y, X[..., 1:], fair=fair)
    X[:, 1, 0] = np.nan
    assert score(y, X, fair=fair) == pytest.approx(expected)


@pytest.mark.parametrize("score", SCORES)
def test_mean_says_what_it_left_out(score):
    X, y = small(10, as_frame=False)
    expected = score(y[3:], X[3:], sample_weight=np.arange(3, 10))
    y[:2], X[2] = np.nan, np.nan
    with pytest.warns(sk.PostprocessingWarning, match="3 cases were left out"):
        assert score(y, X, sample_weight=np.arange(10)) == pytest.approx(expected)


@pytest.mark.parametrize("score", SCORES)
def test_bad_input(score):
    X, y = small(3, as_frame=False)
    with pytest.raises(ValueError, match=r"y has shape \(3, 1\).*\(3,\)"):
        score(y[:, :1], X[:, 0])
    with pytest.raises(ValueError, match="at least 2 members"):
        score(y, X[..., :1], fair=True)
    with pytest.raises(ValueError, match="text"):
        score(y.astype(str), X)
    X[1, 0, :2], y[1, 1] = (np.inf, np.nan), np.nan
    with pytest.raises(ValueError, match="infinite.*row 1"):
        score(y, X)


@pytest.mark.parametrize("score", SCORES)
def test_labels_are_matched_and_returned(score):
    X, y = small(5)
    result = score(y.iloc[::-1, ::-1], X, average=False)
    assert result.index.equals(X.index)
    assert_allclose(result, score(y.to_numpy(), X.to_numpy().reshape(5, 3, -1), average=False))
    with pytest.raises(ValueError, match="times of X and y do not match"):
        score(y.shift(1, freq="D"), X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("score", "shape"), [(energy_score, (1, 2, 6000)), (variogram_score, (100, 200, 20))]
)
def test_no_table_of_all_pairs(score, shape):
    X = np.random.default_rng(0).normal(size=shape)
    tracemalloc.start()
    value = score(np.zeros(shape[:2]), X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # the pairs would take 288 MB and 640 MB
    if score is energy_score:
        expected = np.linalg.norm(X[0], axis=0).mean() - pdist(X[0].T).sum() / shape[2] ** 2
        assert value == pytest.approx(expected, rel=1e-12)


def test_scorers():
    X, y = small()
    emos = sk.EMOSRegressor().fit(X, y)
    crps, energy = pickle.loads(pickle.dumps((metrics.crps_scorer, metrics.energy_scorer)))
    assert crps(emos, X, y) == pytest.approx(-emos.transform(X).crps(y).mean(axis=None))
    assert energy(emos, X, y) == energy(emos, X, y) < 0
    assert energy(emos, X, y) == -energy_score(y, emos.transform(X))
    ecc = sk.ECCReorderer().fit(X)
    assert metrics.variogram_scorer(ecc, X, y) == pytest.approx(-variogram_score(y, X))


def test_diebold_mariano_known_values():
    a, b = [2, -1] * 3, [0] * 6
    assert_allclose(diebold_mariano(a, b, horizon=2), [1.4907, 0.1962], atol=1e-4)
    with pytest.warns(sk.PostprocessingWarning, match="not positive"):
        assert diebold_mariano(a, b, horizon=2, variance="acf").pvalue > 0.1
    assert diebold_mariano(a, a) == (0, 1)


def test_diebold_mariano_is_a_corrected_newey_west_test():
    d = np.random.default_rng(0).normal(-0.2, size=80)
    t = OLS(d, np.ones(80)).fit(cov_type="HAC", cov_kwds={"maxlags": 3}).tvalues[0]
    statistic = diebold_mariano(d, 0 * d, horizon=4).statistic
    assert statistic == pytest.approx(t * np.sqrt((81 - 8 + 12 / 80) / 80))


def test_diebold_mariano_bad_input():
    with pytest.raises(ValueError, match="shapes"):
        diebold_mariano([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="at least 4"):
        diebold_mariano([1, 2, 3], [1, 2, 4], horizon=3)
    with pytest.raises(ValueError, match="different times"):
        diebold_mariano(pd.Series([1, 2, 3]), pd.Series([1, 2, 4], [1, 2, 3]))
