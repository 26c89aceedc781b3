import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import skill
from helpers import LINEAR, assert_same, small
from hypothesis import given, settings
from hypothesis import strategies as st
from properscoring import crps_gaussian
from sklearn.pipeline import make_pipeline
from weather import labelled, simulate

import skpostproc as sk
from skpostproc import AdaptiveEMOSRegressor, RollingRefitter
from skpostproc.calibration.adaptive import Recursion, _parameters
from skpostproc.calibration.adaptive.stations import _regressions
from skpostproc.calibration.adaptive.stations._ridge import PooledRidge
from skpostproc.distributions import FAMILIES

few = settings(max_examples=8)
leads = st.sampled_from([[24], [30], [24, 72]])


@pytest.mark.parametrize("own", [[5, 5, 5], [5, np.inf, 5]])
def test_the_recursion_is_a_weighted_ridge_regression(own):
    rng = np.random.default_rng(0)
    x, z, w = rng.normal(size=(40, 2, 3)), rng.normal(size=(40, 2)), rng.random((40, 2))
    model = PooledRidge(np.array([10]), np.full((1, 3), 2), np.array([own]), np.ones(3), 2)
    for row in zip(x, w, w * z, strict=True):
        model.update(*row)

    def ridge(x, z, w, penalty, prior):
        rows = np.vstack([np.sqrt(w)[:, None] * x, np.sqrt(penalty) * np.eye(3)])
        return np.linalg.lstsq(rows, np.r_[np.sqrt(w) * z, np.sqrt(penalty) * prior])[0]

    w = w * 0.5 ** (np.arange(40)[::-1, None] / 10)
    shared = ridge(x.reshape(80, 3), z.ravel(), w.ravel() / 2, 2, np.ones(3))
    own = np.minimum(own, 1e12)
    assert_same(model.coef[0], [ridge(x[:, j], z[:, j], w[:, j], own, shared) for j in (0, 1)])


@pytest.mark.parametrize("d", [5, 240, 700])  # one by one, side by side, and in several blocks
@pytest.mark.parametrize("n_used", [0, 17, 20])
@pytest.mark.parametrize("only_shared", [[], [0, 3, 4, 18], range(20)])
def test_a_ridge_predicts_what_its_coefficients_do(only_shared, n_used, d):
    rng, k = np.random.default_rng(0), 20
    penalties = rng.uniform(1, 9, (2, 2, k))
    penalties[1][:, only_shared] = np.inf
    model = PooledRidge(np.array([5, 50]), *penalties, rng.normal(size=k), d)
    for weight in 0, 1, 2:  # a target counts even without a weight
        x = rng.normal(size=(d, k)) * (np.arange(k) < n_used)
        target = np.where(rng.random(d) < 0.1, np.nan, rng.normal(size=d))
        model.update(x, weight * rng.random(d), target)
        model.extend(3)
        new = rng.normal(size=(d := d + 3, k))
        assert_same(model.predict(new), (model.coef * new).sum(-1))
        assert_same(model.predict(new[:1]), model.coef @ new[0])


@pytest.mark.parametrize("d", [2, 120])
def test_a_ridge_survives_a_weight_that_rounds_its_penalties_away(d):
    rng = np.random.default_rng(0)
    model = PooledRidge(np.array([10]), np.ones((1, 8)), np.ones((1, 8)), np.zeros(8), d)
    model.update(x := rng.normal(size=(d, 8)), np.full(d, 1e18), np.full(d, 1e18))
    assert_same(model.predict(x), np.ones((1, d)), atol=1e-5)  # the target that has all the weight


def test_the_quadratic_has_the_slopes_of_the_crps():
    rng, step = np.random.default_rng(0), 1e-6
    mu, sigma, weight = rng.uniform(1, 2, (3, 50))
    y = mu + sigma * rng.uniform(-1.5, 1.5, 50)
    found = _parameters.Parametrisation(FAMILIES["normal"]).quadratic(
        y, np.array([mu, sigma]), width=sigma, unit=sigma, weight=weight
    )
    crps = crps_gaussian(y, mu, sigma)
    in_mu = (crps_gaussian(y, mu + step, sigma) - crps) / step
    in_sigma = (crps_gaussian(y, mu, sigma + step) - crps) / step
    assert_same(found.location_slope * _parameters._CURVATURE_IN_MU, weight * in_mu, atol=1e-5)
    assert_same(found.scale_slope * _parameters._CURVATURE_IN_SIGMA, weight * in_sigma, atol=1e-5)
    best_step = -sigma * found.location_slope / found.location_curvature
    assert (np.sign(best_step) == np.sign(y - mu)).all()
    assert (np.abs(best_step) <= np.hypot(y - mu, sigma) + 1e-9).all()


def test_what_is_cached_is_not_stored():
    X, y = small()
    model = AdaptiveEMOSRegressor().fit(X[:40], y[:40])
    ((recursion, _),) = model._trackers.recursions()
    size = len(pickle.dumps(model))
    assert recursion.regressions.location.coef.size and recursion.regressions.location_predictors
    assert len(pickle.dumps(model)) == size


@pytest.mark.parametrize("distribution", ["auto", "normal", "censored_normal", "student"])
def test_a_margin_without_members_has_no_moments(distribution):
    X, y = simulate("temperature", 30)
    X[-1, 0] = np.nan
    forecast = AdaptiveEMOSRegressor(distribution).fit(X[:-1], y[:-1]).transform(X[-1:])
    for moment in forecast.mean(), forecast.std():
        assert np.isnan(moment).tolist() == [[True, False, False]]


@pytest.mark.slow
def test_a_large_network_loses_little_by_sharing_coefficients(monkeypatch):
    X, y = sk.datasets.make_ensemble(150, 50, 10, as_frame=False, random_state=0)
    shared = AdaptiveEMOSRegressor("auto").fit_transform(X, y).crps(y)[30:].mean()
    monkeypatch.setattr(_regressions, "_MANY_MARGINS", np.inf)
    own = AdaptiveEMOSRegressor("auto").fit_transform(X, y).crps(y)[30:].mean()
    assert shared != own and shared < 1.002 * own


def test_a_later_gap_in_the_members_changes_no_bit():
    X, y = simulate("temperature", 30, m=51)
    expected = AdaptiveEMOSRegressor("auto").fit_transform(X, y)[:-1]
    X[-1, 0, 0] = np.nan
    assert_same(AdaptiveEMOSRegressor("auto").fit_transform(X, y)[:-1], expected, atol=0)


def test_a_model_keeps_no_view_of_the_data(monkeypatch):
    monkeypatch.setattr("skpostproc._layout.convert._MOST_COPIED", 0)  # as for a large ensemble
    X, y = simulate("temperature", 60)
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


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("nature", ["temperature", "rain", "flow", "direction"])
@pytest.mark.parametrize("leads", [[24], [6, 30, 72]])
def test_looking_ahead_changes_no_bit(nature, leads, monkeypatch):
    """With gaps, two run hours, positions, a late station, a fault, a shift and a stuck sensor."""
    parts = [labelled(*simulate(nature, 90, 4, seed=lead), nature, lead) for lead in leads]
    X, y = (pd.concat(frames, axis=1) for frames in zip(*parts, strict=True))
    rng = np.random.default_rng(0)
    X.index = y.index = y.index[0] + pd.to_timedelta(rng.choice([12, 24, 48], 90).cumsum(), "h")
    X, y = X.mask(rng.random(X.shape) < 0.02), y.mask(rng.random(y.shape) < 0.1)
    y.iloc[:55, 3], y.iloc[60, 0], y.iloc[65:75, 1] = np.nan, 9999, 3
    y.iloc[80:, 2] += 30
    positions = {"latitude": [47, 48, 49, 47.5], "longitude": [8, 9, 8, 9]}
    X = sk.with_predictors(X, stations=pd.DataFrame(positions, ["S0", "S1", "S2", "S3"]))
    model = AdaptiveEMOSRegressor("auto", gap="per_lead")
    ahead, fallbacks = model.fit_transform(X, y), model.fallbacks_
    monkeypatch.setattr(Recursion, "looks_ahead", False)
    assert_same(model.fit_transform(X, y), ahead, atol=0)
    assert model.fallbacks_ == fallbacks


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


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("options", [{}, {"gap": 0}, {"gap": 4}])
def test_one_pass_equals_refitting(options):
    X, y = small(24, lead_time=72)
    one, many = (
        RollingRefitter(model, None, **options).fit_transform(X, y)
        for model in (AdaptiveEMOSRegressor(), make_pipeline(AdaptiveEMOSRegressor()))
    )
    assert_same(one, many)


def test_the_model_does_not_grow():
    X, y = small(400)
    short, long = (len(pickle.dumps(AdaptiveEMOSRegressor().fit(X[:n], y[:n]))) for n in (40, 400))
    assert long < 1.01 * short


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


@pytest.mark.slow(keep=1)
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
        np.sort(model.fit_predict(X / 1000, y / 1000))[100:] * 1000,
        np.sort(members)[100:],
        atol=1e-3,
    )


def test_it_is_calibrated_and_learns_covariates():
    X, y = small(900, as_frame=False)
    signal = np.random.default_rng(0).normal(size=y.shape)
    X = np.concatenate([X, 500 + 100 * signal[..., None]], -1)
    forecast = AdaptiveEMOSRegressor(covariates=[6]).fit_transform(X, y + signal)[300:]
    errors = (y + signal)[300:] - forecast.mean()
    assert np.std(errors / forecast.std()) == pytest.approx(1, abs=0.1)
    assert abs(np.corrcoef(errors.ravel(), signal[300:].ravel())[0, 1]) < 0.1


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
