"""Archives with a gross value, a young predictor or few wet days."""

import warnings

import numpy as np
import pytest
from fallback_codes import counted_codes
from sklearn.base import clone

import skpostproc as sk

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def archive(n=150):
    rng = np.random.default_rng(0)
    weather, wind = rng.normal(size=(2, n, 2))
    X = 10 + 4 * weather[..., None] + rng.normal(size=(n, 2, 6))
    return X, 10 + 4 * weather + 2 * wind + rng.normal(size=(n, 2)) / 2, wind


def codes(call, *arguments):
    with counted_codes() as found:
        call(*arguments)
    return found


@pytest.mark.parametrize("where", ["X", "y"])
@pytest.mark.parametrize(
    "model", [sk.BoostedEMOSRegressor(), sk.IDRRegressor(), sk.BMARegressor(), sk.SAMOSRegressor()]
)
def test_a_gross_error_counts_as_a_gap(model, where):
    X, y, _ = archive()
    gap = y.copy()
    gap[7, 0] = np.nan
    expected = clone(model).fit(X, gap).predict(X[100:])
    {"X": X, "y": y}[where][7, 0] = 5432
    model = clone(model)
    assert codes(model.fit, X, y)["suspect-observations"] == 1
    np.testing.assert_allclose(model.predict(X[100:]), expected, atol=1e-6)


def test_a_storm_after_a_dry_spell_is_kept():
    X, y, _ = archive()
    X, y = (X - 14).clip(0) / 10, (y - 14).clip(0) / 10
    y[7] = 80
    assert "suspect-observations" not in codes(sk.IDRRegressor().fit, X, y)


def test_a_predictor_of_a_few_days_is_not_learnt():
    X, y, wind = archive()
    wind[:-3] = np.nan
    model = sk.BoostedEMOSRegressor().fit(sk.with_predictors(X, {"wind": wind}), y)
    assert not any("wind" in name for name in model.coef_["mu"])


def test_a_predictor_in_other_units_is_reported():
    X, y, wind = archive()
    model = sk.BoostedEMOSRegressor().fit(same := sk.with_predictors(X, {"wind": wind}), y)
    assert not codes(model.transform, same)
    other = sk.with_predictors(X, {"wind": wind + 273})
    assert codes(model.transform, other) == {"anomalies-clipped": y.size}


def test_boosting_extrapolates_to_no_flood():
    X, _, _ = archive()
    a, b, c, noise = np.random.default_rng(1).normal(size=(4, *X.shape[:2]))
    y = (X.mean(-1) + np.exp((a + b + c) / 2) * noise).clip(0)
    model = sk.BoostedEMOSRegressor("censored_logistic", cv=None, max_iter=300)
    model.fit(sk.with_predictors(X, {"a": a, "b": b, "c": c}), y)
    stormy = sk.with_predictors(X, {"a": a + 4, "b": b + 4, "c": c + 4})
    assert "forecast-capped" in codes(model.transform, stormy)
    with warnings.catch_warnings(action="ignore", category=sk.PostprocessingWarning):
        assert model.transform(stormy).distribution.ppf(np.array([0.95])).max() < 3 * y.max()


def test_stacking_takes_features_beyond_single_precision():
    X, y, _ = archive(20)
    X[:10], y[:10] = 0, 0
    huge = sk.with_predictors(X, {"wind": np.full(y.shape, 1e40)})
    for members in X, huge:
        expected = sk.AdaptiveEMOSRegressor(covariates="all").fit_transform(members, y).mean()
        found = sk.StackedRegressor().fit_transform(members, y).mean()
        np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
def test_a_blend_reports_only_its_own_gaps_and_each_once():
    X, y = sk.datasets.make_ensemble(40, n_stations=2, random_state=0)
    new = X.rename(columns={"S1": "Z"})
    local = sk.BlendRegressor([sk.EMOSRegressor(), sk.BMARegressor()]).fit(X, y)
    assert codes(local.transform, new) == {"new-margins": 1}
    pooled = sk.BlendRegressor([sk.EMOSRegressor(), sk.BoostedEMOSRegressor()]).fit(X, y)
    assert codes(pooled.transform, new) == {"from-the-network": 1}


@pytest.mark.parametrize("control", [False, sk.QualityControl(threshold=1e4)])
def test_the_learners_quality_control_can_be_switched_off_or_tuned(control):
    X, y, _ = archive()
    y[7, 0] = 5432
    assert "suspect-observations" not in codes(sk.IDRRegressor(quality_control=control).fit, X, y)


def test_a_gauge_far_beyond_every_record_is_set_aside():
    X, y, _ = archive()
    X, y = (X - 10).clip(0), (y - 10).clip(0)
    y[7:10, 0] = 812.3, 815.1, 815.9
    assert codes(sk.IDRRegressor().fit, X, y)["suspect-observations"] == 3
