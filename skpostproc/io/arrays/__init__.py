"""Labelled arrays: NetCDF, GRIB, Zarr and xarray."""

from ._align import align
from ._cf import CF_ATTRS
from ._mosaic import Chunks
from ._read import IF_LARGE, is_large, read_arrays, read_constant, read_netcdf
from ._sources import ARRAY_FORMATS, Paths, expand, is_grib, is_zarr, variable_names
from ._store import Check, array_format, check_target, store
