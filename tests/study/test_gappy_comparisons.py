import numpy as np
import pytest
from helpers import small
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skpostproc as sk
from skpostproc import compare_methods, metrics


def expected_scores(y, members, **options):
    scores = metrics.crps_ensemble, metrics.energy_score, metrics.variogram_score
    return pytest.approx([score(y, members, missing="available", **options) for score in scores])


def test_every_case_of_a_network_with_gaps_is_scored():
    X, y = small(140, n_stations=100)
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.05)
    count = y[30:].count().sum()
    with pytest.warns(sk.PostprocessingWarning, match=f"{count:,} of 11,000 values"):
        result = compare_methods(X, y, ["raw", "ecc"], random_state=0)
    assert (result.n_cases, result.n_values) == (110, count)
    assert list(result.table.loc["raw"]) == expected_scores(y[30:], X[30:])
    assert (result.scored.to_numpy() == y[30:].notna().to_numpy()).all()
    assert f"{count:,}" in repr(result)


def test_all_methods_are_scored_on_the_same_values():
    def lose(members):
        members = sk.ECCReorderer().fit_predict(members).copy()
        members.loc[members.index[30:40], "S2"] = np.nan
        return members

    X, y = small(n_stations=4)
    y.iloc[15:, 3] = np.nan  # closed before the copula's first forecast
    lossy = make_pipeline(sk.RollingRefitter(sk.EMOSRegressor(), 10), FunctionTransformer(lose))
    result = compare_methods(X, y, {"raw": "raw", "gca": "gca", "lossy": lossy}, window=10)
    y.iloc[30:40, 1] = np.nan
    open_ = ["S1", "S2", "S3"]
    assert list(result.table.loc["raw"]) == expected_scores(y[20:][open_], X[20:][open_])


def test_absent_members_do_not_cost_the_case():
    X, y = small(n_members=2, as_frame=False)
    X[:, 0, 0] = X[:, 1, 1] = np.nan
    result = compare_methods(X, y, ["raw", "emos-q"], window=10)
    assert result.n_values == 40 * 3 and result.scores.notna().all(axis=None)


def test_a_case_with_one_margin_keeps_its_other_scores():
    X, y = small()
    y.iloc[30, 1:] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match="1 case has no variogram score"):
        result = compare_methods(X, y, ["raw", "ecc"], window=10)
    assert [result.scores[score, "ecc"].count() for score in ("crps", "es", "vs")] == [40, 40, 39]
    assert result.diebold_mariano("raw", variance="auto").notna().all(axis=None)
    assert result.bootstrap("raw", score="vs", n_resamples=3).notna().all(axis=None)


def test_a_sparse_station_is_not_tested():
    X, y = small(lead_time=[12, 24])
    y.loc[y.index[11:], "S1"] = np.nan
    y.iloc[20:40:2, 2] = np.nan
    result = compare_methods(X, y, ["raw", "ecc"], window=10)
    with pytest.warns(sk.PostprocessingWarning, match="too-few-to-test"):
        tests = result.station_tests("ecc", "raw", variance="auto")
    assert list(tests["adjusted_pvalue"].isna()) == [True, False, False]
    assert not tests["significant"].iloc[0]
    crps = metrics.crps_ensemble(y[10:][["S2"]], X[10:][["S2"]])
    assert result.crps_by_station.loc["S2", "raw"] == pytest.approx(crps)


def test_directions():
    X, y = small()
    X["S2"], y["S2"] = (20 * data["S2"] % 360 for data in (X, y))
    result = compare_methods(X, y, ["raw"], period={"S2": 360})
    assert list(result.table.loc["raw"]) == expected_scores(y, X, period={"S2": 360})
