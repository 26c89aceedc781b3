"""Station reports as they come."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same

import skpostproc as sk
from skpostproc import io

NOON = pd.Timestamp("2024-03-05 12:00")
RUN = pd.DataFrame({"issue_time": "2024-03-05", "lead_time": [12, 13], "station": "A", "m1": 1.0})


def reports(*minutes, **columns):
    times = NOON + pd.to_timedelta(minutes, "min")
    return pd.DataFrame({"time": times, "station": "A", "obs": np.arange(len(times)), **columns})


def joined(observations, **roles):
    return io.read(RUN, observations, **roles)[1].to_numpy()[0]


def test_a_tolerance_is_named_and_joins_the_nearest():
    with pytest.raises(ValueError, match="minute 59.*tolerance"):
        joined(reports(-1, 59))
    assert_same(joined(reports(-9, -1, 5, 45), tolerance="10min"), [1, np.nan])
    gap = reports(-9, -1, 59).assign(obs=[7, np.nan, 8])
    assert_same(joined(gap, tolerance="10min"), [7, 8])
    with pytest.warns(sk.PostprocessingWarning, match="observations-between"):
        assert_same(joined(reports(0, 15, 30, 45, 60)), [0, 4])


@pytest.mark.parametrize("zone", ["EST", "America/New_York", "-05:00", "-5"])
def test_a_zone_in_a_column(zone):
    assert_same(joined(reports(-300, -240, tz_cd=zone)), [0, 1])


def test_a_zone_with_several_meanings_is_named():
    with pytest.warns(sk.PostprocessingWarning, match=r"tz_cd.*zone-column-ignored"):
        joined(reports(0, 60, tz_cd="CST"))


@pytest.mark.parametrize("clock", [["12:00", "13:00"], [12, 13], ["1200", "1300"]])
def test_a_date_and_a_clock_in_columns_that_the_forecasts_lack(clock, tmp_path):
    table = pd.DataFrame({"Tag": "05.03.2024", "Uhr": clock, "Ort": "A", "obs": [3, 4]})
    table.to_csv(path := tmp_path / "reports.csv", index=False)
    assert_same(joined(path, valid_time=["Tag", "Uhr"], station="Ort"), [3, 4])
    with pytest.raises(ValueError, match="Orte"):
        joined(path, valid_time=["Tag", "Uhr"], station="Orte")


@pytest.mark.parametrize("quality", [{"flag": ["good"]}, ("flag", "good"), "flag=good,fair"])
def test_flags_are_named_and_can_be_used(quality):
    flagged = reports(0, 60, flag=["good", "bad"])
    with pytest.warns(sk.PostprocessingWarning, match="flags-ignored"):
        assert_same(joined(flagged), [0, 1])
    with pytest.warns(sk.PostprocessingWarning, match="observations-flagged"):
        assert_same(joined(flagged, quality=quality), [0, np.nan])


@pytest.mark.parametrize(("variable", "code"), [("rain", -1), ("wind_direction", 990), ("rh", 255)])
def test_a_code_outside_the_range_is_named_wherever_it_is_used(variable, code):
    X, y = sk.datasets.make_ensemble(20, 1, random_state=0)
    X, y = (pd.concat({variable: own.abs()}, axis=1, names=["variable"]) for own in (X, y))
    y.iloc[3] = code
    for use in (
        io.read,
        sk.EMOSRegressor().fit,
        sk.verify,
        lambda X, y: sk.metrics.crps_ensemble(y, X),
    ):
        with pytest.warns(sk.PostprocessingWarning, match=f"{code}.*impossible-observations"):
            use(X, y)


def test_units_in_a_column_are_converted():
    pytest.importorskip("pint")
    with pytest.warns(sk.PostprocessingWarning, match="units-converted"):
        y = io.read(RUN.assign(measurement_unit="CMS"), reports(0, 60, measurement_unit="CFS"))[1]
    assert_same(y, [[0, 0.3048**3]])


@pytest.mark.parametrize(
    ("given", "wanted", "value"),
    [
        ("m of water equivalent", "mm", 1000),
        ("(0 - 1)", "%", 100),
        ("okta", "%", 12.5),
        ("0.1 mm", "kg m**-2", 0.1),
        ("MM", "m", 0.001),
        ("ms⁻¹", "km/h", 3.6),
        ("℃", "K", 274.15),
        ("m3 m-3", "kg m-3", 1000),
    ],
)
@pytest.mark.filterwarnings("ignore:(?s).*units-converted")
def test_spellings_of_units(given, wanted, value):
    pytest.importorskip("pint")
    y = io.read(RUN.assign(units=wanted), reports(0, 60, units=given))[1]
    assert y.iloc[0, 1] == pytest.approx(value)


def test_air_is_no_water():
    pytest.importorskip("pint")
    with pytest.raises(ValueError, match="different things"):
        io.read(RUN.assign(units="kg kg**-1"), reports(0, 60, units="ug/m3"))


@pytest.mark.parametrize(("name", "encoding"), [("Łódź", "cp1250"), ("Москва", "cp1251")])
def test_another_code_page_is_named(name, encoding, tmp_path):
    reports(0).assign(station=name).to_csv(
        path := tmp_path / "a.csv", index=False, encoding=encoding
    )
    with pytest.warns(sk.PostprocessingWarning, match="give encoding"):
        io.read_observations(path)
    assert list(io.read_observations(path, encoding=encoding)) == [name]


@pytest.mark.filterwarnings("ignore")
def test_published_reports(data_dir):
    files = data_dir / "files"
    knmi = io.read_observations(files / "gauges/knmi_hourly.txt", valid_time=["YYYYMMDD", "HH"])
    assert knmi.loc["2000-01-01 01:00", "260"][["T", "N", "Y"]].tolist() == [49, 8, 0]
    dwd = io.read_observations(
        files / "gauges/dwd_current.csv", valid_time=["Datum", "Uhrzeit (UTC)"]
    )
    assert dwd.loc["2020-04-06 08:00", "Temperatur (2m)"] == -3.1
    run = RUN.assign(issue_time="2012-09-01", lead_time=[24, 48], station="02177000")
    assert_same(io.read(run, files / "gauges/usgs_rdb.txt", station="site_no")[1], [[213, 409]])
    roles = {"issue_time": "start_date", "valid_time": "value_date", "member": "ensemblemember_id"}
    X, y = io.read(*sorted((files / "wres").glob("*.csv"))[::-1], **roles)
    assert sk.verify(X, y)["overall"]["bias"].item() == pytest.approx(1.43, abs=0.01)
    hub = next((files / "hubverse").glob("*.csv"))
    assert io.read_table(hub, issue_time="reference_date", member="output_type_id")[0].shape == (
        4,
        400,
    )
