"""Long tables, from delimited text, Parquet, SQLite, workbooks and data frames.

A long table has a row for each time and place. It becomes a wide frame, with a row for each time
and a column for each margin and member, in these steps:

1. The file's format reads its cells (``_text``, ``_binary``), without interpreting them.
2. ``_services`` and ``_layouts`` rewrite the tables of particular services as plain ones.
3. ``_tidy`` drops the rows that hold no data, and ``_columns`` finds the role of each column.
4. ``_timing``, ``_labels``, ``_numbers`` and ``_units`` parse the columns.
5. ``_pivot`` puts the values in their places, and merges repeated rows.

``_long`` takes a table of forecasts through these steps from ``_layouts`` on, and ``_value_tables``
does the like for observations, predictors and stations.

To add a format, define a ``TableFormat`` (see ``_cells``) beside its reader, and put it into
``_FORMATS`` in ``io/_formats.py``. The first match there wins, so it must precede any unsupported
format whose signature it shares, as JSON Lines shares that of JSON. ``format_of`` says which
formats may be compressed, and ``_text`` has the decompression and decoding.
A new arrangement of columns
in a known format needs only an entry in ``_layouts`` or ``_services``.
"""

from ._binary import BINARY_FORMATS
from ._cells import TableFormat, TableHints
from ._flags import good_values
from ._long import OPTIONS, forecast_table, from_long, unobserved
from ._numbers import data_range, mask_fills
from ._services import from_header
from ._text import TEXT, compressed_head
from ._tidy import NoRows, with_row_numbers, without_extra_rows
from ._value_tables import observed_table, predictor_tables, station_table
