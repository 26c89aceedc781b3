"""Labelled arrays: NetCDF, GRIB, Zarr and xarray."""

from ._align import align
from ._combine import CF_ATTRS
from ._read import read_arrays, read_netcdf
from ._sources import Paths, expand, is_grib, is_zarr, variable_names
