"""Reading and writing forecasts."""

from ._formats import is_netcdf
from ._meeting import constant
from ._names import role_of
from ._read import ROLE_NAMES, read, read_observations, read_parts
from ._read_paths import expand
from ._read_products import holds_products, read_products
from ._read_table import read_table
from ._write import check_table_name, write_frame, write_table, write_text
from ._write_arrays import write_arrays, write_netcdf, write_zarr
from ._write_products import METHOD, check_products_name, write_gridded, write_products
from .arrays import (
    IF_LARGE,
    Check,
    align,
    array_format,
    check_target,
    is_large,
    read_netcdf,
    variable_names,
)
from .models import load, save
from .tables import NoRows, from_long

__all__ = [
    "align",
    "from_long",
    "read",
    "read_netcdf",
    "read_observations",
    "read_table",
    "write_netcdf",
    "write_products",
    "write_table",
    "write_zarr",
]
