"""Labelled arrays: NetCDF, GRIB, Zarr and xarray."""

from ._align import align
from ._combine import CF_ATTRS
from ._mosaic import Chunks
from ._read import IF_LARGE, is_large, read_arrays, read_netcdf
from ._sources import Paths, expand, is_grib, is_zarr, variable_names
from ._store import Check, array_format, check_target, store
