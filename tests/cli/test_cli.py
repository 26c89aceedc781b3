import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, small, to_xarray

import skpostproc as sk
from skpostproc._layout import unpack
from skpostproc.cli import main
from skpostproc.io import read_netcdf, read_table, write_netcdf, write_table

METHODS = (*sk.study.PAPER_METHODS, "mindiv", "auto")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with warnings.catch_warnings(action="always", category=sk.PostprocessingWarning):
            assert main(line.split()) == status
        return "".join(capsys.readouterr())

    return run


@pytest.fixture
def today(run):
    X, y = small(lead_time=[24, 48])
    y.iloc[-1] = np.nan
    write_table("in.csv", X, y)
    return X, y


@pytest.mark.slow
def test_the_first_command(tmp_path):
    command = [sys.executable, "-m", "skpostproc", "compare", "--out", "results"]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    table = pd.read_csv(tmp_path / "results/scores.csv", index_col="method")
    assert "simulated" in out and len(table) == 16 and list(table)[:3] == ["crps", "es", "vs"]
    assert f"{table.loc['cobase-gca', 'es']:.4f}" in out


def test_compare_with_a_selection(run, today):
    out = run(
        "compare in.csv --select lead_time=48 --select station=S1,S3 --window 10 --methods raw,gca"
    )
    assert "Read 50 cases, 6 margins and 6 members" in out and "27 cases and 2 margins" in out


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare nothing.csv", "No such file"),
        ("compare in.csv --window 30", "Too few cases"),
        ("compare in.csv --methods best", "Unknown method 'best'"),
        ("compare in.csv --select lead_time=12", "choose from 24, 48"),
        ("compare in.csv --select place=S1", "station, lead_time"),
        ("compare in.csv --lead-time 24", "has its own"),
        ("compare in.csv --window 10 --n-members 1000000000", "n_members"),
        ("forecast in.csv --out ./in.csv", "will not be overwritten"),
        ("forecast in.csv --out out.doc", "Cannot tell the format"),
        ("forecast in.csv --window 10 --out absent/out.csv", "does not exist"),
    ],
)
def test_errors_have_no_traceback(run, today, line, message):
    assert message in run(line, status=1).partition("error: ")[2]


def test_forecast_needs_a_new_run(run):
    write_table("in.csv", *small())
    assert "already has observations" in run("forecast in.csv --window 10 --out out.csv", 1)
    assert "for 2021-02-19" in run("forecast in.csv --window 10 --out out.csv --runs 1")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("method", METHODS)
def test_forecast_copes_with_change(run, today, method):
    X, y = (data.drop(data.index[[-2, -9]]) for data in today)  # missed days
    X.loc[X.index[-1], "S1"] = np.nan  # absent today
    X.loc[X.index[:-1], "S2"], y["S2"] = np.nan, np.nan  # new today
    X.loc[X.index[-1], X.columns.get_level_values("member") > 3] = np.nan
    write_table("in.csv", X, y)
    out = run(f"forecast in.csv --method {method} --window 10 --out out.csv")
    assert "without a forecast" in out and "S1/24h" in out and "S2/48h" in out
    scenarios = read_table("out.csv")[0]
    served = ["S2", "S3"] if method == "auto" else ["S3"]  # it starts from the network
    assert scenarios.shape == (1, 8 * len(served)) and scenarios[served].notna().all(axis=None)


@pytest.mark.slow
def test_a_report_begins_with_the_risk_of_having_looked_ahead(run):
    X, y = (data.droplevel("lead_time", axis=1) for data in small(n_stations=1))
    write_table("in.csv", X, y)
    run("compare in.csv --methods raw ecc --out out")
    top = Path("out/report.html").read_text("utf-8").partition("<h2>")[0]
    assert "observations from the future" in top


@pytest.mark.slow
def test_netcdf_in_and_out(run, today):
    X, y = map(to_xarray, today)
    write_netcdf("both.nc", X, y)
    write_netcdf("forecasts.nc", X)
    y.rename("t").to_netcdf("truth.nc")
    run("forecast in.csv --window 10 --select lead_time=48 --out table.nc")
    for files in "both.nc", "forecasts.nc --observations truth.nc":
        run(f"forecast {files} --window 10 --select lead_time=48 --out out.nc")
        assert_same(read_netcdf("out.nc"), read_netcdf("table.nc"))
    assert read_netcdf("out.nc").units == "degC"


def test_forecast_equals_the_backtest_on_real_data(run, data_dir, knmi):
    table = pd.read_csv(data_dir / "knmi_keps_t2m.csv.gz", dtype=str)
    issued = pd.to_datetime(table["valid_time"]) - pd.to_timedelta(
        table["lead_time"].astype(int), "h"
    )
    table.assign(obs=table["obs"].mask(issued == issued.max())).to_csv("in.csv", index=False)
    run("forecast in.csv --method cobase-gca --out out.csv")
    backtest = sk.make_postprocessor("cobase-gca", random_state=0).fit_predict(*knmi)
    pd.testing.assert_frame_equal(read_table("out.csv")[0], backtest[-1:], atol=1e-9, rtol=0)


def test_distributions_by_variable(run):
    X, y = (data.clip(lower=0) for data in small())
    y.iloc[-1] = np.nan
    write_table("in.csv", X, y)
    flags = "--distribution logistic S2=censored_normal --power S2=0.5"
    run(f"forecast in.csv --window 10 {flags} --out out.csv")
    families = ["logistic", "censored_normal", "logistic"]
    model = sk.make_postprocessor(
        "cobase-gca", window=10, random_state=0, distribution=families, power={"S2": 0.5}
    )
    assert_same(read_table("out.csv")[0], model.fit_predict(X, y)[-1:])
    assert "censored_logistic" in run("compare in.csv --window 10 --distribution lognormal", 1)


@pytest.mark.slow
def test_the_report_is_self_contained_and_keeps_labels_as_text(run):
    nasty = "=<script>$\\frac{$"
    write_table("in.csv", *(d.rename(columns={"S1": nasty}) for d in small(lead_time=[24, 48])))
    run("compare in.csv --window 10 --methods raw ssh cobase-gca --n-members 25 --out out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert (
        "<script>" not in page and "&lt;script&gt;" in page and "http" not in page.split("<img")[0]
    )
    assert page.count("<img") == page.count('src="data:image/png') == 16 and "not real" not in page
    assert "window: 10" in page and "[season-widened]" in page
    assert f"'{nasty}" in Path("out/crps_by_margin.csv").read_text()


@pytest.mark.slow
def test_the_tables_and_the_report_have_one_baseline(run):
    run("compare --methods raw ecc gca --baseline gca --out out")
    scores = pd.read_csv("out/scores.csv", index_col="method")
    gains = pd.read_csv("out/gains.csv", index_col=["score", "method"])
    assert_same(scores["es_pvalue"], gains.loc["es", "pvalue"])
    assert scores["es_pvalue"].isna().tolist() == [False, False, True]
    stations = pd.read_csv("out/crps_by_station.csv", index_col=["method", "station"])
    assert (stations.loc["raw", "gain"] < 0).all() and stations.loc["raw", "significant"].any()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "not real weather" in page[: page.index("<ul>")] and "over raw" not in page
    assert "--baseline" in run("compare --methods raw ecc --baseline gca", 1)


@pytest.mark.slow
@pytest.mark.parametrize("methods", ["raw", "raw ecc"])
def test_a_report_of_one_margin(run, methods):
    run(f"compare --select station=S1 --methods {methods} --out out")
    assert "Are the margins calibrated?" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_short_archive_with_gaps_gets_a_report(run):
    X, y = small()
    write_table("in.csv", X, y.mask(np.eye(3, dtype=bool)[np.arange(50) % 3]))
    assert "26 cases and 3 margins" in run("compare in.csv --methods raw gca --out out")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Of their 78 values, 52" in page and "window: 12" in page and "window-shortened" in page
    assert "missing='available'" in run("compare in.csv --window 10 --missing complete", 1)


@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_stations_survive_a_selection(run, monkeypatch, mark):
    ids = {"S1": "06260", "S2": "06270", "S3": "06280"}
    write_table("in.csv", *(data.rename(columns=ids) for data in small()))
    rows = "station,latitude,longitude,altitude\n06280,53,6,\n06270,51,4,3\n06260,52,5,2\n"
    Path("places.csv").write_text(rows.replace(",", mark))
    given = []  # No output has the altitudes, so the test looks at what the methods are given.
    monkeypatch.setattr(
        "skpostproc.cli._compare.compare_methods", lambda X, *_, **__: given.append(unpack(X))
    )
    run("compare in.csv --stations places.csv --select station=06260,06280")
    assert_same(given[0].stations["latitude"], [52, 53])
    assert_same(given[0].stations["altitude"], [2, np.nan])


@pytest.mark.slow
def test_stations_in_both_commands(run, today):
    Path("places.csv").write_text("station,lat,lon\nS1,52,5\nS2,51,4\n")
    flags = "in.csv --window 10 --stations places.csv"
    assert "unknown-stations" in run(f"compare {flags} --methods raw ecc --out out")
    run(f"forecast {flags} --out out.csv")
    assert read_table("out.csv")[0].shape == (1, 36)
    assert "not be overwritten" in run(f"forecast {flags} --out places.csv", 1)
    for text, message in {"": "Cannot read", "lat,lon\n1,2": "none of stations"}.items():
        Path("places.csv").write_text(text)
        assert message in run(f"compare {flags}", 1)
