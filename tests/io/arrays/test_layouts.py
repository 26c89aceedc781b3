"""Synthetic twins of the layouts that people hold."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same, small, to_xarray

from skpostproc import PostprocessingWarning
from skpostproc.io import align, read_netcdf, read_table, write_netcdf

X, Y = (to_xarray(frame).rename("t2m") for frame in small(4, lead_time=[24, 48]))
SPANS = X.lead_time.values.astype("timedelta64[h]").astype("timedelta64[ns]")
CF_TIME = {"standard_name": "time"}


def stored(data, folder):
    data.to_netcdf(folder / "a.nc")
    return folder / "a.nc"


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_weatherbench(tmp_path, version):
    data = X.assign_coords(lead_time=SPANS).rename(
        lead_time="prediction_timedelta", member="number"
    )
    data.to_dataset().to_zarr(tmp_path / "store", zarr_format=version, consolidated=False)
    with pytest.raises(ValueError, match="store: This is a Zarr file"):
        read_table(tmp_path)
    xr.testing.assert_equal(read_netcdf(tmp_path / "store", "t2m"), X)
    for source in tmp_path / "store", tmp_path, data, data.to_dataset(), [data[:1], data[1:]]:
        xr.testing.assert_equal(read_netcdf(source), X)


def test_what_is_in_memory_is_not_changed():
    data = X.copy(deep=True).rename(None)
    data[0, 0, 0, 0] = -9999
    before = data.copy(deep=True)
    found = read_netcdf(data)
    assert found.name is None and found.isnull().sum() == 1
    xr.testing.assert_identical(data, before)


def test_climpred(tmp_path):
    data = X.rename(time="init", lead_time="lead")
    xr.testing.assert_equal(
        read_netcdf(stored(data.assign_coords(lead=("lead", [1, 2], {"units": "days"})), tmp_path)),
        X,
    )
    with pytest.warns(PostprocessingWarning, match="read as hours"):
        xr.testing.assert_equal(read_netcdf(data), X)


def test_months_need_their_valid_times():
    data = X[:1].assign_coords(lead_time=("lead_time", [1, 2], {"units": "months"}))
    with pytest.raises(ValueError, match="in months, whose length depends on the date"):
        read_netcdf(data)
    valid = pd.to_datetime(["2021-02-01", "2021-03-01"]).values[None]
    found = read_netcdf(data.assign_coords(valid_time=(("time", "lead_time"), valid)))
    assert list(found.lead_time) == [31 * 24, 59 * 24]


def test_cf_valid_time(tmp_path):
    data = X.rename(lead_time="forecast_period").assign_coords(time=X.time.assign_attrs(CF_TIME))
    found = read_netcdf(stored(data, tmp_path))
    assert_same(found.sel(lead_time=48, time=X.time.values - SPANS[1]), X.sel(lead_time=48))
    with pytest.raises(ValueError, match="indexed by valid time"):
        align(data, Y)


def test_a_loose_standard_name(tmp_path):
    data = X.assign_coords(time=X.time.assign_attrs(CF_TIME))
    with pytest.warns(PostprocessingWarning, match="read as the issue time"):
        xr.testing.assert_equal(read_netcdf(data), X)
    write_netcdf(tmp_path / "a.nc", data)
    xr.testing.assert_equal(read_netcdf(tmp_path / "a.nc"), X)


def fews(at):
    run = X[at].drop_vars(["time", "station"]).rename(station="stations", member="realization")
    run = run.reindex(lead_time=[-24, 24, 48], fill_value=0).rename(lead_time="time")
    run["time"] = X.time.values[at] + run.time.values.astype("timedelta64[h]")
    ids = np.array([f"{name:<20}" for name in X.station.values], "S")
    issue = ("analysis_time", X.time.values[[at]], {"standard_name": "forecast_reference_time"})
    return xr.Dataset(
        {
            "Q": run,
            "station_id": ("stations", ids, {"cf_role": "timeseries_id"}),
            "lat": ("stations", [50.0, 51, 52]),
        },
        {"analysis_time": issue},
    )


def test_delft_fews(tmp_path):
    for at in range(4):
        fews(at).to_netcdf(tmp_path / f"{at}.nc", format="NETCDF3_CLASSIC")
    with pytest.warns(PostprocessingWarning, match="4 steps lie before the issue time"):
        found = read_netcdf(tmp_path)
    xr.testing.assert_equal(found.reset_coords(drop=True), X)
    assert list(found.lat) == [50, 51, 52]
    past = read_netcdf(fews(0).isel(realization=0, time=[0], drop=True))
    assert list(past.valid_time.values) == [X.time.values[0] - SPANS[0]]
    with pytest.raises(ValueError, match="2 issue times"):
        read_netcdf(fews(0).reindex(analysis_time=X.time.values[:2]))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("years", [[19, 20], [2019, 2020], [-2, -1], "dated"])
def test_euppbench_reforecasts(years):
    def twin(data):
        data = xr.concat([data, data + 1], "year").assign_coords(lead_time=SPANS)
        data = data.assign_coords(valid_time=data.time + data.lead_time)
        if years == "dated":
            back = xr.DataArray(np.array([731, 366], "timedelta64[D]"), dims="year")
            data = data.assign_coords(valid_time=data.valid_time - back)
        else:
            data = data.assign_coords(year=years)
        data = data.assign_coords(station_latitude=("station", [50.0, 51, 52]))
        return data.rename(lead_time="step", station="station_id", member="number")

    found = read_netcdf(twin(X).expand_dims(surface=[0.0]))
    assert found.dims == X.dims and list(found.latitude) == [50, 51, 52]
    days = [f"{year}-01-0{day}" for year in (2019, 2020) for day in range(1, 5)]
    assert list(found.indexes["time"]) == list(pd.to_datetime(days))
    assert_same(found, np.concatenate([X, X + 1]))
    truth = read_netcdf(twin(Y.expand_dims(member=[0])))
    assert_same(align(found, truth)[1], np.concatenate([Y, Y + 1]))


def test_years_that_tell_no_date():
    with pytest.raises(ValueError, match="does not date the reforecasts"):
        read_netcdf(X.expand_dims(year=[0, 1]))
    with pytest.warns(PostprocessingWarning, match="'year' was taken for margins"):
        align(X.expand_dims(year=[1, 2]), Y.expand_dims(year=[1, 2]))


@pytest.mark.parametrize("fill", [np.nan, netCDF4.default_fillvals["i4"], 0])
def test_unlabelled_members(tmp_path, fill):
    labels = np.full(X.sizes["member"], fill, "f4" if np.isnan(fill) else "i4")
    found = read_netcdf(
        stored(X.assign_coords(member=labels).rename(member="realization"), tmp_path)
    )
    assert found.dims == X.dims
    assert_same(found, X)


def test_lagged_members_stay_members():
    run = X[0, :, 0, :2].drop_vars(["time", "lead_time"])
    run = run.assign_coords(reftime=("member", X.time.values[:2]), time=X.time.values[2])
    found = read_netcdf(run)
    assert list(found.time) == [X.time[1]] and found.lead_time == 24
    assert_same(found.isel(time=0), run)


def test_a_file_for_each_station(tmp_path):
    for at in range(3):
        one = X[:, at].rename(station="station_id").assign_coords(lat=50.0 + at)
        one.to_netcdf(tmp_path / f"{at}.nc")
    found = read_netcdf(tmp_path)
    xr.testing.assert_equal(found.reset_coords(drop=True), X)
    assert list(found.lat) == [50, 51, 52]


@pytest.mark.parametrize(
    ("encoding", "attrs", "expected"),
    [
        ("utf-8", {}, ["Zürich", "_Q", "°C"]),
        ("latin-1", {"_Encoding": "latin-1"}, ["Zürich", "_Q", "°C"]),
        ("latin-1", {}, [r"Z\xfcrich", "_Q", r"\xb0C"]),
    ],
)
def test_the_encoding_of_short_labels_is_not_guessed(encoding, attrs, expected):
    ids = np.char.encode(["Zürich", "_Q", "°C"], encoding)
    found = read_netcdf(X.assign_coords(station=("station", ids, attrs)))
    assert list(found.station.values) == expected


def test_unsigned_bytes_with_a_range(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", 5)
        file.createVariable("time", "i4", "time").units = "days since 2024-01-01"
        file["time"][:4] = range(4)  # the last time is never written
        cloud = file.createVariable("cloud", "i1", "time")
        cloud[:] = np.uint8([0, 100, 200, 251, 7]).view("i1")
        cloud.setncatts({"_Unsigned": "true", "scale_factor": 0.5})
        cloud.setncatts({"valid_min": np.int8(1), "valid_max": np.uint8(250).view("i1")})
    with pytest.warns(PostprocessingWarning, match="1 entry has no time"):
        assert_same(read_netcdf(tmp_path / "a.nc"), [np.nan, 50, 100, np.nan])
    with xr.open_dataset(tmp_path / "a.nc", decode_times=False) as unpacked:
        assert_same(read_netcdf(unpacked), [np.nan, 50, 100, np.nan])


def test_flags_and_errors_are_no_variables(tmp_path):
    data = xr.Dataset({"t2m": X.assign_attrs(ancillary_variables="error"), "error": X * 0})
    data["qc"] = (X * 0).astype("i1").assign_attrs(flag_values=[0, 1])
    xr.testing.assert_equal(read_netcdf(stored(data, tmp_path)), X)
    assert not read_netcdf(tmp_path, "qc").any()


def test_a_folder_with_leftovers(tmp_path):
    content = stored(X, tmp_path).rename(tmp_path / "no suffix").read_bytes()
    for name in ".0123456789abcdef.nc", "b.nc.tmp", "b.nc.part":
        (tmp_path / name).write_bytes(content[:100])
    (tmp_path / "README").write_text("GRIB files are elsewhere.")
    xr.testing.assert_equal(read_netcdf(tmp_path), X)
    (tmp_path / "b.nc").touch()
    with pytest.raises(ValueError, match="b.nc: This is not NetCDF"):
        read_netcdf(tmp_path)


def test_one_variable_of_a_folder(tmp_path):
    for name in "t2m", "wind":
        X.rename(name).to_netcdf(tmp_path / f"{name}.nc")
    with pytest.warns(PostprocessingWarning, match="1 file lacks the variable"):
        xr.testing.assert_equal(read_netcdf(tmp_path, "t2m"), X)
    with pytest.raises(ValueError, match="but rain is needed"):
        read_netcdf(tmp_path, ["t2m", "rain"])


def test_grib_with_a_control_and_two_levels(tmp_path):
    eccodes = pytest.importorskip("eccodes")
    with (tmp_path / "run").open("wb") as file:
        for name, number, step in np.ndindex(2, 3, 2):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {"productDefinitionTemplateNumber": 1, "typeOfProcessedData": 4 if number else 3}
            keys |= {"number": number, "step": 6 + 6 * step, "shortName": ["2t", "10u"][name]}
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            size = eccodes.codes_get_size(message, "values")
            eccodes.codes_set_values(message, np.full(size, 100.0 * name + 10 * step + number))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    with pytest.raises(ValueError, match="This is a GRIB file"):
        read_table(tmp_path / "run")
    found = read_netcdf(tmp_path, ["t2m", "u10"]).sel(variable=["t2m", "u10"])
    assert list(found.lead_time) == [6, 12] and list(found["units"].values) == ["K", "m s**-1"]
    expected = np.add.outer(np.add.outer([0, 100], [0, 10]), range(3))
    assert_same(found[0, 0, 0].sortby("member"), expected)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    (tmp_path / "run").write_bytes((tmp_path / "run").read_bytes()[:-20])
    with pytest.raises(ValueError, match="run: Cannot read it as GRIB"):
        read_netcdf(tmp_path)
