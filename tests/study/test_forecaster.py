"""A model that is updated each morning gives the backtest's scenarios."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from weather import labelled, simulate

import skpostproc as sk


def data(n=45, **options):
    options = {"n_stations": 2, "n_members": 5, "lead_time": [12, 48]} | options
    return sk.datasets.make_ensemble(n, random_state=0, **options)


def recipe(method, **options):
    return sk.make_postprocessor(method, **{"window": 8, "random_state": 0} | options)


def by_valid_time(y):
    """One value for each valid time and station, and ``y`` made to agree with it."""
    leads = y.columns.unique("lead_time")
    shifted = [y.xs(h, axis=1, level="lead_time").shift(h, freq="h") for h in leads]
    series = pd.concat(shifted).groupby(level=0).last().rename_axis("valid_time")
    columns = {(s, h): series[s].reindex(y.index + pd.Timedelta(hours=h)).values for s, h in y}
    return series, pd.DataFrame(columns, y.index).set_axis(y.columns, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("auto", "cobase-gca", "ecc", "ssh", "simssh", "emos-q")),
        ("gca", {"window": "9D", "gap": "per_lead"}),
        ("cobase-frank", {"gap": 3}),
        ("auto", {"gap": 2}),
        ("cobase-gca", {"margins": sk.MemberByMemberRegressor()}),
    ],
)
def test_mornings_equal_the_backtest(method, options):
    X, y = data(36)
    series, y = by_valid_time(y)
    expected = recipe(method, **options).fit_predict(X, y)
    model = sk.Forecaster(recipe(method, **options), patience=1)
    model.fit(X[:30], series[: X.index[29]])
    for day in range(30, 36):
        model.partial_fit(X[day : day + 1], series[X.index[day - 1] : X.index[day]])
        assert_same(model.predict(X[day : day + 1]), expected[day : day + 1])


@pytest.mark.slow
@pytest.mark.parametrize(("method", "variable"), [("auto", "direction"), ("auto", "rain")])
def test_a_variable_keeps_its_support_in_xarray(method, variable):
    X, y = labelled(*simulate(variable, 40, m=4), variable)
    X, y = (a.stack(list(a.columns.names), future_stack=True).to_xarray() for a in (X, y))
    X, y = (a.squeeze("variable", drop=True).rename(variable) for a in (X, y))
    expected = recipe(method).fit_predict(X, y)
    model = sk.Forecaster(recipe(method), patience=0).fit(X[:36], y[:36])
    for day in range(36, 40):
        found = model.partial_fit(X[[day]], y[[day - 1]]).predict(X[[day]])
        assert found.dims == X.dims and found.name == variable
        assert_same(found, expected[[day]])


@pytest.mark.slow
def test_runs_of_several_hours_are_kept_apart():
    X, y = data(56, lead_time=12)
    X.index = y.index = pd.date_range("2021", periods=56, freq="12h", name="time")
    pipeline = recipe("cobase-gca", by_run_hour=True)
    expected, model = pipeline.fit_predict(X, y), sk.Forecaster(pipeline, patience=0)
    model.fit(X[:50], y[:50])
    for run in range(50, 56):
        assert_same(
            model.partial_fit(X[run:][:1], y[:run]).predict(X[run:][:1]), expected[run:][:1]
        )


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(["auto", "cobase-gca", "ecc"]), st.integers(0, 10**6))
def test_any_schedule_equals_a_backtest_on_what_has_arrived(method, seed):
    """Runs are missed, late or repeated; observations are late, repeated or never come."""
    rng, (X, y) = np.random.default_rng(seed), data(38)
    X.loc[rng.random(38) < 0.2, "S2"] = np.nan
    X.loc[rng.random(38) < 0.3, (slice(None), slice(None), 4)] = np.nan
    day = np.arange(38)
    run_comes = day + (day >= 28) * rng.choice([0, 0, 0, 1, 2, 99], 38)
    value_comes = day[:, None] + 2 + rng.choice([0, 0, 1, 3, 99], y.shape)
    model = sk.Forecaster(recipe(method), patience=4)
    model.fit(X[:28], y[:28].where(value_comes[:28] <= 27))
    for today in range(28, 38):
        runs, seen = run_comes <= today, y.where(value_comes <= today)
        given = X[runs & ((run_comes == today) | (rng.random(38) < 0.1))]
        for _ in range(rng.integers(1, 3)):
            model.partial_fit(given.dropna(axis=1, how="all") if len(given) else None, seen[runs])
        if today in (33, 37):
            expected = recipe(method).fit_predict(X[runs], seen[runs])[-1:]
            assert_same(model.predict(X[runs][-1:]), expected)


@pytest.mark.slow
def test_a_morning_twice_changes_nothing():
    X, y = data()
    model = sk.Forecaster(random_state=0).fit(X[:25], y[:25]).partial_fit(X[25:], y)
    before, expected = pickle.dumps(model.observations_), model.predict(X[25:])
    assert_same(model.partial_fit(X[25:], y).predict(X[25:]), expected)
    assert pickle.dumps(model.observations_) == before and model.new_runs_.equals(X.index[25:])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cobase-gca"])
def test_the_size_does_not_grow(method):
    X, y = data(460, lead_time=24, n_stations=1)
    model = sk.Forecaster(method, random_state=0).fit(X[:430], y[:430])
    sizes = [len(pickle.dumps(model.partial_fit(X[d:][:1], y[:d]))) for d in range(430, 460)]
    assert max(sizes) < 1.02 * min(sizes)


@pytest.mark.slow
def test_stations_come_and_go():
    X, y = data(n_stations=3)
    model = sk.Forecaster(random_state=0).fit(X[["S1", "S2"]][:35], y[["S1", "S2"]][:35])
    today = X[["S3", "S1"]]
    for day in range(35, 45):
        found = model.partial_fit(today[day:][:1], y[:day]).predict(today[day:][:1])
        assert found.columns.equals(today.columns) and found.notna().all(axis=None)
    X.loc[X.index[:35], "S3"], X.loc[X.index[35:], "S2"] = np.nan, np.nan
    expected = recipe("auto")["margins"].fit_predict(X, y)["S3"][-1:]
    assert_same(model.transform(today[-1:]).mean()["S3"], expected, atol=0.05)


@pytest.mark.slow
def test_a_correction_replaces_an_observation():
    X, y = data()
    wrong = y.copy()
    wrong.iloc[40] += 3
    model = sk.Forecaster(random_state=0).fit(X[:44], wrong[:44])
    expected = sk.Forecaster(random_state=0).fit(X[:44], y[:44]).predict(X[44:])
    assert not np.allclose(model.predict(X[44:]), expected)
    assert_same(model.partial_fit(y=y[40:41]).predict(X[44:]), expected)


def test_what_cannot_be_learnt_is_named():
    X, y = data()
    kept = np.arange(45) != 20
    model = sk.Forecaster(random_state=0).fit(X[kept], y[kept].mask(y[kept] == y.iloc[25, 0]))
    with pytest.warns(sk.PostprocessingWarning, match="1 run .2021-01-21.*too late"):
        model.partial_fit(X[18:22])
    with pytest.warns(sk.PostprocessingWarning, match="1 observation .S1/12h. came too late"):
        model.partial_fit(y=y)
    with pytest.warns(sk.PostprocessingWarning, match="No observation was learnt. No margin"):
        model.partial_fit(y=by_valid_time(y)[0].add_prefix("other "))
    with pytest.raises(ValueError, match="older than the model can forecast"):
        model.predict(X[20:21])


def test_a_refused_update_changes_nothing():
    X, y = data()
    model = sk.Forecaster(random_state=0).fit(X[:44], y[:44])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match="infinite"):
        model.partial_fit(X[44:], y * np.inf)
    model.predict(X[44:])
    assert pickle.dumps(model) == before


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", ["auto", "cobase-gca", "ecc", "ssh"])
@pytest.mark.parametrize("lead_time", [24, [6, 72]])
def test_a_short_history_is_told_the_true_number(method, lead_time):
    X, y = data(70, lead_time=lead_time)
    needed = sk.make_postprocessor(method).fit_predict(X, y).notna().any(axis=1).argmax()
    sk.Forecaster(method).fit(X[:needed], y[:needed])
    message = f"needs {needed} earlier runs.* are {needed - 1}. " + ".*'auto'" * (method != "auto")
    with pytest.raises(ValueError, match=message):
        sk.Forecaster(method).fit(X[: needed - 1], y[: needed - 1])
    with pytest.raises(ValueError, match=message):
        sk.compare_methods(X[:needed], y[:needed], [method])


def test_bad_arguments_are_refused():
    X, y = data()
    with pytest.raises(ValueError, match="issue times"):
        sk.Forecaster().fit(X.reset_index(drop=True), y.reset_index(drop=True))
    with pytest.raises(ValueError, match="RollingRefitter"):
        sk.Forecaster(sk.EMOSRegressor()).fit(X, y)
    with pytest.raises(ValueError, match="same run twice"):
        sk.Forecaster().fit(X.iloc[[0, *range(45)]], y.iloc[[0, *range(45)]])
