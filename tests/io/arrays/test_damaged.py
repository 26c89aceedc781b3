"""Cut, shuffled and mistyped files give the right data or a sentence."""

import numpy as np
import pytest
import xarray as xr
from helpers import small, to_xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from skpostproc.io import read_netcdf

X = to_xarray(small(3, lead_time=[24, 48])[0]).rename("t2m")
QUICK = settings(max_examples=25, deadline=None, derandomize=True, database=None)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "records", "zarr"])
@settings(QUICK, max_examples=8)
@given(lost=st.floats(0, 1))
def test_cut(tmp_path_factory, kind, lost):
    path = target = tmp_path_factory.mktemp("cut") / "a.nc"
    if kind == "zarr":
        X.to_dataset().drop_vars("station").to_zarr(path, zarr_format=2, consolidated=False)
        target = path / "t2m/0.0.0.0"
    elif kind == "records":
        X.to_netcdf(path, format="NETCDF3_64BIT", unlimited_dims=["time"])
    else:
        X.to_netcdf(path, format=kind)
    np.testing.assert_array_equal(read_netcdf(path), X)
    content = target.read_bytes()
    target.write_bytes(content[: int((len(content) - 8) * (1 - lost))])
    with pytest.raises(ValueError, match=r"^a\.nc: .*fetch"):
        read_netcdf(path)


@pytest.mark.slow
@QUICK
@given(st.data())
def test_shuffled(data):
    order = {dim: data.draw(st.permutations(range(size))) for dim, size in X.sizes.items()}
    mixed = X.isel(order).transpose(*data.draw(st.permutations(X.dims)))
    along = data.draw(st.sampled_from(X.dims))
    found = read_netcdf([mixed.isel({along: [at]}) for at in range(X.sizes[along])])
    xr.testing.assert_equal(found.sel(station=X.station, member=X.member), X)


ATTRIBUTES = [
    "units",
    "standard_name",
    "calendar",
    "valid_range",
    "valid_max",
    "bounds",
    "cf_role",
    "coordinates",
]


@pytest.mark.slow
@settings(QUICK, max_examples=80)
@given(
    name=st.sampled_from(["t2m", *X.dims]),
    attribute=st.sampled_from([*ATTRIBUTES, "_Unsigned", "ancillary_variables"]),
    value=st.sampled_from(["", "days since", "time", "realization", "t2m", 1e9, np.arange(3)]),
    retyped=st.sampled_from(X.dims),
    dtype=st.sampled_from([None, None, str, float, bool, "datetime64[ns]"]),
)
def test_mistyped(name, attribute, value, retyped, dtype):
    dataset = X.to_dataset().copy(deep=True)
    if dtype is not None:
        dataset[retyped] = np.arange(X.sizes[retyped]).astype(dtype)
    dataset[name].attrs[attribute] = value
    try:
        found = read_netcdf(dataset)
    except ValueError as error:
        assert str(error).endswith((".", "?")) and ": " in str(error)
    else:
        np.testing.assert_array_equal(np.sort(found, axis=None)[: X.size], np.sort(X, axis=None))
