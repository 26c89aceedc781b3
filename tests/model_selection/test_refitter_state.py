"""What a rolling refit keeps, passes on and sends to workers."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from helpers import assert_same, name, small
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import EMOSRegressor, RegressorCalibrator, RollingRefitter


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "threading"])
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_workers_change_nothing(backend, container):
    X, y = small(16, as_frame=False)
    X, y = (X, y) if container is np.asarray else (pd.DataFrame(X[:, 0]), pd.Series(y[:, 0]))
    model = RollingRefitter(make_pipeline(EMOSRegressor(), sk.MarginalSampler(random_state=0)), 10)
    expected = model.fit_predict(X, y)
    table = sk.compare_methods(X, y, ["raw", "ecc", "emos-q"], window=10, random_state=0).table
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert_same(model.fit_predict(X, y), expected, atol=0)
        found = sk.compare_methods(X, y, ["raw", "ecc", "emos-q"], window=10, random_state=0)
        assert found.table.equals(table)


class Unseedable(BaseEstimator):
    def fit(self, X, y):
        self.value_ = np.random.default_rng().random()
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestRegressor(3),
        Unseedable(),
        sk.CopulaReorderer(),
        RegressorCalibrator(RandomForestRegressor(2), cv=2),
        make_pipeline(EMOSRegressor(), sk.MarginalSampler()),
    ],
    ids=name,
)
def test_one_fit_gives_one_answer(estimator):
    X, y = small(lead_time=72)
    model = RollingRefitter(estimator, 20).fit(X[:46], y[:46])
    expected = model.predict(X[46:])
    assert_same(model.predict(X[46:]), expected, atol=0)
    model.set_params(estimator=DummyRegressor(), window=5, gap=3, step=2)
    assert_same(model.predict(X[46:]), expected, atol=0)
    assert_same(pickle.loads(pickle.dumps(model)).predict(X[46:]), expected, atol=0)
    assert_same(model.estimator_.predict(X[49:]), expected[3:], atol=0)


def test_numpys_seed_still_steers_a_foreign_estimator():
    X, y = small(20)
    results = []
    for seed in 0, 0, 1:
        np.random.seed(seed)  # noqa: NPY002
        results.append(
            RollingRefitter(RandomForestRegressor(2), 12).fit_predict(X, y)[12:].tolist()
        )
    assert results[0] == results[1] != results[2]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        RollingRefitter(EMOSRegressor(), 30),
        RollingRefitter(EMOSRegressor(), "30D", gap="per_lead"),
        sk.make_postprocessor("cobase-gca"),
        sk.make_postprocessor("cobase-gca", gap="per_lead", distribution={0: "logistic"}),
    ],
    ids=["count", "span", "copula", "patchwork"],
)
def test_a_pickle_does_not_grow(model, as_frame):
    X, y = small(1000, lead_time=[24, 48], as_frame=as_frame)
    if as_frame and model.get_params().get("margins__estimator__distribution") == {0: "logistic"}:
        model = clone(model).set_params(margins__estimator__distribution={"S1": "logistic"})
    short, long = (len(pickle.dumps(clone(model).fit(X[:n], y[:n]))) for n in (100, 1000))
    assert long < 1.05 * short


@pytest.mark.slow
@settings(max_examples=15)
@given(
    window=st.sampled_from([8, "9D"]),
    gap=st.sampled_from(["auto", "per_lead", 0, 2]),
    step=st.integers(1, 4),
    n=st.integers(25, 40),
    as_frame=st.booleans(),
)
def test_a_pickle_forecasts_what_the_original_does(window, gap, step, n, as_frame):
    X, y = (
        data.take(np.r_[:20, 23:50], axis=0)
        for data in small(lead_time=[24, 72], as_frame=as_frame)
    )
    steps = EMOSRegressor(), sk.SimSchaakeReorderer(random_state=0)
    model = make_pipeline(*(RollingRefitter(s, window, gap=gap, step=step) for s in steps))
    model.fit(X[:n], y[:n])
    restored = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(model))))
    first = n - 2 * as_frame  # also those whose observations are still due
    assert_same(restored.predict(X[first:]), model.predict(X[first:]))
    assert restored[0].history_.equals(model[0].history_)


def test_a_pickle_says_what_it_no_longer_holds():
    X, y = small()
    model = RollingRefitter(EMOSRegressor(), 10).fit(X, y)
    assert_same(copy.deepcopy(model).predict(X), clone(model).fit_predict(X, y))
    restored = pickle.loads(pickle.dumps(model))
    with pytest.warns(sk.PostprocessingWarning, match="history-not-stored"):
        assert len(restored.predict(X).dropna()) == 2
    with pytest.raises(ValueError, match="older history"):
        restored.predict(X[:30])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("estimator", "argument"),
    [
        (EMOSRegressor(), "sample_weight"),
        (Ridge(), "sample_weight"),
        (make_pipeline(EMOSRegressor()), "emosregressor__sample_weight"),
        (RegressorCalibrator(make_pipeline(Ridge())), "ridge__sample_weight"),
    ],
    ids=str,
)
def test_arguments_of_fit_are_cut_to_each_window(estimator, argument):
    X, y = small(23)
    weights = pd.Series(np.arange(1.0, 24) ** 2, X.index)
    fitted = clone(estimator).fit(X[2:22], y[2:22], **{argument: weights[2:22].to_numpy()})
    model = RollingRefitter(estimator, 20)
    found = model.fit_predict(X, y, **{argument: weights[::-1]})
    assert_same(found[22:], fitted.predict(X[22:]))
    assert not np.allclose(found[22:], model.fit_predict(X, y)[22:])


def test_metadata_are_routed():
    X, y = small(30)
    weights, groups = np.arange(1.0, 31), np.arange(30) % 3
    calibrator = RegressorCalibrator(Ridge(), cv=GroupKFold(3))
    expected = RollingRefitter(calibrator, 28).fit_predict(
        X, y, sample_weight=weights, groups=groups
    )
    with sklearn.config_context(enable_metadata_routing=True):
        undecided = Ridge().set_fit_request(sample_weight=None)
        with pytest.raises(ValueError, match="not explicitly set as requested"):
            RollingRefitter(undecided, 28).fit(X, y, sample_weight=weights)
        calibrator.estimator.set_fit_request(sample_weight=True)
        calibrator.set_fit_request(sample_weight=True)
        model = make_pipeline(RollingRefitter(calibrator, 28))
        assert_same(model.fit_predict(X, y, sample_weight=weights, groups=groups), expected)
        inner = RollingRefitter(EMOSRegressor().set_fit_request(sample_weight=True), 10)
        search = GridSearchCV(
            inner.set_score_request(sample_weight=False),
            {"step": [1]},
            cv=[(np.r_[:25], np.r_[25:30])],
        )
        assert np.isfinite(search.fit(X, y, sample_weight=weights).best_score_)


def test_a_calibrated_regressor_takes_any_cv():
    X, y = small()
    expected = RegressorCalibrator(LinearRegression(), cv=5).fit_transform(X, y)
    splits = list(KFold(5).split(X))
    for cv in KFold(5), splits, iter(splits), splits + splits:
        assert_same(RegressorCalibrator(LinearRegression(), cv=cv).fit_transform(X, y), expected)
    for cv, first in (TimeSeriesSplit(4), 10), (sk.RollingWindowSplit(20, test_size=10), 20):
        found = RegressorCalibrator(LinearRegression(), cv=cv).fit_transform(X, y).mean()
        assert found.dropna().index.equals(X.index[first:])
