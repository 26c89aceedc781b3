"""An observation is usable as soon as its own valid time has come."""

import numpy as np
import pandas as pd
import pytest
from helpers import CALIBRATORS, DEPENDENCE, assert_same, at_leads, name, rolling, small, to_xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import RollingRefitter
from skpostproc.study._recipes import METHODS

few = settings(max_examples=3)
leads = st.lists(st.sampled_from([0, 6, 24, 30, 60, 96]), min_size=2, max_size=3, unique=True)
seeds = st.integers(0, 999)


def irregular(seed, leads, n=44):
    """Runs 6 to 48 hours apart, with gaps."""
    rng = np.random.default_rng(seed)
    X, y = small(n, seed, lead_time=leads, n_stations=2)
    times = X.index[0] + pd.to_timedelta(rng.choice([6, 12, 24, 24, 48], n).cumsum(), "h")
    return (d.mask(rng.random(d.shape) < 0.02).set_axis(times.rename("time")) for d in (X, y))


def valid_times(y):
    lead = y.columns.get_level_values("lead_time").to_numpy().astype("timedelta64[h]")
    return y.index.to_numpy()[:, None] + np.maximum(lead, np.timedelta64(1, "s"))


def per_lead(*steps):
    return rolling(steps, 10, gap="per_lead")


MODELS = [
    *(
        pytest.param(sk.make_postprocessor(m, window=10, gap="per_lead", random_state=0), id=m)
        for m in METHODS
    ),
    *(pytest.param(per_lead(c, DEPENDENCE[0]), id=name(c)) for c in CALIBRATORS),
    pytest.param(
        per_lead(sk.EMOSRegressor(pooling="global"), sk.ECCReorderer(dual=True, random_state=0)),
        id="pooled",
    ),
]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("model", MODELS)
@few
@given(seed=seeds, leads=leads, case=st.integers(36, 43))
def test_no_look_ahead_and_the_backtest_equals_operations(model, seed, leads, case):
    X, y = irregular(seed, leads)
    expected = clone(model).fit_predict(X, y)[: case + 1]
    unknown = valid_times(y) > y.index[case]
    today = clone(model).fit(X[:case], y.mask(unknown)[:case]).predict(X[case : case + 1])
    assert_same(today, expected[case:])
    X.iloc[case + 1 :] += 3
    assert_same(clone(model).fit_predict(X, y.mask(unknown, 1.5 * y))[: case + 1], expected)


@pytest.mark.slow
@pytest.mark.parametrize("step", CALIBRATORS + DEPENDENCE[:10], ids=name)
@few
@given(seed=seeds, leads=leads, window=st.sampled_from([12, "12D", None]), every=st.integers(1, 3))
def test_batches_and_loops_agree(step, seed, leads, window, every):
    X, y = irregular(seed, leads, n=24)
    batched, looped = (
        RollingRefitter(estimator, window, gap="per_lead", step=every).fit_transform(X, y)
        for estimator in (step, make_pipeline(step))
    )
    assert_same(batched, looped, atol=1e-5)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "estimator", [CALIBRATORS[0], CALIBRATORS[-1], sk.MemberByMemberRegressor()], ids=name
)
@few
@given(seed=seeds, leads=leads, window=st.sampled_from([12, "12D", None]))
def test_each_lead_time_gets_what_it_gets_alone(estimator, seed, leads, window):
    X, y = irregular(seed, leads)
    together = RollingRefitter(estimator, window, gap="per_lead").fit_transform(X, y)
    for lead in leads:
        alone = RollingRefitter(estimator, window).fit_transform(*at_leads(X, y, lead))
        assert_same(together.sel(lead_time=lead), alone, atol=1e-5)


def test_knmi_at_6_hours_does_not_wait_for_48(knmi):
    model = RollingRefitter(sk.EMOSRegressor(), 30, gap="per_lead")
    alone = model.fit_transform(*at_leads(*knmi, 6))
    assert_same(model.fit_transform(*at_leads(*knmi, 6, 48)).sel(lead_time=6), alone, atol=1e-9)
    waiting = model.set_params(gap="auto").fit_transform(*at_leads(*knmi, 6, 48)).sel(lead_time=6)
    assert np.nanmax(np.abs(np.asarray(waiting) - np.asarray(alone))) > 0.1


@pytest.mark.parametrize("regressor", [DummyRegressor(), LinearRegression()], ids=name)
def test_a_foreign_regressor_learns_each_lead_from_its_own_window(regressor):
    X, y = small(30, lead_time=[24, 72], n_stations=1, n_members=2)
    found = RollingRefitter(regressor, 10, gap="per_lead").fit_predict(X, y)
    for column, wait in enumerate([0, 2]):
        assert np.isnan(found[: 10 + wait, column]).all()
        for case in range(10 + wait, 30):
            rows = slice(case - wait - 10, case - wait)
            expected = regressor.fit(X[rows], y[rows].iloc[:, column]).predict(X[case : case + 1])
            assert found[case, column] == pytest.approx(expected[0])


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda step: step, make_pipeline])
def test_the_adaptive_model_uses_an_error_as_soon_as_it_is_known(wrap):
    X, y = small(20, lead_time=[24, 96])
    model = RollingRefitter(wrap(sk.AdaptiveEMOSRegressor()), None, gap="per_lead")
    expected = model.fit_predict(X, y)
    assert_same(
        expected[-4:], sk.AdaptiveEMOSRegressor(gap="per_lead").fit_transform(X, y).mean()[-4:]
    )
    y.iloc[-2, 0] += 1
    assert model.fit_predict(X, y).iloc[-1, 0] != expected.iloc[-1, 0]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", ["ecc", "ssh", "cobase-gca"])
def test_xarray_and_chunks_change_nothing(method):
    X, y = small(40, lead_time=[24, 72])
    model = sk.make_postprocessor(method, window=10, gap="per_lead", random_state=0)
    chunked = (to_xarray(data).chunk(station=1, lead_time=1) for data in (X, y))
    assert_same(model.fit_predict(*chunked), model.fit_predict(X, y))


def test_a_split_holds_whole_cases():
    X, _ = small(11, lead_time=[6, 48])
    *_, (train, test) = sk.RollingWindowSplit(3, gap="per_lead").split(X)
    assert (train.tolist(), test.tolist()) == ([6, 7, 8], [10])
