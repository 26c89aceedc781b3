"""Reading and writing forecasts, observations, products and models.

:func:`read` takes any mix of files and frames, and joins them in these steps:

1. Paths become files (``_read_paths``), and each file's content tells its format (``_formats``).
2. Each table becomes a wide frame (``tables``). Files with the same header are read as one table.
3. All files of arrays become one ``DataArray`` (``arrays``), which may stay lazy.
4. These parts are joined by their labels into one ensemble (``_read_forecasts``), and likewise
   into one set of observations (``_read_sources``). ``_join`` does this, in memory.
5. The observations are looked up for each run and margin (``_pairing``).
6. The stations' positions and the predictors are attached to the ensemble (``_read``).

The observations and stations go through steps 1 to 4 first, because their positions tell where to
interpolate a grid. Sources may overlap in steps 2 to 4, and ``_overlaps`` has the rules for all
three. The docstrings of ``tables`` and ``arrays`` say how to add a format. ``models`` saves and
loads fitted models.
"""

from ._names import role_of
from ._read import ROLE_NAMES, read, read_observations, read_parts
from ._read_grids import constant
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
