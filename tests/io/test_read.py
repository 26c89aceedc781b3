"""``io.read``: any mix of sources gives the same ensemble and observations."""

import gzip
import linecache
import warnings
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import skpostproc as sk
from skpostproc.cli._arguments import parser
from skpostproc.cli._inputs import load, load_observations
from skpostproc.io import align, from_long, read, read_observations, write_netcdf

STATIONS = ["06260", "06270"]
RUNS = pd.DataFrame(
    [
        (pd.Timestamp(2024, 1, day), station, lead, day + at / 2 + lead / 96, day - at - lead / 96)
        for day in (1, 2, 3)
        for at, station in enumerate(STATIONS)
        for lead in (24, 48)
    ],
    columns=["issue_time", "station", "lead_time", "m1", "m2"],
)
SEEN = pd.DataFrame(
    [
        (pd.Timestamp(2024, 1, day), station, day + at / 4)
        for day in range(1, 7)
        for at, station in enumerate([*STATIONS, "10400"])
    ],
    columns=["time", "station", "t2m"],
)
#: By run, station and lead time.
EXPECTED = [[day + ahead + at / 4 for at in (0, 1) for ahead in (1, 2)] for day in (1, 2, 3)]
X0 = from_long(RUNS)[0]
ARRAY = X0.stack([0, 1, 2], future_stack=True).to_xarray().rename("t2m")
WIDE = SEEN.pivot(index="time", columns="station", values="t2m").rename_axis("valid_time")
SEEN_ARRAY = xr.DataArray(WIDE, name="t2m")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(data, name, **options):
    if isinstance(data, xr.DataArray):
        data.to_netcdf(name)
    else:
        (data.to_parquet if "parquet" in name else data.to_csv)(name, index=False, **options)
    return name


def wide(X):
    """An ensemble as a frame, in which predictors and station attributes follow the members."""
    if isinstance(X, pd.DataFrame):
        return X
    parts = {label: X.sel(member=label) for label in X["member"].values.tolist()}
    for name in X.coords.keys() - X.dims:
        parts[name if ":" in name else f"station:{name}"] = X[name].broadcast_like(X[..., 0])
    dims = X.dims[:-1]
    table = pd.DataFrame({k: v.transpose(*dims).to_series() for k, v in parts.items()})
    return table.rename_axis(columns="member").stack(future_stack=True).unstack([1, 2, 3])


def entry(X, label):
    """One member, predictor or station attribute, by run and margin."""
    return wide(X).xs(label, axis=1, level="member")


def members(X):
    labels = [label for label in wide(X).columns.unique("member") if ":" not in str(label)]
    return np.stack([entry(X, label) for label in labels], axis=-1)


def marked(X, prefix):
    labels = map(str, wide(X).columns.unique("member"))
    return [label.removeprefix(prefix) for label in labels if label.startswith(prefix)]


def by_run(y):
    return np.reshape(np.asarray(y), (3, 4))


def daily(tmp_path):
    (folder := tmp_path / "runs").mkdir()
    for time, run in RUNS.groupby("issue_time"):
        saved(run, f"runs/{time:%d}.csv")
    for name in ".3f2a.csv", "04.csv.part", "README.md":
        (folder / name).write_text("issue_time,sta")
    return folder


def mixed(_):
    write_netcdf("first.nc", ARRAY[:1].assign_coords(station=[6260, 6270], member=[0, 1]))
    return [saved(RUNS[4:8], "second.csv"), "first.nc", pl.from_pandas(RUNS[8:])]


def zarr_store(tmp_path):
    ARRAY.to_dataset().to_zarr(tmp_path / "runs", zarr_format=2, consolidated=False)
    return tmp_path


FORECASTS = {
    "folder": daily,
    "pattern": lambda tmp_path: f"{daily(tmp_path)}/*",
    "partitions": lambda _: saved(RUNS, "runs.parquet", partition_cols=["station", "lead_time"]),
    "a file a member": lambda _: [saved(RUNS.drop(columns=m), f"{m}.csv") for m in ("m2", "m1")],
    "overlapping frames": lambda _: [RUNS[6:], RUNS[:8]],
    "mixed": mixed,
    "polars": lambda _: pl.from_pandas(RUNS).lazy(),
    "arrow": lambda _: pa.Table.from_pandas(RUNS),
    "wide": lambda _: X0,
    "array": lambda _: ARRAY,
    "dataset": lambda _: ARRAY.to_dataset(),
    "chunked": lambda _: ARRAY.chunk(station=1),
    "zarr": zarr_store,
    "netcdf": lambda _: saved(ARRAY, "runs.nc"),
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("kind", FORECASTS)
def test_forecasts_from_anywhere(tmp_path, kind):
    source = FORECASTS[kind](tmp_path)
    X, y = read(source, SEEN)
    np.testing.assert_array_equal(members(X), members(X0))
    assert list(wide(X).columns.droplevel("member").unique()) == list(entry(X0, "m1"))
    np.testing.assert_array_equal(by_run(y), EXPECTED)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert np.isnan(np.asarray(read(source)[1])).all()
    assert not [warning for warning in caught if "observations" in str(warning.message)]


OBSERVATIONS = {
    "table": lambda: saved(SEEN, "seen.csv", sep=";", decimal=","),
    "ids as numbers": lambda: saved(SEEN.astype({"station": int}), "seen.parquet"),
    "a column a station": lambda: saved(WIDE.reset_index(), "seen.csv"),
    "a column a variable": lambda: SEEN.assign(t2m_flag=0, latitude=52.0),
    "variables in rows": lambda: SEEN.melt(["time", "station"]),
    "repeated": lambda: pd.concat([SEEN.assign(t2m=np.nan), SEEN, SEEN[:5]]),
    "split dates": lambda: SEEN.assign(year=2024, month=1, day=SEEN["time"].dt.day).iloc[:, 1:],
    "wide": lambda: WIDE,
    "array": lambda: SEEN_ARRAY.assign_coords(station=[6260, 6270, 10400]),
    "mixed": lambda: [saved(SEEN[:9], "early.csv"), saved(SEEN_ARRAY[2:], "late.nc")],
    "by run": lambda: read(RUNS, SEEN)[1],
    "by run in a table": lambda: RUNS.assign(obs=np.ravel(EXPECTED)),
    "by run in a file": lambda: saved(read(ARRAY, SEEN)[1], "seen.nc"),
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("X", [X0, ARRAY], ids=["frame", "array"])
@pytest.mark.parametrize("kind", OBSERVATIONS)
def test_observations_from_anywhere(X, kind):
    source = OBSERVATIONS[kind]()
    np.testing.assert_array_equal(by_run(read(X, source)[1]), EXPECTED)
    alone = read_observations(source)
    assert "valid_time" in (alone.dims if hasattr(alone, "dims") else alone.index.names)
    np.testing.assert_array_equal(by_run(align(X, alone)[1]), EXPECTED)


def test_variables_are_matched_by_name():
    runs = pd.concat([RUNS.assign(variable="T2m"), RUNS.assign(variable="wind")])
    wind = SEEN.rename(columns={"t2m": "wind"}).assign(wind=9.0)
    for source in SEEN.assign(wind=9.0, rain=0.0), [wind, SEEN]:
        y = read(runs, source)[1]
        np.testing.assert_array_equal(y.xs("T2m", axis=1, level="variable"), EXPECTED)
        assert (y.xs("wind", axis=1, level="variable") == 9).all(axis=None)
    assert read(runs, wind)[1].count().tolist() == [0, 0, 3, 3] * 2
    np.testing.assert_array_equal(
        read(ARRAY, SEEN.assign(wind=9.0))[1].values.ravel(), np.ravel(EXPECTED)
    )
    with pytest.raises(ValueError, match="variable"):
        read(RUNS, SEEN.assign(wind=9.0))
    np.testing.assert_array_equal(read(RUNS, SEEN.assign(wind=9.0), obs="t2m")[1], EXPECTED)


def test_no_other_variable_is_taken_in_silence():
    with pytest.warns(sk.PostprocessingWarning, match="t2m for wind"):
        read(RUNS.assign(variable="wind"), SEEN)
    with pytest.raises(ValueError, match=r"'\(3.1\)' in column 't2m'"):
        read(RUNS, SEEN.assign(t2m="(3.1)", wind=9.0))


def test_one_place_needs_no_station():
    seen = saved(SEEN[SEEN["station"] == "06260"].drop(columns="station"), "seen.csv")
    y = read(RUNS[RUNS["station"] == "06260"], seen)[1]
    np.testing.assert_array_equal(y, np.array(EXPECTED)[:, :2])
    with pytest.raises(ValueError, match="shape"):
        read(RUNS, seen)


def test_new_observations_come_before_those_in_the_table():
    y = read(RUNS.assign(obs=-1.0), SEEN[:6])[1]
    assert y.iloc[0].tolist() == [2, -1, 2.25, -1] and (y[1:] == -1).all(axis=None)


def test_units_are_converted_or_refused():
    seen = SEEN.rename(columns={"t2m": "t2m (°C)"})
    for runs in RUNS.assign(units="K"), ARRAY.assign_attrs(units="K"):
        with pytest.warns(sk.PostprocessingWarning, match="°C to K"):
            X, y = read(runs, seen)
        for found in y, align(X, read_observations(seen))[1]:
            np.testing.assert_allclose(by_run(found), np.add(EXPECTED, 273.15))
    with pytest.raises(ValueError, match="different things"):
        read(RUNS.assign(units="mm"), seen)
    X, _ = read([RUNS[:4].assign(units="m"), RUNS[4:].assign(units="km")])
    np.testing.assert_allclose(X, X0.mul([1, 1000, 1000], axis=0))


OVERLAPS = {
    "single precision": RUNS.assign(m1=RUNS["m1"] * (1 + 1e-7)),
    "gaps in a member": RUNS.assign(m2=np.nan),
    "observations that came later": RUNS.assign(obs=np.nan),
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("way", ["rows", "files", "frames"])
@pytest.mark.parametrize("overlap", OVERLAPS)
def test_overlaps_follow_one_rule(overlap, way):
    whole = RUNS.assign(obs=np.ravel(EXPECTED))
    parts = [whole, whole.assign(**OVERLAPS[overlap])]
    for source in parts, parts[::-1]:
        if way == "files":
            source = [saved(part, name) for part, name in zip(source, "ab", strict=True)]
        X, y = read(pd.concat(source) if way == "rows" else source)
        assert_frame_equal(X, X0, rtol=1e-6)
        np.testing.assert_array_equal(y, EXPECTED)


def test_contradictions_are_refused():
    with pytest.raises(ValueError, match=r"conflict(.|\n)*line 2 of a.csv(.|\n)*line 2 of b.csv"):
        read_observations([saved(SEEN, "a.csv"), saved(SEEN[:1].assign(t2m=7.0), "b.csv")])
    with pytest.raises(ValueError, match="conflicting values.*06260"):
        read([RUNS, RUNS[:1].assign(m1=7.0)])
    with pytest.raises(ValueError, match="no column of observations"):
        read(RUNS, RUNS)
    with pytest.raises(TypeError, match="no role 'staton'"):
        read(RUNS, staton="id")


def test_ids_that_stand_side_by_side_are_not_confused():
    seen = pd.concat([SEEN, SEEN[SEEN["station"] == "06260"].assign(station="6260", t2m=-5.0)])
    np.testing.assert_array_equal(read(RUNS, seen)[1], EXPECTED)


WIND = RUNS.iloc[:, :3].assign(wind=RUNS["m1"])
FIRST_MEMBER, ENSEMBLE_MEAN = entry(X0, "m1"), members(X0).mean(-1)
PREDICTORS = {
    "columns": lambda: (saved(WIND.assign(cloud=0.5), "more.csv"), FIRST_MEMBER),
    "rows": lambda: (WIND.melt(list(RUNS)[:3]), FIRST_MEMBER),
    "an ensemble": lambda: (RUNS.assign(variable="wind"), ENSEMBLE_MEAN),
    "by valid time": lambda: (SEEN.rename(columns={"t2m": "wind"}), EXPECTED),
    "named": lambda: ({"wind": saved(SEEN.astype({"station": int}), "seen.csv")}, EXPECTED),
    "netcdf": lambda: (
        saved(ARRAY.rename("wind").assign_attrs(units="m/s"), "wind.nc"),
        ENSEMBLE_MEAN,
    ),
}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("X", [X0, ARRAY], ids=["frame", "array"])
@pytest.mark.parametrize("kind", PREDICTORS)
def test_predictors_and_stations(X, kind):
    source, expected = PREDICTORS[kind]()
    places = pd.DataFrame({"id": [6270, 6260], "name": ["b", "a"], "Elevation (m)": [999, 2]})
    X, _ = read(X, stations=saved(places, "places.csv"), predictors=source)
    np.testing.assert_array_equal(entry(X, "predictor:wind"), expected)
    assert marked(X, "station:") == ["altitude"]
    np.testing.assert_array_equal(entry(X, "station:altitude"), [[2, 2, 999, 999]] * 3)
    np.testing.assert_array_equal(members(X), members(X0))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'\xef\xbb\xbf{"time": [1, 2]}', "JSON"),
        # No time of writing: the bytes are in the test's id, on which all workers must agree.
        (gzip.compress(b'[{"time": 1}]', mtime=0), "JSON"),
        (b'<?xml version="1.0"?><TimeSeries/>', "XML"),
        (b"<!DOCTYPE html><title>404</title>", "HTML"),
        (gzip.compress(b"CDF\x01\0\0", mtime=0), "compressed NetCDF"),
        (gzip.compress(b"GRIB\0\0\0\x02", mtime=0), "compressed GRIB"),
        (b"BUFR\0\0\x10\x04", "BUFR"),
        (None, "ZIP"),
    ],
)
def test_other_formats_are_named(tmp_path, content, name):
    with zipfile.ZipFile(path := tmp_path / "data.csv", "w") as archive:
        archive.writestr("inner.csv", "time")
    if content is not None:
        path.write_bytes(content)
    for source in path, tmp_path:
        with pytest.raises(ValueError, match=f"data.csv: .*{name}, is not supported"):
            read(source)


def test_a_folder_of_arrays_keeps_its_tables_out(tmp_path):
    saved(ARRAY, "runs.nc"), saved(SEEN, "notes.csv"), (tmp_path / ".3f2a.nc").write_bytes(b"CDF")
    with pytest.warns(sk.PostprocessingWarning, match=r"\(notes.csv\)"):
        assert read(tmp_path)[0].shape == ARRAY.shape


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas])
def test_the_dates_of_other_frames_are_no_member(convert):
    X, y = sk.datasets.make_ensemble(40, random_state=0)
    X, y = X[y.columns[0][0]].droplevel(0, axis=1).rename(columns=str), y.iloc[:, 0]
    other = convert(X.reset_index())
    for model in sk.EMOSRegressor(), sk.make_postprocessor("ecc", window=10, random_state=0):
        expected = model.fit(X, y).predict(X)
        np.testing.assert_array_equal(model.fit(other, y).predict(other), expected)
    np.testing.assert_array_equal(
        sk.metrics.crps_ensemble(y, other), sk.metrics.crps_ensemble(y, X)
    )
    with pytest.raises(ValueError, match="from_long"):
        sk.metrics.crps_ensemble(y, convert(X.reset_index().assign(valid=X.index)))


def test_stations_as_a_frame():
    places = pd.DataFrame({"name": ["b", "a"], "lat": [53.0, None]}, index=[6270, 6260])
    for stations in places, pl.from_pandas(places.reset_index(names="wmo_id")):
        latitudes = entry(read(RUNS, stations=stations)[0], "station:latitude").iloc[0]
        np.testing.assert_array_equal(latitudes, [np.nan, np.nan, 53, 53])


def test_the_command_can_keep_observations_apart():
    # The commands do not show what they have read, so their private loaders are called.
    files = [saved(RUNS, "runs.csv"), "--observations", saved(SEEN.assign(u=1.0), "seen.csv")]
    flags = ["--obs", "t2m", "--predictors", saved(WIND, "wind.csv")]
    arguments = parser().parse_args(["compare", *files, *flags])
    np.testing.assert_array_equal(load(arguments)[1], EXPECTED)
    with warnings.catch_warnings(action="error"):
        X, y = load(arguments, join=False)
    assert y.isna().all(axis=None) and marked(X, "predictor:") == ["wind"]
    np.testing.assert_array_equal(load_observations(arguments), WIDE)
    alone = parser().parse_args(["compare", "runs.csv"])
    with pytest.warns(sk.PostprocessingWarning, match="no-observations"):
        assert load(alone)[1].isna().all(axis=None) and load_observations(alone) is None


@pytest.mark.slow
@settings(max_examples=15, derandomize=True)
@given(rows=st.permutations(range(12)), seen=st.permutations(range(18)), cut=st.integers(1, 11))
def test_neither_order_nor_division_matters(rows, seen, cut):
    parts = [RUNS.iloc[rows[:cut]], RUNS.iloc[rows[cut:]]]
    X, y = read(parts, [SEEN.iloc[seen[:cut]], SEEN.iloc[seen[cut:]]])
    assert_frame_equal(X, X0)
    np.testing.assert_array_equal(y, EXPECTED)


TEXTS = {
    "forecasts": [
        RUNS.to_csv(index=False),
        "GMT,06260,06260\n,Q,Q\n2024-01-02 00:00,1,2\n2024-01-03 00:00,3,4\n",
        "lat,utc_offset_seconds\n1,0\n\n"
        "time,a (K),a_member01 (K),b,b_member01\n2024-01-02T00:00,1,2,3,4\n",
        "origin_date,horizon,target,output_type,output_type_id,value\n2024-01-01,1,day,sample,1,3\n",
        "valid_year,valid_month,valid_day,lead,mean,sd\n,,,d,K,K\n2024,1,2,1,3,1\nTotal,,,,3,1\n",
        "time,ensemble,site,forecast,a,b\n2024-01-02 01:00 CET,1,06260,1,2.5,3.5\n",
    ],
    "observations": [SEEN.to_csv(index=False), WIDE.to_csv()],
    "stations": ["station,lat,lon,elevation\n06260,52.1,5.2,2\n06270,53.2,5.8,1\n"],
    "predictors": [WIND.to_csv(index=False), WIND.melt(list(RUNS)[:3]).to_csv(index=False)],
}
TYPOS = [*',;\n"-.:/( ', "", "NA", "9" * 30, "time", "station", "obs", "mean", "member", "é"]


@pytest.mark.slow
@settings(max_examples=150, derandomize=True)
@given(
    case=st.sampled_from([(role, text) for role in TEXTS for text in TEXTS[role]]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 5, 9, 999]), st.sampled_from(TYPOS)),
        max_size=3,
    ),
)
def test_cut_and_mistyped_files_give_data_or_our_own_errors(tmp_path_factory, case, edits):
    role, text = case
    for place, length, new in edits:
        at = int(place**2 * len(text))
        text = text[:at] + new + text[at + length :]
    (path := tmp_path_factory.getbasetemp() / "mistyped").write_text(text, encoding="utf-8")
    try:
        X, y = read(**{"forecasts": X0, role: path})
    except ValueError as error:
        assert edits
        while isinstance(error.__context__, ValueError) and str(error.__context__) in str(error):
            error = error.__context__
        origin = error.__traceback__
        while origin.tb_next:
            origin = origin.tb_next
        source = linecache.getline(origin.tb_frame.f_code.co_filename, origin.tb_lineno)
        assert origin.tb_frame.f_globals["__name__"].startswith("skpostproc") and "raise" in source
    else:
        assert X.index.equals(y.index) and members(X).shape[:2] == y.shape
