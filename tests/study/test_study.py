import numpy as np
import pandas as pd
import pytest
from helpers import small
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import compare_methods, make_postprocessor, metrics

METHODS = (*sk.study.PAPER_METHODS, "mindiv", "auto")


@pytest.mark.slow
@pytest.mark.parametrize("window", [4, 12, "7D", "12D", None])
def test_every_method_forecasts_what_cobase_does(window):
    X, y = small(lead_time=48)
    wanted = make_postprocessor("cobase-gca", window=window).fit_predict(X, y).dropna().index
    for method in METHODS:
        result = make_postprocessor(method, window=window, n_members=9).fit_predict(X, y)
        assert result.shape == (50, 27) and wanted.isin(result.dropna().index).all()


@pytest.mark.slow
def test_table_scores_the_backtests_on_common_cases():
    X, y = small()
    y.iloc[30, 1] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match="1 case was left out of the scores"):
        result = compare_methods(X, y, window=10, missing="complete", random_state=3)
    cases = y[20:].dropna().index
    assert result.n_cases == 29 and result.scores.index.equals(cases)
    for method in "raw", "emos-r", "ssh", "cobase-frank":
        members = X
        if method != "raw":
            members = make_postprocessor(method, window=10, random_state=3).fit_predict(X, y)
        scores = metrics.crps_ensemble, metrics.energy_score, metrics.variogram_score
        expected = [score(y.loc[cases], members.loc[cases]) for score in scores]
        assert list(result.table.loc[method]) == pytest.approx(expected)
    assert list(result.crps_by_margin.mean()) == pytest.approx(list(result.table["crps"]))
    test = metrics.diebold_mariano(result.scores["es", "ecc"], result.scores["es", "raw"])
    assert tuple(result.diebold_mariano("raw").loc["ecc", "es"]) == test
    parallel = compare_methods(X, y, window=10, missing="complete", random_state=3, n_jobs=2)
    pd.testing.assert_frame_equal(parallel.scores, result.scores)


@pytest.mark.slow
def test_users_estimators_are_scored_out_of_sample():
    X, y = small()
    emos, copula = sk.EMOSRegressor(), sk.CopulaReorderer(random_state=0)
    methods = {
        "plain": make_pipeline(emos, sk.ECCReorderer()),
        "half": make_pipeline(sk.RollingRefitter(emos, 10), copula),
        "bare": emos,
    } | {label: label for label in ("ecc", "cobase-gca")}
    table = compare_methods(X, y, methods, window=10, random_state=0).table
    assert list(table.loc["plain"]) == pytest.approx(list(table.loc["ecc"]))
    assert list(table.loc["half"]) == pytest.approx(list(table.loc["cobase-gca"]))
    assert table.loc["bare", "crps"] == pytest.approx(table.loc["ecc", "crps"])


def test_shared_margins_are_fitted_once(monkeypatch):
    calls, roll = [], sk.EMOSRegressor.forecast_windows
    monkeypatch.setattr(
        sk.EMOSRegressor, "forecast_windows", lambda *args: calls.append(1) or roll(*args)
    )
    compare_methods(*small(), window=10)
    assert len(calls) == 1


def test_a_margin_without_observations_is_left_out():
    X, y = small()
    y["S2"] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match="1 margin left out.*S2"):
        assert len(compare_methods(X, y, ["raw", "gca"], window=10).crps_by_margin) == 2


def test_bad_input():
    X, y = small()
    with pytest.raises(ValueError, match="Did you mean 'cobase-gca'"):
        compare_methods(X, y, ["cobase_gca"])
    with pytest.raises(ValueError, match="Too few cases"):
        compare_methods(X, y)


def test_simulator_has_the_faults_it_promises():
    X, y = small(2000, n_members=20, as_frame=False)
    errors, anomalies = X.mean(-1) - y, X - X.mean(-1, keepdims=True)
    assert errors.mean() > 0.3
    assert anomalies.std() < 0.6 * errors.std(0).mean()
    assert np.corrcoef(errors.T)[0, 1] > 0.6
    assert np.corrcoef(anomalies[:, 0].ravel(), anomalies[:, 1].ravel())[0, 1] < 0.25
    assert y[170:230].mean() > y[:60].mean() + 8
    assert (small(2000, n_members=20, as_frame=False)[0] == X).all()


def test_covariates_are_no_raw_members_wherever_they_are_named():
    X, y = small(as_frame=False)
    X[..., -1] += 1000
    emos = sk.EMOSRegressor(covariates=[-1])
    nested = make_pipeline(make_pipeline(sk.RollingRefitter(emos, 20)), sk.ECCReorderer())
    for model in emos, make_pipeline(emos, sk.ECCReorderer()), nested:
        table = compare_methods(X, y, {"raw": "raw", "mine": model}, window=20).table
        assert table.loc["raw", "es"] == pytest.approx(metrics.energy_score(y[20:], X[20:, :, :-1]))
