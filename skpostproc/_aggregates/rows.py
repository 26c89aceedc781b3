"""The labels of a tidy table, which has a row for each case and margin."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._layout import PERIOD, Labels, Layout, has_periods
from .._support import named_variables
from .._utils import Array, check_memory, listing

#: The usual number of cells in a row, to estimate a table's memory: two times, the labels, the
#: units and a value.
_CELLS = 6


def described(table: pd.DataFrame, where: Mapping[str, Labels] | None) -> pd.DataFrame:
    """Append the selection ``where`` to the names in the table's column ``aggregate``.

    Only the levels that have no column are named, since nothing else shows how they were selected.
    """

    def as_text(labels: Labels) -> str:
        if isinstance(labels, slice):
            return ":".join(
                "" if end is None else as_text(end) for end in (labels.start, labels.stop)
            )
        words = np.atleast_1d(np.asarray(labels, dtype=object))
        return listing(f"{word:g}" if isinstance(word, float) else word for word in words)

    not_shown = [f"{k}={as_text(v)}" for k, v in (where or {}).items() if k not in table]
    if "aggregate" not in table or not not_shown:
        return table
    return table.assign(aggregate=table["aggregate"] + f" where {' and '.join(not_shown)}")


def margin_labels(layout: Layout) -> pd.DataFrame:
    """A row for each margin: its lead time, its other labels, and its variable if it has one."""
    margins = layout.margins
    table = margins.index().to_frame(index=False)
    table.columns = [f"level_{n}" if isinstance(n, int) else str(n) for n in table.columns]
    if not margins.shape and margins.labels is None:
        table = table.drop(columns="margin")
    variables = np.full(len(margins), "", dtype=object)
    for name, _, at in named_variables(layout):
        variables[at] = name
    if variables.any() and "variable" not in table:
        # A level that holds the variables under another name is dropped, or they would appear
        # twice.
        same = [name for name in table if (table[name].astype(str) == variables).all()]
        table = table.drop(columns=same).assign(variable=variables)
    # Numeric ids become text. As numbers they would turn into floats when this table is joined with
    # that of an aggregate, which has empty cells in their column.
    table = table.astype({name: str for name in ("station", "variable") if name in table})
    return table[sorted(table, key=lambda name: (name != "lead_time", name == "variable"))]


def row_labels(layout: Layout) -> pd.DataFrame:
    """The times and labels of the n × d rows, with their ``units`` and any ``PERIOD`` column."""
    n, d = len(layout), len(layout.margins)
    check_memory(_CELLS * n * d, f"A table of {n * d:,} rows", "Select fewer cases or margins.")
    table = margin_labels(layout).assign(units=layout.units)
    if has_periods(layout.margins):
        table[PERIOD] = layout.margins.periods
    table = table.iloc[np.tile(np.arange(d), n)].reset_index(drop=True)
    cases = layout.case_index().repeat(d)
    table.insert(0, "issue_time" if layout.dated else "case", cases)
    if layout.dated and "lead_time" in table:
        table.insert(1, "valid_time", cases + np.tile(layout.margins.lead, n).astype("m8[s]"))
    return table


def wrapped(angles: Array, starts: Array, periods: Array) -> Array:
    """Move the directions among ``angles`` (r, k) into their ranges, by whole periods.

    Row i is a direction if ``periods[i]`` is positive, and its range begins at ``starts[i]``.
    """
    at, result = periods > 0, angles.copy()
    result[at] = (angles[at] - starts[at, None]) % periods[at, None] + starts[at, None]
    return result
