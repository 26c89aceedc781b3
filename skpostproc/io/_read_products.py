"""Recognising and reading the files that ``write_products`` wrote, for ``skpostproc verify``."""

import gzip
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from .._utils import collect
from ._read_table import read_cells
from ._write import TABLE_SUFFIXES
from .arrays import array_format, variable_names

#: The last axis of an array of products, as in ``t2m_quantile_level``.
_LAST_AXIS = re.compile(r".+_(quantile_*_level|(below|above)_*_threshold)")
#: More than the header of any table of products, in bytes.
_LONGEST_HEADER = 4096
_TIMES = ("issue_time", "valid_time", "valid_from")
_NUMBERS = ("lead_time", "quantile", "threshold", "value", "n_values")


def holds_products(path: Path) -> bool:
    """Whether :func:`write_products` wrote a file.

    A damaged file gives False, so that the reader of forecasts reports the damage.
    """
    try:
        with collect():
            if array_format(path):
                return any(map(_LAST_AXIS.fullmatch, variable_names(path)))
            columns = _columns(path) if path.name.lower().endswith(TABLE_SUFFIXES) else set()
    except (ValueError, OSError, EOFError):
        return False
    return {"product", "value"} <= columns and bool({"quantile", "threshold"} & columns)


def read_products(paths: Sequence[Path]) -> pd.DataFrame:
    """The tables of :func:`write_products` as one. Of a repeated product, the last is kept."""
    if arrays := [path for path in paths if array_format(path)]:
        raise ValueError(f"{arrays[0]} holds products as arrays: verify a table, or the scenarios.")
    table = pd.concat([read_cells([path], {})[0][1] for path in paths], ignore_index=True)
    table = table.mask(table.eq(""))
    for name in table.columns.intersection(_TIMES):
        table[name] = pd.to_datetime(table[name], utc=True, format="ISO8601").dt.tz_localize(None)
    for name in table.columns.intersection(_NUMBERS):
        table[name] = table[name].astype(float)
    same = [name for name in table if name not in ("value", "n_scenarios")]
    return table.drop_duplicates(same, keep="last")


def _columns(path: Path) -> set[str]:
    """The names of a table's columns. Of a text file, only the first line is read."""
    if (suffix := path.suffix.lower()) in (".parquet", ".xlsx"):
        return set(read_cells([path], {})[0][1])
    with gzip.open(path) if suffix == ".gz" else path.open("rb") as file:
        return {name.decode() for name in re.findall(rb"\w+", file.readline(_LONGEST_HEADER))}
