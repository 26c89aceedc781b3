"""Telling our own files of products from the forecasts beside them."""

import gzip
import re
from pathlib import Path

from .._utils import collect
from ._read_table import tables
from ._write import TABLE_SUFFIXES
from .arrays import array_format, variable_names

#: The last axis of an array of products, as in ``t2m_quantile_level``.
_LAST_AXIS = re.compile(r".+_(quantile_*_level|(below|above)_*_threshold)")
#: More than the header of any table of products, in bytes.
_LONGEST_HEADER = 4096


def holds_products(path: Path) -> bool:
    """Whether :func:`write_products` wrote it. A damaged file is left for its reader to refuse."""
    try:
        with collect():
            if array_format(path):
                return any(map(_LAST_AXIS.fullmatch, variable_names(path)))
            columns = _columns(path) if path.name.lower().endswith(TABLE_SUFFIXES) else set()
    except (ValueError, OSError, EOFError):
        return False
    return {"product", "value"} <= columns and bool({"quantile", "threshold"} & columns)


def _columns(path: Path) -> set[str]:
    if (suffix := path.suffix.lower()) in (".parquet", ".xlsx"):
        return set(tables([path], {})[0][1])
    with gzip.open(path) if suffix == ".gz" else path.open("rb") as file:
        return set(re.findall(r"\w+", file.readline(_LONGEST_HEADER).decode(errors="replace")))
