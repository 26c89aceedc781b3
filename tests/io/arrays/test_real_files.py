"""Files of others, against what their own libraries read."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from skpostproc.io import align, read, read_netcdf


def plain(path, name):
    with netCDF4.Dataset(path) as file:
        return file[name][:].filled(np.nan)


def test_climpred(data_dir):
    hindcasts, observed = sorted((data_dir / "files/climpred").glob("*.nc"))
    X, y = read_netcdf(hindcasts), read_netcdf(observed, "rmm1")
    assert_array_equal(X, plain(hindcasts, "RMM1").transpose(0, 2, 1))
    assert_array_equal(X.lead_time, 12 + 24 * np.arange(45))
    assert_array_equal(y, plain(observed, "rmm1")[~np.isnan(plain(observed, "time"))])
    with pytest.raises(ValueError, match="add 12 hours to the times of y"):
        align(X, y)
    noon = y.assign_coords(valid_time=y.valid_time + np.timedelta64(12, "h"))
    assert align(X, noon)[1][0, 0] == y.sel(valid_time=X.time[0])


def test_efts(data_dir):
    path = data_dir / "files/efts/hourly_test.nc"
    X = read_netcdf(path)
    assert X.dims == ("time", "station", "variable", "lead_time", "member")
    assert X.time[0] == np.datetime64("2010-08-01T12") and list(X.lead_time) == [1, 2, 3, 4]
    assert list(X.station) == [123, 456]
    assert_array_equal(X[:, :, 0], plain(path, "variable_1").transpose(0, 2, 3, 1))


def test_verif(data_dir):
    path = data_dir / "files/netcdf_ens2.nc"
    X, y = align(read_netcdf(path), read_netcdf(path, "obs"))
    assert X.time[0] == np.datetime64("2014-01-01") and list(X.station) == [18700]
    assert X.altitude == 94
    assert_array_equal(X, plain(path, "ensemble").transpose(0, 2, 1, 3))
    assert_array_equal(y, plain(path, "obs").transpose(0, 2, 1))
    assert_array_equal(read(path)[1], y)


def test_met_office_grids(data_dir):
    folder = data_dir / "files/metoffice_grid"
    X, y = align(read_netcdf(folder / "history"), read_netcdf(folder / "truth"))
    assert X.shape == (3, 200, 200, 12) and X.lead_time == 12 and X.units == "K"
    assert_array_equal(y[0], plain(min((folder / "truth").iterdir()), "air_temperature"))


def test_geps_as_one_run(data_dir):
    path = data_dir / "files/geps_watershed.nc"
    X = read_netcdf(path, "tas", issue_time="2018-06-01")
    assert_array_equal(X.lead_time, plain(path, "time"))
    assert_array_equal(X[0], plain(path, "tas").T)


def test_grib_with_monthly_leads(data_dir):
    path = data_dir / "files/cfgrib/forecast_monthly_ukmo.grib"
    X = read_netcdf(path)
    assert X.lead_time[0] == 29 * 24 and X.units == "K"
    with xr.open_dataset(path, engine="cfgrib", indexpath="") as file:
        assert_array_equal(X, file.t2m.transpose("time", ..., "step", "number"))
