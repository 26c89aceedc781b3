"""Tables in files."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from ..._utils import summary
from ._long import from_long
from ._sources import read_cells


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read an ensemble and its observations from a long table.

    The kind of file is told from its content: delimited text, such as CSV, TSV or the format
    of verif, which may be compressed by gzip, bzip2 or xz; Parquet; or xlsx. Stations and
    variables are read as text, so that leading zeros survive.

    Parameters
    ----------
    path : str or path
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and else Windows-1252 with a warning.
    sheet : str, optional
        The sheet of a workbook that holds several tables.
    **options
        The arguments of :func:`from_long`, which name columns and formats.

    Returns
    -------
    X : DataFrame of shape (n_cases, n_margins * n_members)
    y : DataFrame of shape (n_cases, n_margins)
        As from :func:`from_long`.
    """
    named = [options[role] for role in ("valid_time", "issue_time") if options.get(role)]
    try:
        with summary():
            frame = read_cells(Path(path), encoding, sheet, named)
            frame.attrs["from_file"] = True
            return from_long(frame, **options)
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None
