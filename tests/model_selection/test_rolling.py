import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, small
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import EMOSRegressor, RollingRefitter, RollingWindowSplit


def splits(X, *args, **options):
    found = [(a.tolist(), b.tolist()) for a, b in RollingWindowSplit(*args, **options).split(X)]
    assert RollingWindowSplit(*args, **options).get_n_splits(X) == len(found)
    return found


def on_days(days):
    return pd.DataFrame(0.0, pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D"), ["a", "b"])


@pytest.mark.parametrize(
    ("lead", "train"), [(0, [7, 8, 9]), (24, [7, 8, 9]), (25, [6, 7, 8]), (48, [6, 7, 8])]
)
def test_the_gap_follows_the_longest_lead_time(lead, train):
    X, _ = small(11, lead_time=[lead / 2 + 0.25, lead])
    assert splits(X, 3)[-1] == (train, [10])
    X.columns = X.columns.set_levels(pd.to_timedelta(X.columns.levels[1], "h"), level=1)
    assert splits(X, 3)[-1] == (train, [10])


def test_kinds_of_window():
    X = on_days([0, 1, 2, 5, 6, 7])
    assert splits(X, 2, gap=1) == [([0, 1], [3]), ([1, 2], [4]), ([2, 3], [5])]
    assert splits(X, "3D", min_train_size=2) == [([0, 1], [2]), ([0, 1, 2], [3]), ([3, 4], [5])]
    assert splits(X, None, min_train_size=3, test_size=2) == [
        ([0, 1, 2], [3, 4]),
        ([0, 1, 2, 3, 4], [5]),
    ]
    assert splits(X, 4, min_train_size=2)[0] == ([0, 1], [2])


def test_rows_that_share_a_time_stay_together():
    assert splits(on_days([0, 0, 1, 1, 2]), 1) == [([0, 1], [2, 3]), ([2, 3], [4])]


@pytest.mark.parametrize("estimator", [EMOSRegressor(), DummyRegressor()], ids=["batched", "loop"])
def test_forecasts_line_up_with_their_cases(estimator):
    X, y = (data[:, 0] for data in small(10, as_frame=False))
    result = RollingRefitter(estimator, 3).fit_predict(X, y)
    assert np.isnan(result[:3]).all()
    expected = [estimator.fit(X[t - 3 : t], y[t - 3 : t]).predict(X[[t]])[0] for t in range(3, 10)]
    assert_allclose(result[3:], expected)


def test_step_reuses_fits():
    y = np.arange(9.0)
    model = RollingRefitter(DummyRegressor(), 2, step=3)
    assert_allclose(model.fit_predict(np.zeros((9, 2)), y)[2:], [0.5] * 3 + [3.5] * 3 + [6.5])


def test_foreign_estimators_get_the_users_container():
    X, y = (data["S1"][24] for data in small())
    model = RollingRefitter(LinearRegression(), 20).fit(X[:40], y[:40])
    expected = LinearRegression().fit(X[20:40], y[20:40])
    assert_allclose(model.predict(X[40:]), expected.predict(X[40:]))
    assert_allclose(model.estimator_.coef_, expected.coef_)
    assert model.score(X[40:], y[40:]) == pytest.approx(expected.score(X[40:], y[40:]))
    assert not hasattr(model, "transform")


def test_a_subclass_with_its_own_fit_is_not_batched():
    class Warmer(EMOSRegressor):
        def fit(self, X, y):
            return super().fit(X, y + 5)

    X, y = small()
    plain = RollingRefitter(EMOSRegressor()).fit_predict(X, y)
    assert_same(RollingRefitter(Warmer()).fit_predict(X, y), plain + 5)


@pytest.mark.parametrize(("lead", "first"), [(24, 20), (48, 22)])
def test_leading_missing_cases_count_towards_no_window(lead, first):
    X, y = small(lead_time=lead)
    model = sk.make_postprocessor("cobase-clayton", window=10)
    assert model.fit_predict(X, y).dropna().index.equals(X.index[first:])
    history = model["dependence"].history_
    assert history["theta"].notna().sum() == (history["n_train"] == 10).sum() == 50 - first


def test_history_is_copied():
    X, y = small(as_frame=False)
    model = RollingRefitter(EMOSRegressor()).fit(X[:40], y[:40])
    expected = model.predict(X[40:])
    X[:40], y[:40] = 0, 0
    assert_same(model.predict(X[40:]), expected)


@pytest.mark.parametrize(
    ("options", "rows", "message"),
    [
        ({}, slice(None, None, -1), "not sorted by time"),
        ({}, slice(20), "Too few cases.*20.*30"),
        ({"window": "a month"}, slice(None), "window must be"),
        ({"window": 0}, slice(None), "window must be"),
        ({"gap": -1}, slice(None), "gap"),
    ],
)
def test_bad_input(options, rows, message):
    X, y = (data.iloc[rows] for data in small())
    with pytest.raises(ValueError, match=message):
        splits(X, **options)
    with pytest.raises(ValueError, match=message):
        RollingRefitter(make_pipeline(EMOSRegressor()), **options).fit(X, y)
