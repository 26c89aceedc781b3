"""Reading and writing forecasts."""

from ._align import align
from ._long import from_long
from ._read_netcdf import read_netcdf
from ._read_table import read_table
from ._write import write_netcdf, write_table

__all__ = ["align", "from_long", "read_netcdf", "read_table", "write_netcdf", "write_table"]
