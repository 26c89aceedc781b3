"""Labelled arrays: NetCDF and xarray."""

from ._align import align
from ._combine import CF_ATTRS
from ._read_netcdf import expand, read_netcdf, variable_names
