import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, small, to_xarray

from skpostproc.io import align, read_netcdf, write_netcdf
from skpostproc.metrics import energy_score

FRAMES = small(4, lead_time=[24, 48])
X, Y = (to_xarray(frame).rename("t2m") for frame in FRAMES)


@pytest.mark.parametrize("data", [FRAMES, (X.T, Y)], ids=["frame", "xarray"])
def test_round_trip(tmp_path, data):
    write_netcdf(tmp_path / "a.nc", *data)
    found = read_netcdf(tmp_path / "a.nc")
    xr.testing.assert_equal(found, X)
    xr.testing.assert_equal(read_netcdf(tmp_path / "a.nc", "observation"), Y)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        names = [file[dim].standard_name for dim in ("time", "lead_time", "member")]
    assert names == ["forecast_reference_time", "forecast_period", "realization"]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("dim", X.dims)
def test_files_split_along_any_dimension(tmp_path, dim):
    for at in range(X.sizes[dim]):
        X.isel({dim: [at] if dim == "station" else at}).to_netcdf(tmp_path / f"{at}.nc")
    found = read_netcdf(str(tmp_path / "*.nc"))
    xr.testing.assert_equal(found, X)
    assert found.attrs == {"units": "degC"}


def test_a_file_for_each_run_indexed_by_valid_time(tmp_path):
    for at in range(4):
        run = X[at].rename(time="forecast_reference_time", lead_time="time")
        run["time"] = X.time.values[at] + X.lead_time.values.astype("timedelta64[h]")
        run.to_netcdf(tmp_path / f"{at}.nc")
    xr.testing.assert_equal(read_netcdf(tmp_path), X)


def test_valid_times_by_lead_times(tmp_path):
    X.rename(time="valid_time").to_netcdf(tmp_path / "a.nc")
    found = read_netcdf(tmp_path / "a.nc")
    assert_same(found.sel(lead_time=48, time=["2020-12-30"]), X[:1].sel(lead_time=48))


def test_a_bare_time_with_a_given_lead_is_asked_about(tmp_path):
    X.sel(lead_time=24, drop=True).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="issue time or the valid time"):
        read_netcdf(tmp_path / "a.nc", lead_time=24)
    xr.testing.assert_equal(
        read_netcdf(tmp_path / "a.nc", lead_time=24, issue_time="time"), X.sel(lead_time=24)
    )
    assert read_netcdf(tmp_path / "a.nc", lead_time=24, valid_time="time").time[1] == X.time[0]


def test_masks_and_fill_values(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 2), file.createDimension("member", 3)
        file.createVariable("time", "i4", "time").units = "days since 2024-01-01"
        file["time"][:] = [0, 1]
        packed = file.createVariable("packed", "i2", ("time", "member"))
        packed.scale_factor, packed.valid_max = 0.5, 100
        packed[0] = [1, 2, 60]  # the second row is never written
        file.createVariable("plain", "f4", ("time", "member"))[:] = [[1, 2, -9999], [-999.9] * 3]
    for name in "packed", "plain":
        assert_same(read_netcdf(tmp_path / "a.nc", name), [[1, 2, np.nan], [np.nan] * 3])


@pytest.mark.parametrize(
    ("other", "message"),
    [(X + 1, "conflicting"), (X.assign_attrs(units="m"), "in degC in one file")],
)
def test_files_that_disagree(tmp_path, other, message):
    X.to_netcdf(tmp_path / "a.nc")
    other.assign_attrs(X.attrs | other.attrs).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match=message):
        read_netcdf(tmp_path)


def test_a_file_that_would_not_fit_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 10**6), file.createDimension("member", 10**6)
        file.createVariable("t", "f4", ("time", "member"), zlib=True)
    with pytest.raises(ValueError, match="GiB of memory"):
        read_netcdf(tmp_path / "a.nc")


def test_met_office_files(data_dir):
    folder = data_dir / "files/metoffice_sites"
    X, y = read_netcdf(folder / "history"), read_netcdf(folder / "truth")
    assert X.shape == (3, 121, 3) and X.lead_time == 12 and X.units == "K"
    assert str(X.time.values[0]).startswith("2020-12-09T03:00")

    def plain(name):
        files = [netCDF4.Dataset(path) for path in sorted((folder / name).iterdir())]
        ids = netCDF4.chartostring(files[0]["wmo_id"][:])
        return np.stack([file["air_temperature"][:].filled(np.nan).T for file in files]), ids

    (members, ids), (truth, same) = plain("history"), plain("truth")
    assert list(X.station.values) == list(ids) == list(same)
    np.testing.assert_array_equal(X, members)
    assert energy_score(y, X) == pytest.approx(energy_score(truth, members))
    np.testing.assert_array_equal(align(X, y)[1], truth)


def test_geps_file(data_dir):
    X = read_netcdf(data_dir / "files/geps_watershed.nc")
    assert dict(X.sizes) == {"time": 64, "variable": 2, "member": 20}
    assert list(X["units"].values) == ["deg_C", "m"]
    with netCDF4.Dataset(data_dir / "files/geps_watershed.nc") as file:
        np.testing.assert_array_equal(X.sel(variable="pr"), file["pr"][:].filled(np.nan).T)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ["station_id", "name", "marked"])
@pytest.mark.parametrize("index", [False, True])
def test_stations_are_matched_by_their_ids(tmp_path, name, index):
    for at, order in enumerate([[0, 1, 2], [2, 0, 1]]):
        run = X[[at], order]
        ids = (
            "station",
            run.station.values,
            {"cf_role": "timeseries_id"} if name == "marked" else {},
        )
        run = run.assign_coords(station=range(3)) if index else run.drop_vars("station")
        xr.Dataset({"t2m": run, name: ids}).to_netcdf(tmp_path / f"{at}.nc")
    assert_same(read_netcdf(tmp_path), X[:2])
    assert_same(read_netcdf(tmp_path, station=name), X[:2])
    bare, truth = (
        d.drop_vars("station").assign_coords(wmo_id=("station", [7, 8, 9])) for d in (X, Y)
    )
    assert energy_score(truth[:, ::-1], bare) == energy_score(Y, X)


def test_an_analysis_with_a_member_number_is_no_ensemble(tmp_path):
    Y.isel(lead_time=0, drop=True).assign_coords(number=0).to_netcdf(tmp_path / "a.nc")
    assert read_netcdf(tmp_path / "a.nc").dims == ("valid_time", "station")


def test_a_range_for_unpacked_values(tmp_path):
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    X.assign_attrs(valid_range=np.float32([-50, 50])).to_netcdf(
        tmp_path / "a.nc", encoding={"t2m": packing}
    )
    assert_same(read_netcdf(tmp_path / "a.nc"), X, atol=0.006)


def test_labels_that_contradict_each_other():
    with pytest.raises(ValueError, match="X is in degC and y in hPa"):
        energy_score(Y.assign_attrs(units="hPa"), X)
    assert energy_score(Y.assign_attrs(units="degrees_Celsius"), X) == energy_score(Y, X)
    with pytest.raises(ValueError, match="is not 'valid_time' less 'time'"):
        energy_score(Y, X.assign_coords(valid_time=X.time + X.lead_time.astype("timedelta64[m]")))
    single = [0.1, 0.2, 0.3]
    assert (
        energy_score(Y.assign_coords(station=np.float32(single)), X.assign_coords(station=single))
        > 0
    )
