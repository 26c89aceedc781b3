"""The tables of particular services, and ways of writing times and forecasts."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import skpostproc as sk
from skpostproc.io import from_long, read, read_observations, read_table

PLAIN = pd.DataFrame(
    {
        "valid_time": pd.to_datetime(["2024-01-15 06:00", "2024-07-15 06:00"]).repeat(2),
        "station": ["007", "B"] * 2,
        "lead_time": 168,
        "obs": [1.0, 2.0, 3.0, 4.0],
        "m1": [1.5, 2.5, 3.5, 4.5],
        "m2": [0.5, 2.0, 4.0, 5.0],
    }
)
TIMES = PLAIN["valid_time"].dt
VIENNA = TIMES.tz_localize("UTC").dt.tz_convert("Europe/Vienna").dt
UNDATED = PLAIN.drop(columns="valid_time")
ISSUED = PLAIN.assign(init=PLAIN["valid_time"] - pd.Timedelta(days=7))


def csv(frame):
    return frame.to_csv(index=False)


def lead(name, value, frame=PLAIN):
    return csv(frame.drop(columns="lead_time").assign(**{name: value}))


def local(pattern, name="valid_time"):
    return csv(UNDATED.assign(**{name: VIENNA.strftime(pattern)}))


def members(X):
    """The members (n, d, m) of a frame."""
    names = [name for name in X.columns.unique("member") if not str(name).startswith("predictor:")]
    return X.loc[:, X.columns.isin(names, "member")].to_numpy().reshape(len(X), -1, len(names))


def predictors(X):
    """The first value of each predictor."""
    labels = (name for name in X.columns.unique("member") if str(name).startswith("predictor:"))
    return {
        name.partition(":")[2]: X.xs(name, axis=1, level="member").iloc[0, 0] for name in labels
    }


@pytest.fixture
def file(tmp_path):
    def file(text, name="table"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


PARTS = {"year": TIMES.year, "month": TIMES.month, "day": TIMES.day, "hour": TIMES.hour}
SAME = {
    "split dates": (csv(UNDATED.assign(**PARTS)), {"valid_time": "date"}),
    "split valid dates": (csv(UNDATED.assign(**{f"valid_{k}": v for k, v in PARTS.items()})), {}),
    "split dates and a clock": (
        csv(UNDATED.assign(YYYY=TIMES.year, MM=TIMES.month, DD=TIMES.day, HH="06:00")),
        {"valid_time": "date"},
    ),
    "parts beside the time": (csv(PLAIN.assign(**PARTS)), {}),
    "abbreviations": (local("%Y-%m-%d %H:%M %Z"), {}),
    "regions": (local("%Y-%m-%d %H:%M Europe/Vienna"), {}),
    "offsets and regions": (local("%Y-%m-%dT%H:%M%z[Europe/Vienna]"), {}),
    "a zone in the header": (local("%Y-%m-%d %H:%M", "valid_time (Europe/Vienna)"), {}),
    "a zone as an argument": (local("%Y-%m-%d %H:%M"), {"timezone": "Europe/Vienna"}),
    "a zone and a clock": (
        csv(UNDATED.assign(valid_date=VIENNA.date, hour=VIENNA.hour)),
        {"timezone": "Europe/Vienna"},
    ),
    "weeks": (lead("lead (weeks)", 1), {}),
    "weeks in the name": (lead("lead_weeks", 1), {}),
    "weeks in the cell": (lead("lead", "1 week"), {}),
    "milliseconds": (lead("lead (milliseconds)", 168 * 3_600_000), {}),
    "weeks that the times show": (lead("horizon", 1, ISSUED), {}),
    "a row of units": (lead("lead", 7).replace("\n", "\nUTC,,K,K,K,days\n", 1), {}),
    "a row without units": (csv(PLAIN).replace("\n", "\n,,-,-,-,-\n", 1), {}),
    "split dates and a time": (
        csv(UNDATED.assign(year=TIMES.year, month=TIMES.month, day=TIMES.day, time="06:00")),
        {"valid_time": "date"},
    ),
    "totals": (csv(PLAIN) + "Total,,,10,12,11.5\n,Mean,,2.5,3,2.9\n", {}),
}


@pytest.mark.parametrize("form", SAME)
def test_other_ways_to_write_the_same_table(file, form):
    text, options = SAME[form]
    for found, expected in zip(read_table(file(text), **options), from_long(PLAIN), strict=True):
        assert_frame_equal(found, expected)


REFUSED = {
    "'months', which is no fixed span": lead("lead (months)", 1),
    "'P1M' in column 'lead'": lead("lead", "P1M"),
    "not the lead time": lead("lead (days)", 1, ISSUED),
    "no day of its month": csv(UNDATED.assign(year=2023, month=2, day=29)),
    "'13' in column 'month', line 2 is no month": csv(UNDATED.assign(year=2023, month=13, day=1)),
    "comes twice": csv(UNDATED.assign(valid_time="2024-10-27 02:30 Europe/Vienna")),
    "'Europe/Atlantis' is unknown": local("%Y-%m-%d %H:%M Europe/Atlantis"),
    "several units": csv(PLAIN.assign(units=["K", "K", "K", "degC"])),
    "negative standard deviation": csv(PLAIN.iloc[:, :4].assign(mean=1, sd=-1)),
    "several means": csv(PLAIN.iloc[:, :4].assign(t_mean=1, t_sd=1, u_mean=2, u_sd=1)),
    "like a flag": csv(PLAIN.iloc[:, :3].assign(member=1, value=1, oxygen=PLAIN["m1"])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_in_doubt_is_refused(file, message):
    with pytest.raises(ValueError, match=message):
        read_table(file(REFUSED[message]))


def test_skipped_rows_are_named(file):
    with pytest.warns(sk.PostprocessingWarning, match="totals in line 6, totals in line 7"):
        read_table(file(SAME["totals"][0]))


def test_months_between_two_times_are_their_real_span():
    runs = {"init": "2024-01-01", "valid": ["2024-02-01", "2024-03-01"], "lead (months)": [1, 2]}
    X, _ = from_long(pd.DataFrame(runs).assign(m1=1.0, m2=2.0))
    assert list(X.columns.unique("lead_time")) == [31 * 24, 60 * 24]


@pytest.mark.parametrize("names", [("mean", "sd"), ("ens_mean", "ens_spread"), ("mu", "sigma")])
def test_mean_and_standard_deviation(names):
    moments = dict(zip(names, (PLAIN["m1"], PLAIN["m2"]), strict=True))
    X, y = from_long(PLAIN.iloc[:, :4].assign(**moments))
    np.testing.assert_allclose(members(X).mean(-1).ravel(), PLAIN["m1"])
    np.testing.assert_allclose(members(X).std(-1, ddof=1).ravel(), PLAIN["m2"])
    assert not predictors(X) and list(y.to_numpy().ravel()) == [1, 2, 3, 4]


def test_the_columns_beside_one_forecast_are_predictors():
    table = PLAIN.iloc[:, :4].assign(t_mean=PLAIN["m1"], t_sd=1.0, u_mean=7.0, u_sd=2.0)
    for X, _ in from_long(table, mean="t_mean"), from_long(table.assign(variable="t")):
        np.testing.assert_allclose(members(X).std(-1, ddof=1), 1)
        assert predictors(X) == {"u_mean": 7, "u_sd": 2}
    X, _ = from_long(PLAIN.iloc[:, :4].assign(HRES=PLAIN["m1"], zenith=80.0), value="HRES")
    assert members(X).shape == (2, 2, 1) and list(predictors(X)) == ["zenith"]


HEFS = """GMT,CREC1,CREC1,CREC1,FTDC1,FTDC1,FTDC1
,QINE,QINE,QINE,QINE,QINE,QINE
2024-01-01 12:00:00,1.1,1.2,1.3,4.1,4.2,4.3
2024-01-01 13:00:00,2.1,2.2,2.3,5.1,5.2,5.3
"""


def test_hefs(file):
    named = read_table(file(HEFS, "2024010112_hefs_csv_hourly.csv"))[0]
    assert list(named.loc["2024-01-01 12:00", ("FTDC1", "QINE", 1)]) == [5.1, 5.2, 5.3]
    assert_frame_equal(read_table(file(HEFS), issue_time="2024-01-01T12:00")[0], named)
    with pytest.warns(sk.PostprocessingWarning, match="no-lead-time"):
        assert read_table(file(HEFS))[0].shape == (2, 6)


OPEN_METEO = """latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation
52.5,13.4,38.0,3600,Europe/Berlin,GMT+1

time,temperature_2m (°C),temperature_2m_member01 (°C),temperature_2m_member02 (°C){}
2024-01-01T01:00,1.0,1.1,1.2{}
2024-01-01T02:00,2.0,2.1,2.2{}
"""


def test_open_meteo(file):
    X, _ = read(file(OPEN_METEO.format("", "", "")), issue_time="2024-01-01")
    assert list(X.loc["2024-01-01", 1]) == [2.0, 2.1, 2.2] and X.attrs == {"units": "°C"}
    rain = ",rain (mm),rain_member01 (mm),rain_member02 (mm)"
    X, _ = read(file(OPEN_METEO.format(rain, ",0,0,0", ",3,4,5")))
    assert list(X.loc["2024-01-01 01:00", "rain"]) == [3, 4, 5]
    assert X.attrs == {"units": {"rain": "mm", "temperature_2m": "°C"}}


def test_hubverse():
    rows = {"origin_date": "2024-01-06", "horizon": 2, "target": "wk inc flu", "location": "01"}
    kinds = {"output_type": ["sample", "sample", "quantile"], "output_type_id": ["a", "b", "0.5"]}
    table = pd.DataFrame(rows | kinds).assign(value=[3, 4, 9])
    assert list(from_long(table)[0].loc["2024-01-06", ("01", "wk inc flu", 336)]) == [3, 4]
    with pytest.raises(ValueError, match="no unit of its own"):
        from_long(table.assign(target="flu"))
    with pytest.raises(ValueError, match="output_type is quantile"):
        from_long(table[2:])


def test_a_flag_is_no_forecast():
    table = pd.DataFrame({"time": "2021-02-01", "ensemble": [1, 2], "siteID": "A", "forecast": 1})
    X, _ = from_long(table.assign(oxygen=[9.5, 9.6], temperature=[14.0, 15.0], obs_flag=2))
    assert X["A"].iloc[0].to_dict() == {
        ("oxygen", 1): 9.5,
        ("oxygen", 2): 9.6,
        ("temperature", 1): 14,
        ("temperature", 2): 15,
    }


def test_verif_with_units_and_one_forecast(file):
    text = "# variable: T\n# units: $^o$C\ndate leadtime location obs fcst\n20120101 6 3 5 7\n"
    X, y = read_table(file(text))
    assert X.loc["2012-01-01"].tolist() == [7] and y.attrs == {"units": "°C"}


def test_harp(tmp_path):
    run = {"SID": 1001, "fcdate": 1550361600, "leadtime": 3.0, "validdate": 1550372400}
    run |= {"parameter": "T2m", "units": "K", "a_mbr000": [270.0], "a_mbr001": 271.0}
    seen = {"validdate": [1550372400], "SID": 1001, "lat": 70.9, "S10m": 4.0, "T2m": -2.0}
    units = {"parameter": ["S10m", "T2m"], "units": ["m/s", "degC"]}
    for name, tables in {"fc": {"FC": run}, "obs": {"SYNOP": seen, "SYNOP_params": units}}.items():
        with closing(sqlite3.connect(tmp_path / name)) as database:
            for title, columns in tables.items():
                pd.DataFrame(columns).to_sql(title, database, index=False)
    X, y = read(tmp_path / "fc", tmp_path / "obs")
    assert list(X.loc["2019-02-17", ("1001", "T2m", 3)]) == [270, 271]
    assert y.iloc[0, 0] == pytest.approx(271.15)
    assert list(read_observations(tmp_path / "obs")) == [("1001", "S10m"), ("1001", "T2m")]


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("files/harp", (1, 5745, 10), ("1001", "T2m", 0, "MEPS_prod_mbr000", 268.1937)),
        ("files/hubverse", (4, 4, 100), ("01", "wk inc flu hosp", 0, 1, 146)),
        ("files/neon4cast", (7, 4, 2000), ("BARC", "oxygen", 1, 9.633751766718538)),
    ],
)
def test_real_layouts(data_dir, name, shape, first):
    X, _ = read(data_dir / name)
    assert members(X).shape == shape and X[first[:-1]].iloc[0] == first[-1]
