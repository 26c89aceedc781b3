"""Long tables: delimited text, Parquet, SQLite and workbooks."""

from ._binary import read_excel, read_parquet, read_sqlite
from ._fields import observed_table, predictor_tables, station_table
from ._flags import good_values
from ._long import OPTIONS, forecast_table, from_long, unobserved
from ._numbers import data_range, mask_fills
from ._services import from_header
from ._sources import Reader, Search, compressed_head, read_text
from ._tidy import NoRows, citable, without_extra_rows
