import sys

import numpy as np
import pytest
from helpers import assert_same, mean_crps, small, with_signal
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import AdaptiveEMOSRegressor, RollingRefitter, StackedRegressor
from skpostproc.calibration.combine import _corrections, _stack
from skpostproc.calibration.combine._regret import BlendRegret, blends
from skpostproc.calibration.learners import PerceptronSettings

EARLY = StackedRegressor(min_train_size=20, gap="per_lead", random_state=0)


@pytest.fixture
def quick(monkeypatch):
    """Train the networks only briefly, for which the estimator has no argument."""
    monkeypatch.setattr(_corrections, "TRAINING", PerceptronSettings(max_iter=3, n_networks=2))


@pytest.fixture
def gappy(quick):
    """Two refits, irregular runs, lead times that verify on different days, and gaps."""
    X, y, _ = with_signal(84, lambda signal: 3 * signal, n_stations=2, lead_time=[12, 60])
    rng = np.random.default_rng(0)
    return [d.mask(rng.random(d.shape) < 0.05).drop(d.index[[9, 21, 72]]) for d in (X, y)]


@pytest.mark.slow
def test_with_little_history_it_is_auto():
    X, y, _ = with_signal(60)
    auto, stacked = (sk.make_postprocessor(m, random_state=0) for m in ("auto", "stacked"))
    assert_same(stacked.fit_predict(X, y), auto.fit_predict(X, y), atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("pytorch", [pytest.param(True, marks=pytest.mark.torch), False])
def test_it_learns_what_no_linear_model_can(pytorch, monkeypatch, recwarn):
    if not pytorch:
        monkeypatch.setitem(sys.modules, "torch", None)
    X, y, _ = with_signal(300, lambda signal: 3 * np.abs(signal))
    model = StackedRegressor(random_state=0)
    linear = AdaptiveEMOSRegressor(covariates="all").fit_transform(X, y)
    assert mean_crps(model.fit_transform(X, y)[200:], y[200:]) < 0.8 * mean_crps(
        linear[200:], y[200:]
    )
    assert ("no-pytorch" in "".join(str(w.message) for w in recwarn)) != pytorch
    assert (model.weights_["network"] > 0).all() == pytorch
    assert_allclose(model.weights_.sum(axis=1), 1)


@pytest.mark.slow
def test_useless_predictors_cost_nothing():
    X, y, _ = with_signal(300, lambda signal: 0 * signal, n_noise=20)
    stacked, auto = (
        mean_crps(model.fit_transform(X, y)[100:], y[100:])
        for model in (StackedRegressor(random_state=0), AdaptiveEMOSRegressor())
    )
    assert stacked != auto and stacked < 1.005 * auto


@pytest.mark.slow
def test_no_look_ahead(gappy):
    X, y = gappy
    expected, today = clone(EARLY).fit_transform(X, y), 72  # just after the second refit
    lead = y.columns.get_level_values("lead_time").to_numpy().astype("timedelta64[h]")
    other = y.mask(y.index.to_numpy()[:, None] + lead > y.index[today], 3.0)
    assert_same(clone(EARLY).fit_transform(X, other)[: today + 1], expected[: today + 1], atol=0)
    assert mean_crps(expected[40:], y[40:]) < 0.8 * mean_crps(
        AdaptiveEMOSRegressor().fit_transform(X, y)[40:], y[40:]
    )


@pytest.mark.slow
def test_the_backtest_equals_any_split_and_a_refit_on_the_window(gappy):
    X, y = gappy
    expected, model = clone(EARLY).fit_transform(X, y), clone(EARLY)
    for part in slice(20), slice(20, 21), slice(21, 70), slice(70, None):
        assert_same(model.partial_fit_transform(X[part], y[part]), expected[part])
    for today in 20, 21, 70:
        loop = RollingRefitter(make_pipeline(EARLY), None, gap="per_lead").fit(X[:today], y[:today])
        assert_same(loop.transform(X[today : today + 1]), expected[today : today + 1])


@pytest.mark.slow
def test_mornings_through_a_refit_equal_the_backtest(gappy, tmp_path):
    X, y = gappy
    pipeline = sk.make_postprocessor("stacked", random_state=0)
    pipeline.set_params(margins__estimator__min_train_size=20)
    expected = clone(pipeline).fit_predict(X, y)
    sk.save(sk.Forecaster(pipeline, patience=0).fit(X[:68], y[:68]), path := tmp_path / "model")
    for today in range(68, 76):
        model = sk.load(path).partial_fit(X[today : today + 1], y[today : today + 1])
        assert_same(model.predict(X[today : today + 1]), expected[today : today + 1])
        sk.save(model, path)


@pytest.mark.slow
def test_units_do_not_matter(quick):
    X, y = small(60)
    expected = clone(EARLY).fit_transform(X, y)
    found = clone(EARLY).fit_transform(100 * X + 27315, 100 * y + 27315)
    assert_same((np.asarray(found) - 27315) / 100, expected, atol=1e-4)


def test_bounds_new_stations_and_the_explanation(quick):
    X, y = ((data - data.mean(axis=None) + 3).clip(0, 6) for data in small(70))
    model = clone(EARLY).set_params(distribution="censored_normal", upper=6)
    model.fit(X[["S1", "S2"]][:50], y[["S1", "S2"]][:50]).partial_fit(X[50:65], y[50:65])
    forecast, terms = model.transform(X[65:]), model.explain(X[65:])
    quantiles = forecast.distribution.ppf(np.array([1e-9, 1 - 1e-9]))
    assert quantiles.min() == 0 and quantiles.max() == 6 and terms["learners"].abs().max() > 0
    assert_allclose(terms.sum(axis=1), forecast.distribution.parameters[0].ravel())


@pytest.mark.slow
def test_the_past_that_is_kept_is_bounded(quick, monkeypatch):
    """The real limits take thousands of runs to reach, and no attribute shows the rows."""
    monkeypatch.setattr(_corrections, "_MOST_CASES", 30)
    monkeypatch.setattr(_stack, "_KEPT_MARGINS", 4)
    model = clone(EARLY).fit(*small(121, n_stations=12))
    ((_, stack),) = model._model.groups()
    (rows,) = stack.learners.past.blocks
    assert len(rows.y) == 4 * 30 // 2 and 10 < len(set(rows.time)) < 20
    assert len(set(rows.place)) == 12


def test_the_regret_finds_the_best_blend_and_starts_near_the_adaptive_forecast():
    """Only the private class can be given losses whose best blend is known."""
    regret, candidates = BlendRegret.blank(2, d=3), blends(2)
    assert regret.weights(2).sum() < 0.2
    losses = ((candidates - [0.25, 0.5]) ** 2).sum(1)[:, None] + [0, 5, np.nan]
    for _ in range(200):
        regret.update(losses, np.ones(3))
    assert_allclose(regret.weights(2), [0.25, 0.5], atol=1e-3)


@pytest.mark.slow
def test_a_bad_observation_does_not_reach_the_learners(quick):
    X, y = small(60)
    spoilt, gappy = y.copy(), y.copy()
    spoilt.iloc[10, 0], gappy.iloc[10, 0] = 999.9, np.nan
    assert_same(*(clone(EARLY).fit_transform(X, own) for own in (spoilt, gappy)))


@pytest.mark.slow
def test_the_order_of_the_stations_changes_nothing(quick):
    X, y = small(60, lead_time=[24, 48])
    model, order = clone(EARLY), ["S3", "S1", "S2"]
    expected = model.fit_transform(X, y).mean()
    assert model.weights_["adaptive"].max() < 1
    assert_same(model.fit_transform(X[order], y[order]).mean()[y.columns], expected, atol=1e-6)
