import gzip
import io
import linecache
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import skpostproc as sk
from skpostproc.io import from_long, read_table


def table(days=range(11, 15), leads=(24, 48)):
    rows = [
        (pd.Timestamp(2024, 1, day), station, lead, day + at / 4, day + lead / 32, -at - day / 8)
        for day in days
        for at, station in enumerate(["007", "Zürich"])
        for lead in leads
    ]
    return pd.DataFrame(rows, columns=["valid_time", "station", "lead_time", "obs", "m1", "m2"])


def csv(frame=None, **options):
    return (table() if frame is None else frame).to_csv(**{"index": False} | options)


def binary(frame, method, **options):
    getattr(frame, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def with_times(times):
    return csv(table().assign(valid_time=times(table()["valid_time"].dt)))


def issued(frame):
    return frame.assign(valid_time=frame["valid_time"] - pd.to_timedelta(frame["lead_time"], "h"))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "table", **options)

    return read


def test_clean_table(read):
    with warnings.catch_warnings(action="error"):
        X, y = read(csv())
    assert X.columns.names == ["station", "lead_time", "member"] and X.shape == (5, 8)
    assert X.loc["2024-01-10", ("007", 48, "m1")] == 13.5
    assert y.loc["2024-01-10", ("Zürich", 24)] == 11.25
    assert np.isnan(y.loc["2024-01-09", ("007", 24)])


IN_ROWS = table().melt(list(table())[:4], var_name="member")
FORMS = {
    "bom": csv().encode("utf-8-sig"),
    **{code: csv().encode(code) for code in ("utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": csv(lineterminator="\r\n"),
    "cr": csv(lineterminator="\r"),
    "tsv": csv(sep="\t"),
    "spaces": csv(sep=" ").replace(" ", "   "),
    "decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "separator hint": "sep=;\n" + csv(sep=";"),
    "gzip": gzip.compress(csv().encode(), mtime=0),
    "parquet": binary(table(), "to_parquet"),
    "parquet with an index": binary(table().set_index(["valid_time", "station"]), "to_parquet"),
    "xlsx": binary(table(), "to_excel", startrow=3, startcol=1),
    "case and spaces": csv()
    .replace("valid_time", "Valid Time")
    .replace("obs", "OBS")
    .replace(",", " , "),
    "a label in another case": csv().replace("Zürich", "ZÜRICH", 1),
    "titles": 'Forecasts "for the run, by date\nDate,2024-01-31,,\n\n' + csv(),
    "empty rows": csv().replace("\n", "\n\n,,,,,\n  \n", 3),
    "trailing commas": csv().replace("\n", ",,\n"),
    "repeated header": csv(table()[:6]) + csv(table()[6:]),
    "any order": csv(table().sample(frac=1, random_state=0).iloc[:, [4, 3, 5, 1, 0, 2]]),
    "identical duplicates": csv(pd.concat([table(), table()[:3]])),
    "row index": csv(index=True),
    "row numbers from R": csv(table().set_axis(range(1, 17)), index=True, index_label=False),
    "metadata": csv(
        table().assign(lat=52.1, Altitude=3, ens_mean=1.5, population=range(16), note="x")
    ),
    "quantiles and lags": csv(
        table().assign(q10=1.5, q90=2.5, obs_lag1=3.5, obs_lag2=4.5, t_mean=2)
    ),
    "statistics in rows": csv(pd.concat([IN_ROWS, IN_ROWS[:16].assign(member="spread")])),
    "lost leading zeros": csv().replace("007", "7", 2),
    "members in rows": csv(IN_ROWS.sample(frac=1, random_state=0)),
    "issue times": csv(issued(table()).rename(columns={"valid_time": "init"})),
    "a date that is valid": csv().replace("valid_time", "date"),
    "a date of issue": csv(issued(table())).replace("valid_time", "date"),
    "both times": csv(table().assign(run=issued(table())["valid_time"]).drop(columns="lead_time")),
    "lead in days": csv(table().eval("lead_time = lead_time / 24")).replace(
        "lead_time", "lead (days)"
    ),
    "lead as a span": csv(table().assign(lead_time=pd.to_timedelta(table()["lead_time"], "h"))),
    "time zone": with_times(lambda t: t.tz_localize("UTC").dt.tz_convert("America/Denver")),
    "day numbers": with_times(lambda t: t.day + 45291),
    **{
        f: with_times(lambda t, f=f: t.strftime(f))
        for f in (
            *("%d/%m/%Y", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M", "%Y/%m/%d", "%Y%m%d", "%Y%m%d%H"),
            *("%d %b %Y", "%B %d, %Y", "%Y-%m-%dT%H:%MZ", "%Y-%m-%d %H:%M UTC"),
        )
    },
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_clean_result(read, form):
    for found, expected in zip(read(FORMS[form]), read(csv()), strict=True):
        assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "clock",
    [{"time": "06:00"}, {"time": 600}, {"hour": 6}, {"HH": "06"}, {"valid_time": "6:00:00"}],
)
def test_date_and_clock_in_two_columns(read, clock):
    X, _ = read(csv(table().rename(columns={"valid_time": "valid_date"}).assign(**clock)))
    assert X.index[0] == pd.Timestamp("2024-01-09 06:00") and X.shape == (5, 8)


@pytest.mark.parametrize(
    ("columns", "members"),
    [
        (["ens", "ens.1", "ens.2"], 3),
        (["Member (1)", "Member (2)"], 2),
        (["p0", "p5", "q0.1", "q0.9", "e0", "e1"], 2),
        (["ifs", "gfs", "avg", "stdev", "obs_yesterday"], 2),
    ],
)
def test_which_columns_are_members(columns, members):
    values = {name: table()["obs"] + at / 8 for at, name in enumerate(columns)}
    X, _ = from_long(table().drop(columns=["m1", "m2"]).assign(**values))
    assert len(X.columns.unique("member")) == members


@pytest.mark.parametrize(
    ("name", "value"), [("lead_day", 1.5), ("lead_minutes", 2160), ("ahead", 36)]
)
def test_a_unit_in_the_name_of_the_lead_time(name, value):
    frame = table(leads=[24]).drop(columns="lead_time").assign(**{name: value})
    assert from_long(frame, lead_time=name)[1].columns[0] == ("007", 36)


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "-9999", "-999.0", "9.96921e36", "9999"])
def test_missing_and_fill_values(read, cell):
    with warnings.catch_warnings(record=True, action="always") as caught:
        X, y = read(csv().replace("11.0,11.75", f"{cell},{cell}"))
    assert np.isnan(X.loc["2024-01-10"].iloc[0]) and np.isnan(y.loc["2024-01-10"].iloc[0])
    assert ["fill values" in str(w.message) for w in caught] == [True] * ("9" in cell)


@pytest.mark.parametrize("code", [32767, 65535, 2147483647, -32768, -2147483647, -2147483648])
def test_the_end_of_a_range_of_integers_is_missing(read, code):
    frame = table()
    frame.loc[0, ["obs", "m1"]] = code
    with pytest.warns(sk.PostprocessingWarning, match="fill values"):
        X, y = read(csv(frame))
    frame.loc[0, ["obs", "m1"]] = np.nan
    for found, expected in zip((X, y), read(csv(frame)), strict=True):
        assert_frame_equal(found, expected)


def test_a_large_river_may_carry_65535(read):
    flow = table().assign(obs=65535, m1=np.linspace(50000, 70000, 16), m2=60000.5)
    assert read(csv(flow))[1].max(axis=None) == 65535


def test_a_plausible_value_is_no_fill_value(read):
    pressure = table().assign(obs=999, m1=np.linspace(990, 1020, 16), m2=1001.5)
    assert read(csv(pressure))[1].max(axis=None) == 999
    assert read(csv(pressure), na_values=[999])[1].isna().all(axis=None)


def test_fill_values_in_arrays_are_noticed():
    X, y = sk.datasets.make_ensemble(40, as_frame=False)
    y[3, 0] = -9999
    with pytest.warns(sk.PostprocessingWarning, match="fill-values-used"):
        sk.EMOSRegressor().fit(X, y)


NAMED = (
    table()
    .rename(columns={"m1": "gfs", "m2": "ifs"})
    .assign(ifs=lambda t: t.gfs + 0.5, icon=lambda t: t.gfs - 0.25)
)
REFUSED = {
    "empty": "",
    "no rows": csv(table()[:0]),
    "No header": csv(header=False),
    "give its encoding": csv().encode().replace(b"007", b"\x8107", 1),
    "with the decimal mark ','": csv(NAMED.astype({"icon": str}), sep=";", decimal=","),
    "'t1', 't2' are unlike": csv(table().assign(m3=0.5, t1=280.5, t2=281.5)),
    "could stand for decimals": csv(table().assign(obs=998, m1="1.013", m2="1.002"), sep=";"),
    "call it init_hour": csv(table().assign(init="2024-01-01", hour=6).drop(columns="lead_time")),
    "binary": b"\x00\x01" + csv().encode() * 9,
    "cut short": gzip.compress(csv().encode(), mtime=0)[:-20],
    "Line 17 has 5 fields": csv().rpartition(",")[0],
    "'11,75x' in column 'm1', line 2": csv().replace("11.75", '"11,75x"', 1),
    "not a finite number": csv().replace("11.75", "inf", 1),
    "line 18 is not a date": csv() + "Later,x,24,1,2,3\n",
    "several meanings": with_times(lambda t: t.strftime("%Y-%m-%d %H:%M IST")),
    "has no time zone": csv().replace("2024-01-11", "2024-01-11T00:00+01:00"),
    "ambiguous.*date_format": csv(table(range(1, 5)), date_format="%d/%m/%Y"),
    "issue time or the valid time": csv(table(leads=[24])).replace("valid_time", "date"),
    "decimals or thousands": csv(table().assign(obs="1,234", m1="1,250", m2="2,500")),
    r"conflict(.|\n)*line 2: .*11.75(.|\n)*line 18: .*99.0": csv(
        pd.concat([table(), table()[:1].assign(m1=99.0)])
    ),
    "conflict": csv(IN_ROWS.assign(obs=range(32))),
    "same column twice": csv().replace("m2", "m1"),
    "no lead time": csv().replace(",48,", ",-48,"),
    "not the lead time": csv(table().assign(init="2024-01-01")),
    "is no label": csv().replace("007", "", 1),
    "'pressure' are unlike": csv(NAMED.assign(pressure=np.linspace(990, 1020, 16))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_doubtful_files_are_refused(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_a_file_in_two_encodings_shows_its_garbled_words(read):
    with pytest.warns(sk.PostprocessingWarning, match="ZÃ¼rich.*give encoding"):
        read(csv().encode().replace(b"007", b"\xe907", 1))


def test_labels_in_bytes_are_utf_8(read):
    rows = table().replace({"station": {"007": "_Q"}})
    in_bytes = rows.assign(station=rows["station"].map(str.encode))
    assert_frame_equal(read(binary(in_bytes, "to_parquet"))[0], from_long(rows)[0])


def test_arguments_settle_doubts(read):
    expected = from_long(table(range(1, 5), [24]))[0]
    odd = table(range(1, 5), [24]).drop(columns="lead_time").set_axis([*"abcde"], axis=1)
    names = {"valid_time": "a", "station": "b", "obs": "c", "members": ["d", "e"]}
    text = csv(odd, date_format="%d/%m/%Y").encode("cp850")
    X, _ = read(text, date_format="%d/%m/%Y", lead_time=24, encoding="cp850", **names)
    assert_frame_equal(X.rename(columns={"d": "m1", "e": "m2"}), expected)
    with pytest.warns(sk.PostprocessingWarning, match="without a lead time"):
        from_long(odd, **names)


def test_descriptive_columns_are_no_members_among_named_ones(read):
    extra = NAMED.assign(counter=range(16), coast_km=NAMED["station"].map(len), latitude=range(16))
    assert list(read(csv(extra))[0].columns.unique("member")) == ["gfs", "ifs", "icon"]


@pytest.mark.slow
def test_limits(read):
    times = pd.date_range("2000-01-01", periods=40_000, freq="h")
    sparse = pd.DataFrame({"valid_time": times, "station": range(40_000), "m1": 1, "m2": 2})
    with pytest.raises(ValueError, match="40,000 times, 40,000 margins.*memory"):
        from_long(sparse)
    with pytest.raises(ValueError, match="expands to more than"):
        read(gzip.compress(bytes(2**20)) * 2000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**26 + 1))
    with pytest.raises(ValueError, match="expands to more than"):
        read(buffer.getvalue())


SPLINTERS = [*',;\t\n\r"\0-+.:/eE_ ', "NA", "9" * 30, "2024", "obs", "date", "member", "é", "٣"]


@pytest.mark.slow
@settings(max_examples=400)
@given(
    form=st.sampled_from(list(FORMS)),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 12),
            st.binary(max_size=3) | st.sampled_from(SPLINTERS).map(str.encode),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_fuzzed_files_give_results_or_our_own_errors(tmp_path_factory, form, edits):
    content = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
    for place, length, new in edits:
        at = int(place**2 * len(content))
        content[at : at + length] = new
    path = tmp_path_factory.getbasetemp() / "fuzzed"
    path.write_bytes(content)
    try:
        X, y = read_table(path)
    except ValueError as error:
        origin = error.__context__.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        source = linecache.getline(origin.tb_frame.f_code.co_filename, origin.tb_lineno)
        assert origin.tb_frame.f_globals["__name__"].startswith("skpostproc") and "raise" in source
    else:
        assert X.index.equals(y.index) and not np.isinf(X).any(axis=None)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("knmi_keps_t2m.csv.gz", (404, 192, 11)),
        ("ecmwf_frankfurt_precip.csv.gz", (3645, 5, 52)),
        ("gefs_innsbruck_rainibk.csv.gz", (4971, 1, 11)),
        ("tigge_toulouse_t2m.csv.gz", (731, 1, 122)),
        ("icon_berlin_wind_t2m.csv", (77, 10, 40)),
        ("uwme_ensbmatest.csv", (33, 6, 8)),
        ("cobase_mock/Mock_data.csv", (300, 3, 10)),
        ("files/file1_ens.txt", (3, 6, 3)),
    ],
)
def test_real_tables_against_an_independent_read(data_dir, name, shape):
    X, y = read_table(data_dir / name)
    if name.endswith("txt"):
        rows = pd.read_csv(data_dir / name, sep=r"\s+", na_values=-999, dtype={"date": str})
        rows = rows.rename(columns={"location": "station", "leadtime": "lead_time"})
        time = pd.to_datetime(rows["date"])
    else:
        rows = pd.read_csv(data_dir / name, engine="pyarrow")  # exact in every version
        if "runtime" in rows:
            rows = rows.rename(columns={"validTime": "valid_time"}).assign(lead_time=24)
        time = pd.to_datetime(rows["valid_time"]) - pd.to_timedelta(rows.get("lead_time", 0), "h")
    members = list(X.columns.unique("member"))
    assert (*y.shape, len(members)) == shape
    labels = pd.MultiIndex.from_frame(rows.astype({"station": str})[y.columns.names])
    at = X.index.get_indexer(time), y.columns.get_indexer(labels)
    np.testing.assert_array_equal(X.to_numpy().reshape(shape)[at], rows[members])
    np.testing.assert_array_equal(y.to_numpy()[at], rows["obs"])
    assert y.count().sum() == rows["obs"].count()
