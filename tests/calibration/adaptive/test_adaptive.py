import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import skill
from helpers import LINEAR, assert_same, mean_crps, small
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from weather import labelled, simulate

import skpostproc as sk
from skpostproc import AdaptiveEMOSRegressor, RollingRefitter
from skpostproc.distributions import FAMILIES

few = settings(max_examples=8)
leads = st.sampled_from([[24], [30], [24, 72]])


@pytest.mark.parametrize("distribution", ["auto", "normal", "censored_normal", "student"])
def test_a_margin_without_members_has_no_moments(distribution):
    X, y = simulate("temperature", 30)
    X[-1, 0] = np.nan
    forecast = AdaptiveEMOSRegressor(distribution).fit(X[:-1], y[:-1]).transform(X[-1:])
    for moment in forecast.mean(), forecast.std():
        assert np.isnan(moment).tolist() == [[True, False, False]]


def test_a_later_gap_in_the_members_changes_no_bit():
    X, y = simulate("temperature", 30, m=51)
    expected = AdaptiveEMOSRegressor("auto").fit_transform(X, y)[:-1]
    X[-1, 0, 0] = np.nan
    assert_same(AdaptiveEMOSRegressor("auto").fit_transform(X, y)[:-1], expected, atol=0)


def test_a_model_keeps_no_view_of_the_data():
    X, y = simulate("temperature", 60)
    X = np.tile(X, 2000)  # An ensemble of over 2²² values is not copied when it is read.
    model = AdaptiveEMOSRegressor("auto").fit(X, y)
    before = pickle.dumps(model)
    X[:], y[:] = 0, 0
    assert pickle.dumps(model) == before


@pytest.mark.slow
@few
@given(cuts=st.sets(st.integers(1, 39), max_size=4), lead=leads, as_frame=st.booleans())
def test_fit_equals_successive_partial_fits(cuts, lead, as_frame):
    X, y = small(lead_time=lead, as_frame=as_frame)
    model = AdaptiveEMOSRegressor()
    for start, stop in pairwise([0, *sorted(cuts), 40]):
        model.partial_fit(X[start:stop], y[start:stop]).predict(X[45:])
    expected = AdaptiveEMOSRegressor().fit(X[:40], y[:40]).transform(X[40:])
    assert_same(model.transform(X[40:]), expected, atol=0)
    assert model.n_cases_seen_ == 40


@pytest.mark.slow
@few
@given(case=st.integers(10, 49), days=st.integers(1, 4), labelled=st.booleans())
def test_an_error_is_used_exactly_when_it_is_known(case, days, labelled):
    X, y = small(lead_time=24 * days, as_frame=labelled)
    model = AdaptiveEMOSRegressor(lead_time=None if labelled else 24 * days)
    expected = model.fit_transform(X, y)[case]
    y[case - days + 1 :] += 5
    assert_same(model.fit_transform(X, y)[case], expected, atol=0)
    assert_same(model.fit(X[:case], y[:case]).transform(X[case : case + 1]), expected)
    y[case - days :] += 5
    assert not np.allclose(model.fit_transform(X, y)[case], expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"gap": 0}, {"gap": 4}])
def test_one_pass_equals_refitting(options):
    X, y = small(24, lead_time=72)
    one, many = (
        RollingRefitter(model, None, **options).fit_transform(X, y)
        for model in (AdaptiveEMOSRegressor(), make_pipeline(AdaptiveEMOSRegressor()))
    )
    assert_same(one, many)


@pytest.mark.slow
def test_the_model_does_not_grow():
    X, y = small(400)
    short, long = (len(pickle.dumps(AdaptiveEMOSRegressor().fit(X[:n], y[:n]))) for n in (40, 400))
    assert long < 1.01 * short


@pytest.mark.slow
def test_stations_that_need_their_own_slopes_gain_from_local_pooling():
    X, y = simulate("temperature", 250, d=6)
    y = y + np.array([0.5, -0.5] * 3) * (X.mean(-1) - 14)
    local, shared = (
        mean_crps(AdaptiveEMOSRegressor(pooling=pooling).fit_transform(X, y)[150:], y[150:])
        for pooling in ("local", "shared")
    )
    assert local < 0.85 * shared
    assert_same(*(AdaptiveEMOSRegressor(pooling=p).fit_transform(X, y) for p in ("auto", "local")))


@pytest.mark.slow
def test_a_short_memory_follows_a_drift_and_a_long_one_averages_noise():
    X, steady = simulate("temperature", 300)
    drifting = steady + 12 * np.sin(np.arange(300) / 20)[:, None]

    def score(y, half_life):
        return mean_crps(
            AdaptiveEMOSRegressor(half_life=half_life).fit_transform(X, y)[100:], y[100:]
        )

    assert score(drifting, 2) < 0.9 * score(drifting, 1000)
    assert score(steady, [1000]) < 0.95 * score(steady, 2)


@pytest.mark.parametrize(
    "wrong",
    [
        {"pooling": "global"},
        {"half_life": 0},
        {"half_life": []},
        {"half_life": "30D"},
        {"quality_control": "off"},
        {"quality_control": sk.QualityControl(threshold=-1)},
    ],
    ids=str,
)
def test_wrong_arguments_are_named(wrong):
    with pytest.raises(ValueError, match="pooling|half_life|quality_control|threshold"):
        AdaptiveEMOSRegressor(**wrong).fit(*small())


@pytest.mark.slow
def test_weights_take_one_pass_and_a_weight_of_zero_is_a_gap(monkeypatch):
    X, y = small(40, lead_time=[24, 48])
    margins, fits, learn = sk.make_postprocessor("auto")["margins"], [], AdaptiveEMOSRegressor.learn
    expected = margins.fit_transform(X, y)
    monkeypatch.setattr(AdaptiveEMOSRegressor, "learn", lambda *a: fits.append(1) or learn(*a))
    assert_same(margins.fit_transform(X, y, sample_weight=np.ones(40)), expected, atol=0)
    assert len(fits) == 1
    kept = np.arange(40) % 7 != 6
    weighted = AdaptiveEMOSRegressor().fit_transform(X, y, sample_weight=1.0 * kept)
    assert_same(weighted[kept], AdaptiveEMOSRegressor().fit_transform(X[kept], y[kept]))


@pytest.mark.parametrize("weight", [1e-6, 1e18])
def test_extreme_weights_give_sane_forecasts(weight):
    X, y = small(40)
    weights = np.where(np.arange(40) == 20, weight, 1)
    forecast = AdaptiveEMOSRegressor().fit_transform(X, y, sample_weight=weights)
    assert mean_crps(forecast[25:], y[25:]) < 10 * sk.metrics.crps_ensemble(y, X)


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["temperature", "rain", "flow", "direction"])
def test_the_order_of_the_stations_changes_nothing(variable):
    """With gaps, two run hours, positions, a late station, a fault, a shift and a stuck sensor."""
    parts = [
        labelled(*simulate(variable, 90, 4, seed=lead), variable, lead) for lead in (6, 30, 72)
    ]
    X, y = (pd.concat(frames, axis=1) for frames in zip(*parts, strict=True))
    rng = np.random.default_rng(0)
    X.index = y.index = y.index[0] + pd.to_timedelta(rng.choice([12, 24, 48], 90).cumsum(), "h")
    X, y = X.mask(rng.random(X.shape) < 0.02), y.mask(rng.random(y.shape) < 0.1)
    y.iloc[:55, 3], y.iloc[60, 0], y.iloc[65:75, 1] = np.nan, 9999, 3
    y.iloc[80:, 2] += 30
    positions = {"latitude": [47, 48, 49, 47.5], "longitude": [8, 9, 8, 9]}
    X = sk.with_predictors(X, stations=pd.DataFrame(positions, ["S0", "S1", "S2", "S3"]))
    model, order = AdaptiveEMOSRegressor("auto", gap="per_lead"), ["S2", "S0", "S3", "S1"]
    expected = model.fit_transform(X, y).std()
    assert_same(model.fit_transform(X[order], y[order]).std()[y.columns], expected, atol=1e-6)


def test_misuse_is_reported():
    X, y = small()
    model = AdaptiveEMOSRegressor().fit(X[:40], y[:40])
    with pytest.warns(sk.PostprocessingWarning, match="39 cases.*not out of sample"):
        assert model.predict(X).notna().all(axis=None)
    with pytest.raises(ValueError, match="once and in order"):
        model.partial_fit(X[39:], y[39:])
    X, y = (pd.concat({"t2m": d, "wind": d}, axis=1, names=["variable"]) for d in (X, y))
    with pytest.raises(ValueError, match="new variable"):
        model.fit(X[["t2m"]][:40], y[["t2m"]][:40]).partial_fit(X[40:], y[40:])


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in LINEAR if n != "gev"])  # its censored form stands in
@pytest.mark.parametrize("power", [1, 0.5])
def test_every_family_in_any_units(name, power):
    X, y = small(250, as_frame=False)
    floor = 0 if FAMILIES[name].support == "censored" else 0.5
    X, y = (X - 6).clip(floor), (y - 6).clip(floor)
    model = sk.make_postprocessor("auto", distribution=name, power=power, random_state=0)
    members = model.fit_predict(X, y)
    assert np.isfinite(members[15:]).all()
    assert FAMILIES[name].support == "real" or np.nanmin(members) >= 0
    assert sk.metrics.crps_ensemble(y[100:], members[100:]) < 0.8 * sk.metrics.crps_ensemble(
        y[100:], X[100:]
    )
    assert_same(
        np.sort(model.fit_predict(X[:130] / 1000, y[:130] / 1000))[100:] * 1000,
        np.sort(members)[100:130],
        atol=1e-3,
    )


@pytest.mark.slow
def test_it_is_calibrated_and_learns_covariates():
    X, y = small(900, as_frame=False)
    signal = np.random.default_rng(0).normal(size=y.shape)
    X = np.concatenate([X, 500 + 100 * signal[..., None]], -1)
    forecast = AdaptiveEMOSRegressor(covariates=[6]).fit_transform(X, y + signal)[300:]
    errors = (y + signal)[300:] - forecast.mean()
    assert np.std(errors / forecast.std()) == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(errors.ravel(), signal[300:].ravel())[0, 1]) < 0.1


@pytest.mark.slow
def test_auto_wins_on_a_short_wide_network():
    result = skill.compare("simulated network")
    assert result["ES %"] <= -2 and result["VS %"] <= -2


@pytest.mark.usefixtures("data_dir")
def test_auto_wins_on_real_forecasts():
    results = [skill.compare(task) for task in ("KNMI, 24 h", "KNMI, 6 to 24 h")]
    for score in "ES", "VS":
        assert np.mean([result[f"{score} %"] for result in results]) <= -7
        assert max(result[f"{score} p"] for result in results) < 0.05
    assert skill.compare("Toulouse")["ES %"] < 0
