"""Labelled arrays: reading NetCDF, GRIB, Zarr and xarray's objects, and writing NetCDF and Zarr.

``read_arrays`` works out all labels before it reads a value, so that the result can be lazy:

1. ``_open`` has the file's format open it as raw datasets, and ``_decode`` decodes their labels.
2. ``_variables`` tells the data from their labels. Each variable of data becomes an outline
   (``_outline``), which has its labels, and a ``FileVariable``, which can read its values.
3. ``_periods`` and ``_runs`` bring each outline to issue times, lead times and periods. This may
   cut it into several pieces.
4. ``_combine`` joins the labels of all pieces, once ``_agreement`` has checked that they fit.
5. ``_mosaic`` reads the values into their places, at once or chunk by chunk.

Only a grid that goes to stations is read earlier, field by field, in step 2.

To add a format, write a module like ``_netcdf`` that defines an ``ArrayFormat`` (see ``_format``),
and list that in ``ARRAY_FORMATS`` in ``_open``. If the format is among the unsupported ones in
``io/_formats.py``, remove it there.
"""

from ._align import align
from ._cf import CF_ATTRS
from ._format import ArrayFormat
from ._grib import GRIB
from ._mosaic import Chunks
from ._open import ARRAY_FORMATS, ARRAY_SUFFIXES, variable_names
from ._read import IF_LARGE, is_large, read_arrays, read_constant, read_netcdf
from ._write import Check, array_format, check_target, write_dataset
from ._zarr import is_zarr
