"""Ramps, spells, rolling sums, functions, weights and local days, against plain pandas."""

from datetime import time
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import skpostproc as sk
from skpostproc import products

LEADS = list(range(1, 49))


def ensemble(leads=LEADS, start="2024-03-29", m=4):
    levels = {"station": ["A", "B"], "lead_time": leads, "member": range(m)}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    values = np.random.default_rng(0).normal(size=(3, len(columns)))
    return pd.DataFrame(values, pd.date_range(start, periods=3), columns)


def series(X, case=0, station="A"):
    """A row for each valid time, and a column for each scenario."""
    table = X[station].iloc[case].unstack()
    return table.set_axis(X.index[case] + pd.to_timedelta(table.index, "h"))


def longest(flags):
    return max((len(list(run)) for beyond, run in groupby(flags) if beyond), default=0)


@pytest.mark.parametrize(
    ("of", "expected"),
    [
        ("ramp", lambda s: s.diff().abs().max()),
        ("6h sum", lambda s: s.rolling(6).sum().max()),
        ("24h mean", lambda s: s.rolling(24).mean().max()),
        ("spell below -0.5", lambda s: (s < -0.5).apply(longest)),
        ("spell above 0", lambda s: (s > 0).apply(longest)),
        ("time mean", lambda s: ((s + s.shift()) / 2).mean()),
        (np.median, lambda s: s.median()),
        (max, lambda s: s.max()),
        (lambda values: values[-1] - values[0], lambda s: s.iloc[-1] - s.iloc[0]),
    ],
)
def test_a_statistic_of_each_scenario_whatever_the_order_of_the_margins(of, expected):
    X = ensemble()
    found = products.aggregate(X.iloc[:, ::-1], of, "lead_time").sort_index(axis=1)
    for case, station in (0, "A"), (2, "B"):
        own = found.xs((X.index[case], station), level=["issue_time", "station"]).iloc[0]
        np.testing.assert_allclose(own, expected(series(X, case, station)))


def test_the_ramp_of_a_weighted_portfolio():
    X, weights = ensemble(), {"A": 120, "B": 45}
    found = products.aggregate(X, "ramp", ["station", "lead_time"], weights=weights)
    total = 120 * series(X) + 45 * series(X, station="B")
    np.testing.assert_allclose(found.iloc[0], total.diff().abs().max())
    mean = products.aggregate(X, "mean", "station", weights=pd.Series(weights))
    np.testing.assert_allclose(mean.iloc[:48], total / 165)
    only = products.aggregate(X, "sum", "station", weights=weights, where={"station": "B"})
    np.testing.assert_allclose(only.iloc[:48], 45 * series(X, station="B"))


def test_a_station_that_lacks_an_hour_makes_no_false_ramp():
    X = ensemble() / 100 + 50
    X.loc[:, ("B", 7)] = np.nan
    assert products.aggregate(X, "ramp", ["station", "lead_time"]).max(axis=None) < 1


@pytest.mark.parametrize("day_start", [6, "06:00", "6h", time(6), pd.Timedelta("6h")])
def test_local_days_follow_the_clock_over_the_change_to_summer_time(day_start):
    X = ensemble()
    found = products.aggregate(X[1:2], "sum", "day", timezone="Europe/Vienna", day_start=day_start)
    found = found.xs("A", level="station")
    assert found.index.get_level_values("n_values").tolist() == [4, 23, 21]
    hours = series(X, 1)
    np.testing.assert_allclose(found.iloc[1], hours["2024-03-30 05:00":"2024-03-31 03:00"].sum())


def test_uneven_leads_are_offered_a_mean_over_time():
    X = ensemble([1, 2, 3, 6, 12])
    with pytest.warns(sk.PostprocessingWarning, match="time mean"):
        products.aggregate(X, "mean", "lead_time")
    hourly = series(X).resample("h").interpolate()
    found = products.aggregate(X, "time mean", "lead_time").iloc[0]
    np.testing.assert_allclose(found, ((hourly + hourly.shift()) / 2).mean())


def test_the_table_names_the_aggregate_and_its_units():
    table = products.quantiles(ensemble(), 0.5, of="spell below 0", over="day", day_start=6)
    assert set(table["aggregate"]) == {"spell below 0 over day from 06:00"}
    assert set(table["units"]) == {"h"}


def test_a_scenario_with_a_gap_has_no_aggregate():
    X = ensemble()
    X.iloc[0, 5] = np.nan
    for of in "ramp", "spell above 0", "6h sum", "time mean", np.median:
        found = products.aggregate(X, of, "lead_time").iloc[0]
        assert found.isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize("of", ["ramp", "mean", np.std])
def test_chunked_scenarios_give_the_same(of):
    X = ensemble()
    coords = {"time": X.index, "station": ["A", "B"], "lead_time": LEADS, "member": range(4)}
    lazy = xr.DataArray(X.to_numpy().reshape(3, 2, 48, 4), coords).chunk(station=1, lead_time=20)
    options = {"of": of, "over": ["station", "day"], "weights": {"A": 1, "B": 3}}
    np.testing.assert_allclose(
        products.aggregate(lazy, **options), products.aggregate(X, **options)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"of": "ramp", "over": "station"}, "runs along time"),
        ({"of": "spell", "over": "day"}, "spell below 0"),
        ({"of": "sum", "over": "day", "timezone": "Mars/Olympus"}, "no time zone"),
        ({"of": "sum", "over": "day", "day_start": "morning"}, "time of day"),
        ({"of": "sum", "over": "station", "day_start": 6}, "aggregate over 'day'"),
        ({"of": "sum", "over": "station", "weights": {"A": 1}}, "no number for B"),
        ({"of": "sum", "over": "station", "weights": {"A": 1, "C": 2}}, "names 'C'"),
        ({"of": np.cumsum, "over": "day"}, "one number"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        products.aggregate(ensemble(), **options)


@pytest.mark.parametrize("leads", [[6, 48], [6, 18, 24], [1, 7, 8, 9], [6]])
def test_no_spell_is_longer_than_the_forecast(leads):
    found = products.aggregate(ensemble(leads), "spell above -99", "lead_time")
    assert (found == leads[-1]).all(axis=None)


@pytest.mark.parametrize(("of", "leads"), [("ramp", [6]), ("48h sum", LEADS[:30])])
def test_an_aggregate_that_the_leads_cannot_hold_is_named(of, leads):
    with pytest.warns(sk.PostprocessingWarning, match="aggregates-too-short"):
        assert products.aggregate(ensemble(leads), of, "lead_time").isna().all(axis=None)
