"""Several weather models and further predictors in ``auto``."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mean_crps, small

import skpostproc as sk

pytestmark = pytest.mark.filterwarnings("ignore:.*short-")


def models(n=150, leads=(24,), **errors):
    """Three members of each model, whose bias and error scale are given by its name."""
    rng = np.random.default_rng(0)
    margins = pd.MultiIndex.from_product(
        [[*"ABCD"], ["t2m"], leads], names=["station", "variable", "lead_time"]
    )
    times = pd.date_range("2022-01-01", periods=n, name="time")
    y = pd.DataFrame(rng.normal(10, 10, (n, len(margins))), times, margins)
    parts = {}
    for name, (bias, scale) in errors.items():
        mean = y + rng.normal(bias, scale, (n, 4)).repeat(len(leads), 1)
        parts |= {f"{name}/m{at}": mean + rng.normal(0, 0.3, y.shape) for at in range(3)}
    X = pd.concat(parts, axis=1, names=["member"]).reorder_levels([1, 2, 3, 0], axis=1)
    return X.sort_index(axis=1), y


def of(X, name):
    return X.columns.get_level_values("member").str.startswith(name)


def backtest(X, y):
    return sk.make_postprocessor("auto")[0].fit_transform(X, y)


@pytest.mark.slow
def test_the_weights_approach_those_of_least_variance():
    X, y = models(500, good=(1, 1), poor=(-3, 2))
    model = sk.AdaptiveEMOSRegressor("auto", groups="auto").fit(X[:-1], y[:-1])
    weights = model.explain(X[-1:], sources=True)
    assert_same(weights.sum(axis=1), np.ones(4))
    assert weights["good"].mean() == pytest.approx(1 / (1 + 1 / 4), abs=0.06)
    median = model.transform(X[-1:]).ppf(0.5)
    assert_same(model.explain(X[-1:]).sum(axis=1), median.to_numpy().ravel(), atol=1e-5)


@pytest.mark.slow
def test_twins_share_the_weight_of_one_model():
    X, y = models(400, one=(0, 1), other=(2, 1))
    twin = X.loc[:, of(X, "one")].rename(columns=lambda m: "twin" + m[3:], level="member")
    X = pd.concat([X, twin + 1], axis=1).sort_index(axis=1)
    model = sk.Forecaster().fit(X, y)
    assert model.explain(X[-1:], sources=True)["other"].mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.slow
def test_a_bad_model_costs_nothing():
    X, y = models(good=(1, 1), bad=(-5, 6))
    blend, alone = (mean_crps(backtest(own, y)[40:], y[40:]) for own in (X, X.loc[:, of(X, "g")]))
    assert blend < 1.01 * alone


@pytest.mark.slow
def test_the_spread_follows_the_models_that_are_present():
    X, y = models(700, good=(1, 1), poor=(-3, 2))
    mornings, lacking = np.arange(50, 700, 5), X.copy()
    lacking.iloc[mornings, of(X, "good")] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match=r"good.*source-absent"):
        blend = backtest(lacking, y)[mornings]
    alone, y = backtest(X.loc[:, of(X, "poor")], y)[mornings], y.iloc[mornings]
    assert 0.85 < np.mean(np.abs(blend.pit(y).to_numpy() - 0.5) < 0.45) < 0.95
    assert mean_crps(blend, y) < 1.1 * mean_crps(alone, y)


def test_a_forecast_has_no_seam_where_a_model_ends():
    X, y = models(60, leads=range(1, 9), long=(0, 1), short=(0, 1))
    X.loc[:, of(X, "short") & (X.columns.get_level_values("lead_time") > 4)] = np.nan
    model = sk.AdaptiveEMOSRegressor("auto", groups="auto").fit(X[:-1], y[:-1])
    agreed = X[-1:] * 0 + 10
    shift = model.transform(agreed + 2 * of(X, "short")).mean() - model.transform(agreed).mean()
    by_lead = shift.T.groupby(level="lead_time").mean().iloc[:, 0]
    assert by_lead[4] > 0.5 and 0.7 * by_lead[4] < by_lead[5] and by_lead[8] < by_lead[5]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(?s).*(source-absent|sources-added)")
def test_mornings_with_late_new_and_retired_models_give_the_backtest(tmp_path):
    X, y = models(45, leads=(24, 48), a=(1, 1), b=(-2, 1), c=(4, 1))
    X.iloc[:38, of(X, "c")] = X.iloc[41:, of(X, "a")] = np.nan
    method = sk.make_postprocessor("auto", n_members=5, random_state=0)
    expected = method.fit_predict(X, y)
    model = sk.Forecaster(method).fit(X[:36].dropna(axis=1), y[:36])
    for day in range(36, 45):
        today = X[day : day + 1].dropna(axis=1)
        model.partial_fit(today.loc[:, ~of(today, "b")], y[:day])
        sk.save(model.partial_fit(today), tmp_path / "model")
        model = sk.load(tmp_path / "model")
        assert_same(model.predict(today), expected[day : day + 1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(?s).*source-absent")
def test_a_table_with_one_of_the_models_is_known_by_its_column(tmp_path):
    X, y = models(40, a=(1, 1), b=(-5, 1))
    model, today = sk.Forecaster(random_state=0).fit(X[:-1], y[:-1]), X[-1:].loc[:, of(X, "b")]
    rows = today.stack([0, 1, 2]).rename(columns=lambda label: label[2:]).reset_index()
    rows = rows.rename(columns={"time": "issue_time"}).rename_axis(columns=None)
    read = sk.io.read(rows.assign(model="b"))[0]
    assert_same(model.predict(read), model.predict(today))


def with_noise(X, y, count):
    rng = np.random.default_rng(1)
    return sk.with_predictors(
        X, {f"x{at}": 0 * y + rng.normal(size=y.shape) for at in range(count)}
    )


@pytest.mark.slow
def test_a_predictor_is_used_and_useless_ones_cost_little():
    X, y = small(300)
    plain = mean_crps(backtest(X, y)[30:], y[30:])
    assert mean_crps(backtest(with_noise(X, y, 10), y)[30:], y[30:]) < 1.005 * plain
    X = with_noise(X, y, 3)
    y = y + 3 * X.xs("predictor:x0", axis=1, level="member")
    assert mean_crps(backtest(X, y)[100:], y[100:]) < 1.15 * plain


@pytest.mark.parametrize("method", ["emos-q", "idr", "bma"])
def test_whatever_ignores_a_predictor_says_so(method):
    X, y = small(40, n_stations=2)
    with pytest.warns(sk.PostprocessingWarning, match=r"x0.*predictors-ignored"):
        sk.make_postprocessor(method)[0].fit_transform(with_noise(X, y, 1), y)


@pytest.mark.slow
def test_a_model_that_changes_its_units_is_left_out_until_it_is_known_again():
    X, y = models(90, a=(1, 1), b=(-1, 1))
    changed = X.copy()
    changed.iloc[60:, of(X, "b")] += 273.15
    with pytest.warns(sk.PostprocessingWarning, match=r"\(b at.*source-unlike-others"):
        faulty = backtest(changed, y)[60:]
    assert mean_crps(faulty, y[60:]) < 1.15 * mean_crps(backtest(X, y)[60:], y[60:])


def test_a_predictor_may_be_absent():
    X, y = small(30)
    model = sk.make_postprocessor("auto").fit(with_noise(X, y, 1)[:-1], y[:-1])
    with pytest.warns(sk.PostprocessingWarning, match="predictors-absent"):
        assert model.predict(X[-1:]).notna().all(axis=None)
