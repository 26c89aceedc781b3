"""Forecasts that know the observations since their run began."""

import copy

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk

LEADS, RHO = np.arange(1, 9), 0.9


def archive(n=200):
    """Errors of unit variance that last from hour to hour, and that two stations share."""
    rng = np.random.default_rng(0)
    covariance = np.kron([[1, 0.8], [0.8, 1]], RHO ** np.abs(LEADS[:, None] - LEADS))
    signal = rng.normal(10, 4, (n, 16))
    times = pd.date_range("2022-01-01", periods=n, name="time")
    levels, names = [["A", "B"], LEADS, range(5)], ["station", "lead_time", "member"]
    members = signal[..., None] + rng.normal(0, 0.05, (n, 16, 5))
    X = pd.DataFrame(members.reshape(n, -1), times, pd.MultiIndex.from_product(levels, names=names))
    y = signal + rng.multivariate_normal(np.zeros(16), covariance, n)
    return X, pd.DataFrame(y, times, pd.MultiIndex.from_product(levels[:2], names=names[:2]))


X, Y = archive()
NOON = X.index[-1] + pd.Timedelta("3h")


@pytest.fixture(scope="module")
def trained():
    return sk.Forecaster(random_state=0).fit(X[:-1], Y[:-1])


def given(trained, y):
    return copy.deepcopy(trained).partial_fit(X[-1:], y)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["emos-q", "auto"])
def test_the_gain_is_that_of_the_conditional_normal(method):
    X, Y = archive(500)
    steps = (sk.make_postprocessor(method, window=100, latency=own)[0] for own in (None, "3h"))
    before, after = (step.fit_transform(X, Y)[150:] for step in steps)
    scores = [own.crps(Y[150:]).mean().groupby(level="lead_time").mean() for own in (before, after)]
    ratio = (scores[1] / scores[0]).to_numpy()
    assert_same(ratio[:3], np.zeros(3))
    assert_same(ratio[3:], np.sqrt(1 - RHO ** (2 * LEADS[:5])), atol=0.08)
    pit = after.pit(Y[150:]).loc[:, (slice(None), LEADS[3:])].to_numpy()
    # An update expects heavy tails. On normal errors, a 90% interval of Student's t covers 0.87.
    assert 0.85 < np.mean(np.abs(pit - 0.5) < 0.45) < 0.92


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "cobase-gca"])
def test_mornings_give_the_backtest_and_know_nothing_later(method, tmp_path):
    pipeline = sk.make_postprocessor(method, window=20, latency="3h", random_state=0)
    expected = pipeline.fit_predict(X[:70], Y[:70])
    model = sk.Forecaster(pipeline).fit(X[:67], Y[:67])
    for day in range(67, 70):
        known = Y[day : day + 1].where(np.tile(LEADS <= 3, (1, 2)))
        sk.save(model.partial_fit(X[day : day + 1], known), tmp_path / "model")
        model = sk.load(tmp_path / "model")
        assert_same(model.predict(X[day : day + 1]), expected[day : day + 1])
        model.partial_fit(y=Y[day : day + 1])


def test_scenarios_take_the_passed_hours_and_follow_the_distributions(trained):
    warm = X[-1:].xs(0, axis=1, level="member") + 2
    model = given(trained, warm)
    plain, forecast = model.transform(X[-1:]), model.transform(X[-1:], as_of=NOON)
    shift = (forecast.mean() - plain.mean()).iloc[0]["A"]
    assert 1.3 < shift[4] < 2.2 and 0.3 < shift[8] < shift[4]
    scenarios = model.predict(X[-1:], as_of=NOON, n_members=40).iloc[0]["A"].unstack()
    assert_same(scenarios.loc[:3], np.repeat(warm.iloc[0]["A"].loc[:3].to_numpy()[:, None], 40, 1))
    quantiles = forecast.ppf((np.arange(40) + 0.5) / 40).iloc[0]["A"].unstack()
    assert_same(np.sort(scenarios), quantiles, atol=1e-5)


def test_a_silent_station_follows_its_neighbour(trained):
    warm = (X[-1:].xs(0, axis=1, level="member") + 2).where(np.repeat([[True, False]], 8, 1))
    model = given(trained, warm)
    shift = model.transform(X[-1:], as_of=NOON).mean() - model.transform(X[-1:]).mean()
    assert 0.7 < shift.iloc[0]["B", 4] < shift.iloc[0]["A", 4]


def test_a_suspect_observation_is_not_trusted(trained):
    spike, gap = Y[-1:].copy(), Y[-1:].copy()
    spike["A", 3], gap["A", 3] = 60.0, np.nan
    with pytest.warns(sk.PostprocessingWarning, match="update-without-suspects"):
        found = given(trained, spike).predict(X[-1:], as_of=NOON)
    assert_same(found, given(trained, gap).predict(X[-1:], as_of=NOON))


def test_an_update_without_observations_says_so(trained):
    with pytest.warns(sk.PostprocessingWarning, match="nothing-to-update"):
        assert_same(trained.predict(X[-1:], as_of=NOON), trained.predict(X[-1:]))


@pytest.mark.parametrize(("as_of", "cause"), [("2020-01-01", "before the run"), (3, "be a time")])
def test_a_wrong_moment_is_refused(trained, as_of, cause):
    with pytest.raises(ValueError, match=cause):
        trained.predict(X[-1:], as_of=as_of)
