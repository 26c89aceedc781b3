"""Reading and writing forecasts."""

from ._names import role_of
from ._write import check_table_name, write_frame, write_netcdf, write_table, write_text
from ._write_products import check_products_name, write_products
from .arrays import align, expand, read_netcdf, variable_names
from .tables import from_long, is_netcdf, read_table

__all__ = [
    "align",
    "from_long",
    "read_netcdf",
    "read_table",
    "write_netcdf",
    "write_products",
    "write_table",
]
