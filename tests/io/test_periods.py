"""Sums, means and extremes meet observations of other periods."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from gribs import LATITUDE, LONGITUDE, message, written
from helpers import assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from weather import simulate

import skpostproc as sk
from skpostproc import io

xr = pytest.importorskip("xarray")
RUN = pd.Timestamp("2024-03-05")
HOURLY = np.random.default_rng(0).integers(0, 9, 48).astype(float)
FUNCTIONS = {"sum": np.sum, "mean": np.mean, "maximum": np.max, "minimum": np.min}
pytestmark = pytest.mark.filterwarnings("ignore:(?s).*(period|observations-combined)")


def forecast(spans, statistic="sum", units="mm", scale=1.0):
    """A perfect CF forecast of the hours between each start and end."""
    values = [scale * FUNCTIONS[statistic](HOURLY[start:end]) for start, end in spans]
    attrs = {"units": units, "cell_methods": f"lead_time: {statistic}"}
    data = {"tp": (("time", "lead_time", "member"), np.reshape(values, (1, -1, 1)), attrs)}
    lead = "lead_time", [end for _, end in spans], {"units": "hours", "bounds": "spans"}
    return xr.Dataset(
        data | {"spans": (("lead_time", "n"), spans)}, {"time": [RUN], "lead_time": lead}
    )


def observed(hours, statistic="sum", units="mm", stamp=1):
    edges = RUN + pd.to_timedelta(np.arange(0, 49, hours), "h")
    spans = np.c_[edges[:-1], edges[1:]]
    values = FUNCTIONS[statistic](HOURLY.reshape(-1, hours), axis=1)
    attrs = {"units": units, "cell_methods": f"area: mean time: {statistic}"}
    data = {"tp": ("time", values, attrs), "spans": (("time", "n"), spans)}
    return xr.Dataset(data, {"time": ("time", spans[:, stamp], {"bounds": "spans"})})


@pytest.mark.slow
@pytest.mark.parametrize("statistic", FUNCTIONS)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    steps=st.lists(st.sampled_from([1, 2, 3, 6]), min_size=2, max_size=8),
    restart=st.sampled_from([1, 6, 12, 48]),
    hours=st.sampled_from([1, 2, 3, 6, 12, 24]),
    stamp=st.sampled_from([0, 1]),
)
def test_the_right_amounts_or_a_clear_error(statistic, steps, restart, hours, stamp):
    edges = np.cumsum([0, *steps]).tolist()
    spans = [(min(before, (end - 1) // restart * restart), end) for before, end in pairwise(edges)]
    try:
        X, y = io.read(forecast(spans, statistic), observed(hours, statistic, stamp=stamp))
    except ValueError as error:
        assert "cannot be brought" in str(error) or "No forecast is valid" in str(error)
        assert hours > 1 or statistic not in ("sum", "mean")
        return
    lengths = [int(text.partition("h")[0]) for text in np.ravel(X["valid_period"])]
    ends = np.ravel(X["lead_time"]).astype(int)
    truth = [
        FUNCTIONS[statistic](HOURLY[end - n : end]) for end, n in zip(ends, lengths, strict=True)
    ]
    assert_same(np.ravel(X), truth)
    seen = ~np.isnan(np.ravel(y))
    assert_same(np.ravel(y)[seen][None], np.array(truth)[seen][None])
    assert seen[ends % hours == 0].all() or statistic not in ("sum", "mean")


TOTALS = [(0, end) for end in (6, 12, 18, 24)]
AMOUNTS = HOURLY[:24].reshape(4, 6).sum(1)


def test_totals_stay_totals_until_they_meet_observations(tmp_path):
    totals = AMOUNTS.cumsum()
    path = written(
        tmp_path / "a",
        *(message(v, "tp", end=end, start=0) for v, (_, end) in zip(totals, TOTALS, strict=True)),
    )
    X, _ = io.read(path)
    assert_same(X[0, 0, 0].values.ravel(), totals)
    assert_same(sk.products.aggregate(X, "sum", "day"), np.full((12, 1), totals[-1]))
    grid = observed(6, units="m").expand_dims(latitude=LATITUDE, longitude=LONGITUDE % 360)
    with pytest.warns(sk.PostprocessingWarning, match=r"6h sum.*periods-matched"):
        X, y = io.read(path, grid.assign(spans=observed(6)["spans"]))
    assert_same(X[0, 0, 0].values.ravel(), AMOUNTS)
    assert_same(X, y)


def test_a_program_that_takes_its_own_differences_keeps_its_numbers():
    totals, _ = io.read(forecast(TOTALS))
    own = totals - totals.shift(lead_time=1, fill_value=0)
    with pytest.warns(sk.PostprocessingWarning, match="totals-fall"):
        X, y = io.read(own, observed(6))
    assert_same(np.ravel(X), AMOUNTS)
    assert_same(np.ravel(y), AMOUNTS)
    assert sk.metrics.crps_ensemble(io.read_observations(observed(6)), own) == 0


def test_joules_become_watts():
    energy = forecast(TOTALS, units="J m**-2", scale=3600)
    X, y = io.read(energy, observed(1, "mean", "W m-2"))
    assert X.units == "W m-2" and set(X["valid_period"].values) == {"6h mean"}
    assert_same(np.ravel(X), AMOUNTS / 6)
    assert_same(np.ravel(y), AMOUNTS / 6)


def test_another_statistic_is_refused():
    with pytest.raises(ValueError, match="cannot be brought"):
        io.read(forecast(TOTALS), observed(6, "maximum"))


def test_observations_without_a_period_are_taken_by_their_spacing():
    table = observed(3)["tp"].to_series().rename("obs").reset_index()
    with pytest.warns(sk.PostprocessingWarning, match=r"3h sum.*period-assumed"):
        assert_same(np.ravel(io.read(forecast(TOTALS), table)[1]), AMOUNTS)
    table["obs"] = table["obs"].rolling(2).sum()
    assert_same(np.ravel(io.read(forecast(TOTALS), table, obs_period="6h")[1]), AMOUNTS)


def archive(n=40):
    """Rain for each of three days as a long table, and the same as running totals."""
    X, y = simulate("rain", n + 2, 2, 4)
    rows = [
        {
            "issue_time": RUN + pd.Timedelta(days=run),
            "station": f"S{at}",
            "lead_time": 24 * (day + 1),
        }
        | {"variable": "precip", "obs": y[run + day, at]}
        | {f"m{k}": v * (1 + day / 4) for k, v in enumerate(X[run + day, at].round(2))}
        for run, at, day in np.ndindex(n, 2, 3)
    ]
    daily = pd.DataFrame(rows)
    members = daily.filter(regex=r"^m\d")
    return daily, daily.assign(**members.groupby([daily["issue_time"], daily["station"]]).cumsum())


def test_marked_totals_are_the_daily_amounts_and_unmarked_ones_are_named():
    daily, totals = archive()
    X, y = io.read(totals, accumulated=True)
    for found, expected in zip((X, y), io.read(daily), strict=True):
        assert_same(found, expected)
    with pytest.warns(sk.PostprocessingWarning, match="totals-unmarked"):
        io.read(totals)
    with pytest.raises(ValueError, match="no running total"):
        io.read(daily, accumulated=True)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("suffix", ["csv", "nc", "parquet", "xlsx", "zarr"])
def test_files_keep_units_and_periods(tmp_path, suffix):
    X, y = io.read(archive(3)[1].assign(units="mm"), accumulated=True)
    write = {"nc": io.write_netcdf, "zarr": io.write_zarr}.get(suffix, io.write_table)
    write(path := tmp_path / f"a.{suffix}", X, y)
    table = sk.products.quantiles(found := io.read(path)[0], [0.5])
    assert set(table["units"]) == {"mm"} and set(table["valid_period"]) == {"24h sum"}
    assert_same(found, X)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_saved_model_remembers_totals_and_what_the_gauges_cover(tmp_path):
    daily, totals = archive()
    first = daily.query("lead_time == 24")
    halves = [
        first[["station"]].assign(
            time=first["issue_time"] + pd.Timedelta(hours=hours), obs=first["obs"] / 2
        )
        for hours in (12, 24)
    ]
    gauges, totals = pd.concat(halves), totals.drop(columns="obs")
    X, y = io.read(totals, gauges, accumulated=True)
    expected = sk.make_postprocessor("auto", random_state=0).fit_predict(X, y)
    today = X.index[-1]
    past = totals[totals["issue_time"] < today], gauges[gauges["time"] < today]
    sk.save(
        sk.Forecaster(random_state=0).fit(*io.read(*past, accumulated=True)), tmp_path / "model"
    )
    run, _ = io.read(totals[totals["issue_time"] == today], gauges)
    model = sk.load(tmp_path / "model").partial_fit(run, io.read_observations(gauges))
    assert_same(model.predict(run), expected[-1:])

    marked, _ = io.read(totals[totals["issue_time"] == today], accumulated=True)
    fitted = sk.make_postprocessor("auto", random_state=0).fit(X[:-1], y[:-1])
    assert_same(fitted.predict(marked), expected[-1:])


def test_east_african_rain_as_totals_gets_the_forecasts_of_the_amounts(data_dir):
    table = pd.read_csv(data_dir / "ecmwf_eastafrica_precip.csv.gz", parse_dates=["valid_time"])
    table = table[table["station"].isin(table["station"].unique()[:4]) & (table["lead_time"] <= 72)]
    table["run"] = table["valid_time"] - pd.to_timedelta(table["lead_time"], "h")
    table = table.groupby(["run", "station"]).filter(lambda rows: len(rows) == 3)
    table, members = table.sort_values("lead_time"), list(table.columns[5:15])
    table = table[[*table.columns[:5], "run", *members]].dropna(subset=members)
    totals = table.assign(**table.groupby(["run", "station"])[members].cumsum())
    model = sk.make_postprocessor("auto")[0]
    with pytest.warns(sk.PostprocessingWarning):
        found = model.fit_transform(*io.read(totals, accumulated=True)).ppf([0.5, 0.9])
        expected = model.fit_transform(*io.read(table)).ppf([0.5, 0.9])
    assert_same(found, expected, atol=1e-5)


def test_a_daily_gauge_among_others_is_named_and_not_paired():
    daily, _ = archive(12)
    runs = daily.drop(columns="obs").assign(lead_time=daily["lead_time"] / 4)
    hours = {"S0": range(6, 300, 6), "S1": range(6, 300, 24)}
    gauges = pd.DataFrame(
        [(RUN + pd.Timedelta(hours=h), name, 1.0) for name, own in hours.items() for h in own],
        columns=["time", "station", "obs"],
    )
    with pytest.warns(sk.PostprocessingWarning, match=r"S1.*periods-unmatched"):
        _, y = io.read(runs, gauges, accumulated="6h")
    assert y["S1"].isna().all(axis=None) and y["S0"].notna().all(axis=None)
    with pytest.warns(sk.PostprocessingWarning, match="periods-differ"):
        io.read(runs, gauges, obs_period="1h")
    with pytest.raises(ValueError, match="but the variables are precip"):
        io.read(runs, gauges, accumulated="snow")
