"""Parsing numbers as people write them, and finding the fill values that mean "missing"."""

import re
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import DOUBTFUL_FILL_VALUES, FILL_VALUES, HUGE
from ..._utils import Array, note

#: The cells that mean "missing", in lower case.
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "missing"}
MISSING |= {"-", "--", "---", ".", "?"}
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.IGNORECASE)
#: For each decimal mark, a number whose thousands are separated, such as 1,234.5 or 1 234,5.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other} '\u00a0\u202f]\d{{3}})+(\{mark}\d*)?")
    for mark, other in ((".", ","), (",", "."))
}


def cite_cell(column: pd.Series, position: int | np.integer) -> str:
    """The content, column and line of a cell, for an error."""
    cell = repr(str(column.iloc[position]))[:80]
    return f"{cell} in column {column.name!r}, {column.index.name} {column.index[position]}"


def decimal_mark(frame: pd.DataFrame, names: Sequence[Hashable], given: str | None) -> str:
    """The decimal mark that was ``given``, or else the one that the columns ``names`` use."""
    if given not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ','; got {given!r}.")
    known = given or frame.attrs.get("decimal")
    return known or _find_decimal([frame[name] for name in names], frame.attrs.get("delimiter"))


def _find_decimal(columns: list[pd.Series], delimiter: str | None) -> str:
    """The decimal mark that the cells show, or an error if a comma could also mark thousands."""
    cells = [
        cell.strip().replace("\u2212", "-")
        for column in columns
        if column.dtype.kind == "O" and "," in "".join(map(str, column.to_numpy()))
        for cell in column.dropna().unique()
        if isinstance(cell, str) and re.fullmatch(r"[-+\u2212\d\s.,'eE]+", cell)
    ]
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        if delimiter == ";":
            _refuse_doubtful_points(columns)
        return "."
    if not all(_GROUPED["."].fullmatch(cell) for cell in commas):
        return ","
    if any("." in cell and not _GROUPED[","].fullmatch(cell) for cell in cells):
        return "."
    if delimiter == ";":
        return ","
    raise _doubtful_mark(commas[0])


def _refuse_doubtful_points(columns: list[pd.Series]) -> None:
    """Refuse 1.013 beside 998: in a file with semicolons, its point may well mark thousands."""
    cells = {str(cell).strip() for column in columns for cell in column.unique()}
    pointed = [cell for cell in cells if "." in cell]
    whole = any(re.fullmatch(r"-?[1-9]\d\d", cell) and cell != "-999" for cell in cells)
    if whole and pointed and all(_GROUPED[","].fullmatch(cell) for cell in pointed):
        raise _doubtful_mark(min(pointed))


def _doubtful_mark(cell: str) -> ValueError:
    return ValueError(
        f"In numbers such as {cell!r} the mark could stand for decimals or thousands: give "
        "decimal=',' or decimal='.' (--decimal)."
    )


def _number(cell: Any, decimal: str) -> float | None:
    """The number in a cell, NaN if it is missing, or None if it is neither."""
    if not isinstance(cell, str):
        real = isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool)
        return float(cell) if real else None
    text = cell.strip().replace("\u2212", "-")
    if text.casefold() in MISSING:
        return np.nan
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-+\d\{decimal}]", "", text)
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def try_numbers(column: pd.Series, decimal: str) -> tuple[Array, Array]:
    """The column's numbers, and a mask of the cells that are neither numbers nor missing."""
    clean = np.zeros(len(column), dtype=bool)
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan), clean
    cells = column.to_numpy(object)
    # Most columns hold plain numbers, which NumPy converts at once. It would accept 1_000 too.
    try:
        if decimal == "." and "_" not in "".join(cells):
            return cells.astype(float), clean
    except (TypeError, ValueError):
        pass
    codes, distinct = pd.factorize(cells)
    # An empty cell has the code -1, and so takes the last entry.
    parsed = [*(_number(cell, decimal) for cell in distinct), np.nan]
    return np.array(parsed, dtype=float)[codes], np.array([v is None for v in parsed])[codes]


def numbers(column: pd.Series, decimal: str) -> Array:
    """The column's numbers (n_rows,), with an error for any cell that is text or infinite."""
    values, wrong = try_numbers(column, decimal)
    wrong = wrong | np.isinf(values)
    if wrong.any():
        raise ValueError(
            f"{cite_cell(column, wrong.argmax())} is not a finite number with the decimal mark "
            f"{decimal!r}. Mend it, leave it empty, or list it in na_values (--na-values)."
        )
    return values


def mask_fills(
    values: Array,
    na_values: Sequence[float] | None,
    whole_range: Callable[[], tuple[float, float]] | None = None,
) -> None:
    """Set the fill values among the values of one variable to NaN, in place, with a note.

    Given ``na_values``, exactly these are fill values. Otherwise huge numbers are, a well-known
    code such as -9999 is if it lies below all other values, and a doubtful code such as 999 is if
    it lies far outside their range. If ``values`` is only a part of the variable, ``whole_range``
    returns the :func:`data_range` of all of it.
    """
    if na_values is not None:
        fills = _among(values, na_values)
    else:
        sure, doubtful = _among(values, FILL_VALUES), _among(values, DOUBTFUL_FILL_VALUES)
        fills = np.abs(values) >= HUGE

        def outlying(low: float, high: float) -> Array:
            low, high = (low, high) if low <= high else (0, 0)
            reach = 0.5 * max(high - low, abs(low), abs(high))
            far = (values < low - reach) | (values > high + reach)
            return (sure & (values < low)) | (doubtful & far)

        if sure.any() or doubtful.any():
            found = outlying(*data_range(values))
            # A code within the range of a part is within that of the whole, which then need not be
            # read.
            fills |= outlying(*whole_range()) if whole_range and found.any() else found
        kept = sure & ~fills
        note("fill-values-kept", kept.sum(), _spelled(values[kept]))
    note("fill-values", fills.sum(), _spelled(values[fills]))
    values[fills] = np.nan


def data_range(values: Array) -> tuple[float, float]:
    """The least and greatest of the values that cannot be fill values; (inf, -inf) if none."""
    rest = values[(np.abs(values) < HUGE) & ~_among(values, (*FILL_VALUES, *DOUBTFUL_FILL_VALUES))]
    return rest.min(initial=np.inf), rest.max(initial=-np.inf)


def _among(values: Array, choices: Sequence[float]) -> Array:
    """Whether each value is one of ``choices``, perhaps after passing through single precision."""
    both = np.array([*choices, *np.array(choices, dtype=np.float32)])
    low, high = (end.reduce(values, axis=None, initial=0) for end in (np.fmin, np.fmax))
    # Each choice costs a pass over the values, so those outside their range are left out.
    return np.isin(values, both[(both >= low) & (both <= high)])


def _spelled(values: Array) -> list[str]:
    return [f"{value:g}" for value in np.unique(values)]
