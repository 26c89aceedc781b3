"""The verification of quantiles, events, aggregates and issued products."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import metrics, products
from skpostproc.cli import main

LEADS = [6, 12, 18, 24, 30]


@pytest.fixture(scope="module")
def data():
    X, y = sk.datasets.make_ensemble(90, 3, 11, lead_time=LEADS, random_state=0)
    scenarios = sk.make_postprocessor("auto", n_members=200, random_state=0).fit_predict(X, y)
    return X[20:], y[20:], scenarios[20:]


def cube(frame):
    return frame.to_numpy().reshape(len(frame), 3, len(LEADS), -1)


def test_the_quantile_score_is_the_pinball_loss(data):
    X, y, _ = data
    forecast, levels = sk.EMOSRegressor().fit_transform(X, y), [0.05, 0.5, 0.8]
    expected = np.mean([mean_pinball_loss(y, forecast.ppf(p), alpha=p) for p in levels])
    assert metrics.quantile_score(y, forecast, levels) == pytest.approx(expected)
    assert metrics.quantile_score(y, forecast.ppf(levels), levels) == pytest.approx(expected)
    quantile = np.quantile(cube(X), 0.3, axis=-1, method="weibull").reshape(y.shape)
    expected = mean_pinball_loss(y, quantile, alpha=0.3)
    assert metrics.quantile_score(y, X, 0.3) == pytest.approx(expected)


def test_did_the_quantile_of_the_sum_hold(data):
    X, y, scenarios = data
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.1)
    tables = sk.verify(scenarios, y, aggregates=[("sum", "lead_time")], reference=X)
    known = ~np.isnan(cube(y))
    observed, sums, raw = (np.nansum(cube(v) * known, 2) for v in (y, scenarios, X))
    low = np.quantile(sums, 0.05, axis=-1, method="weibull", keepdims=True)
    row = tables["quantiles"].set_index(["aggregate", "quantile"]).loc["sum over lead_time", 0.05]
    assert row["beyond"] == pytest.approx(np.mean(observed < low)) and row["n"] == 210
    assert row["low"] < row["beyond"] < row["high"] and row["expected"] == 0.05
    ours, theirs = (metrics.crps_ensemble(observed[..., 0], v) for v in (sums, raw))
    assert tables["aggregates"].loc[0, ["crps", "skill"]].tolist() == pytest.approx(
        [ours, 1 - ours / theirs]
    )


def test_the_skill_over_a_reference_counts_what_both_forecast(data):
    X, y, scenarios = data
    overall = sk.verify(scenarios, y, reference=X[30:].iloc[:, ::-1])["overall"].iloc[0]
    ours, theirs = (metrics.crps_ensemble(y[30:], own[30:]) for own in (scenarios, X))
    assert overall[["crps_reference", "skill"]].tolist() == pytest.approx(
        [theirs, 1 - ours / theirs]
    )
    assert overall["crps"] == pytest.approx(metrics.crps_ensemble(y, scenarios))


def test_thresholds_give_brier_scores_and_reliability(data):
    X, y, scenarios = data
    tables = sk.verify(scenarios, y, thresholds={"above": [2, 5], "below": 0}, reference=X)
    table = tables["thresholds"].set_index(["product", "threshold"])
    assert table.loc[("above", 5), ["brier", "brier_reference", "observed"]].tolist() == (
        pytest.approx(
            [*(metrics.brier_score(y, v, 5) for v in (scenarios, X)), (y > 5).mean(axis=None)]
        )
    )
    assert table.loc[("below", 0), "expected"] == pytest.approx((scenarios < 0).mean(axis=None))
    classes = tables["reliability"].query("threshold == 5")
    assert classes["n"].sum() == y.size
    assert classes["expected"].between(classes["chance_from"], classes["chance_to"]).all()


@pytest.mark.slow
def test_the_interval_of_a_share_allows_for_margins_that_share_their_weather():
    """Ten stations with one error have the interval of one station."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(40):
        y = rng.normal(size=(200, 1)).repeat(10, 1)
        X = np.broadcast_to(np.linspace(-1.2816, 1.2816, 9), (200, 10, 9))
        row = sk.verify(X, y, levels=0.1)["quantiles"].iloc[0]
        covered.append(row["low"] < 0.1 < row["high"])
        assert row["high"] - row["low"] < 0.16
    assert np.mean(covered) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "ecc"])
def test_few_scenarios_cover_as_their_distributions_do(method):
    X, y = sk.datasets.make_ensemble(300, 8, 11, random_state=0)
    model = sk.make_postprocessor(method, random_state=0)
    forecast = model["margins"].fit_transform(X, y)
    scenarios, forecast = model["dependence"].fit_predict(forecast, y)[50:], forecast[50:]
    exact = metrics.interval_coverage(y[50:], forecast)
    assert sk.verify(scenarios, y[50:])["overall"]["coverage_80"][0] == pytest.approx(
        exact, abs=0.02
    )


@pytest.mark.slow
def test_distributions_and_chunks_are_verified_too(data):
    X, y, scenarios = data
    forecast = sk.EMOSRegressor().fit_transform(X, y)
    row = sk.verify(forecast, y, levels=0.99)["quantiles"].iloc[0]
    assert row["beyond"] == pytest.approx((y > forecast.ppf(0.99)).mean(axis=None))
    coords = {"time": y.index, "station": ["S1", "S2", "S3"], "lead_time": LEADS}
    lazy, raw = (
        xr.DataArray(cube(v), coords, (*coords, "member")).chunk(station=2) for v in (scenarios, X)
    )
    options = {"aggregates": "ramp over day", "thresholds": 1, "sampling": "midpoint"}
    whole = sk.verify(scenarios, y, reference=X, **options)
    for name, table in sk.verify(lazy, y, reference=raw, **options).items():
        pd.testing.assert_frame_equal(table, whole[name], check_dtype=False)


AGGREGATES = [
    {"of": "sum", "over": ["station", "lead_time"], "weights": {"S1": 1, "S2": 2, "S3": 3}},
    {"of": "ramp", "over": "lead_time", "where": {"station": ["S1", "S3"]}},
    {"of": "max", "over": "day", "timezone": "Asia/Tokyo", "day_start": 6},
    {"of": "mean", "over": "station", "where": {"lead_time": slice(12, 24)}},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", AGGREGATES)
@pytest.mark.parametrize("singles", [True, False])
def test_issued_products_score_as_their_scenarios(data, options, singles):
    _, y, scenarios = data
    issued = [products.quantiles(scenarios, [0.05, 0.95], **options)]
    issued += [products.probabilities(scenarios, above=3, **options)]
    issued += [products.quantiles(scenarios, 0.5)] * singles
    found = sk.verify(pd.concat(issued), y, weights=options.get("weights"))
    expected = sk.verify(scenarios, y, aggregates=options, thresholds=3)
    for name in "quantiles", "thresholds":
        ours, theirs = (
            t[name].query("aggregate != ''").select_dtypes("number") for t in (found, expected)
        )
        assert len(ours) and np.allclose(ours, theirs)


def test_an_issued_joint_event_and_an_aggregate_that_cannot_be_told(data):
    _, y, scenarios = data
    frost = products.probabilities(scenarios, below=0, of="any", over="station")
    table = pd.concat([frost, products.quantiles(scenarios, 0.5, of=np.ptp, over="station")])
    with pytest.warns(sk.PostprocessingWarning, match="ptp over station.*aggregates-not-verified"):
        row = sk.verify(table, y)["thresholds"].iloc[0]
    assert row["observed"] == pytest.approx((cube(y) < 0).any(1).mean())


def test_the_aggregate_scorer_finds_the_dependence():
    X, y = sk.datasets.make_ensemble(200, 6, random_state=0)
    steps = [sk.MarginalSampler(random_state=0), sk.CopulaReorderer(random_state=0)]
    scorer = metrics.aggregate_scorer("sum", "station")
    pipeline = make_pipeline(sk.EMOSRegressor(), steps[0])
    search = GridSearchCV(pipeline, {"marginalsampler": steps}, scoring=scorer, cv=2).fit(X, y)
    assert search.best_index_ == 1
    sums = search.predict(X).to_numpy().reshape(200, 6, -1).sum(1)
    weights = np.arange(200.0)
    expected = metrics.crps_ensemble(y.sum(axis=1).to_numpy(), sums, sample_weight=weights)
    assert scorer(search.best_estimator_, X, y, weights) == pytest.approx(-expected)


@pytest.mark.slow
def test_compare_verifies_each_method_and_reports_its_tails(data, tmp_path, capsys):
    sk.io.write_table(path := str(tmp_path / "past.csv"), *data[:2])
    flags = ["--methods", "raw", "auto", "--sum-over", "station", "--quantiles", "0.05"]
    assert main(["compare", path, *flags, "--n-members", "40", "--out", str(tmp_path)]) == 0
    assert "sum over station" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "quantiles.csv").dropna().set_index("method")
    assert table.loc["raw", "beyond"] > 0.15 > table.loc["auto", "beyond"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Tails and aggregates" in page and "ramp over lead time" in page


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_the_command_verifies_the_products_that_it_issued(data, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = (pd.concat({"007": part}, axis=1, names=["variable"]) for part in data[:2])
    sk.io.write_table("past.csv", X, y)
    observed = y.drop(columns=30, level="lead_time").stack(list(y.columns.names), future_stack=True)
    observed = observed.rename("obs").reset_index()
    observed["valid_time"] = observed.pop("time") + pd.to_timedelta(observed.pop("lead_time"), "h")
    observed.to_csv("observed.csv", index=False)
    flags = ["--quantiles", "0.1", "--above", "2", "--sum-over", "007=station,day"]
    flags += ["--aggregate", "12h sum over lead_time", "--weights", "S1=1,S2=2,S3=3"]
    flags += ["--day-timezone", "Asia/Tokyo"]
    (tmp_path / "issued").mkdir()
    issue = ["forecast", "past.csv", "--method", "auto", "--runs", "8", "--out", "issued/s.csv"]
    assert main([*issue, "--products", f"products.{suffix}", *flags]) == 0
    given = ["--observations", "observed.csv", "--out"]
    (folder := tmp_path / "folder").mkdir()
    shutil.copy(f"products.{suffix}", folder)
    assert main(["verify", "folder", "--weights", "S1=1,S2=2,S3=3", *given, "of folder"]) == 0
    assert len(pd.read_csv("of folder/quantiles.csv"))
    assert main(["verify", f"products.{suffix}", *given, "one", *flags[-4:-2]]) == 0
    assert main(["verify", "issued", *given, "two", *flags, "--reference", "past.csv"]) == 0
    one, two = (pd.read_csv(f"{name}/quantiles.csv").fillna("") for name in ("one", "two"))
    names = ["", "12h sum over lead_time", "weighted sum over station and day in Asia/Tokyo"]
    assert one["aggregate"].tolist() == two["aggregate"].tolist() == names
    assert one["n"].tolist() == [117, 21, 15] and two["n"].tolist() == [117, 24, 16]
    assert "skill" in pd.read_csv("two/thresholds.csv")


@pytest.mark.slow
def test_a_reference_that_lacks_margins_has_no_skill_in_their_aggregates(data):
    X, y, _ = data
    reference = X.copy()
    reference.loc[X.index[:30], ("S1", 12)] = np.nan
    options = {"aggregates": ["sum over lead_time", "max over station"], "thresholds": 3}
    for ours, theirs in (X, reference), (reference, X):
        tables = sk.verify(ours, y, reference=theirs, **options)
        assert np.allclose([*tables["aggregates"]["skill"], *tables["thresholds"]["skill"]], 0)


def test_directions_have_no_tails_in_scenarios_or_products(data):
    _, y, scenarios = (
        pd.concat({"t2m": part, "wind_direction": 20 * part % 360}, axis=1, names=["variable"])
        for part in data
    )
    for given, options in (scenarios, {"levels": 0.1}), (products.quantiles(scenarios, 0.1), {}):
        with pytest.warns(sk.PostprocessingWarning, match="directions-without-tails"):
            assert sk.verify(given, y, **options)["quantiles"]["variable"].tolist() == ["t2m"]
