"""Long tables: delimited text, Parquet and workbooks."""

from ._long import from_long
from ._numbers import mask_fills
from ._read_table import read_table
from ._sources import is_netcdf
