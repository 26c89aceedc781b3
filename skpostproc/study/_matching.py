"""Another forecast, brought onto the cases and margins of the data that it is compared on."""

import numpy as np
import pandas as pd

from .._layout import Layout, check_same_units, has_members, pick, refuse_infinite, unpack
from .._utils import Array, Data, is_lazy, listing
from ..forecast import MarginalForecast, as_members


def matched_members(
    forecast: Data, layout: Layout, n_members: int | None = None, lazy: bool = False
) -> Array:
    """The members (n, d, m) of a forecast in the order of ``layout``, with NaN for what it lacks.

    Distributions give ``n_members`` quantiles. The error messages call the forecast "it", because
    each caller puts a sentence that names the forecast before them.
    """
    if not isinstance(forecast, MarginalForecast) and not has_members(forecast, layout):
        raise ValueError(
            "It has no members. For a single value in each margin, give as_ensemble(forecast)."
        )
    given = unpack(as_members(forecast, n_members), borrow=True, lazy=lazy)
    if not is_lazy(given.members):
        refuse_infinite(given.members, "It")
    _check_units(given.layout, layout)
    columns = given.layout.margins.locate(layout.margins, "X", "the forecast")
    return pick(pick(given.members, _rows(given.layout, layout), axis=0), columns)


def _check_units(given: Layout, wanted: Layout) -> None:
    try:
        check_same_units(given, wanted)
    except ValueError:
        theirs, ours = (listing(np.unique(layout.units)) for layout in (given, wanted))
        raise ValueError(f"It is in {theirs}, and X in {ours}: convert it.") from None


def _rows(given: Layout, wanted: Layout) -> Array:
    """The position in ``given`` of each case that is ``wanted``, or -1."""
    if not (given.dated and wanted.dated) or np.array_equal(given.times, wanted.times):
        if len(given) != len(wanted):
            raise ValueError(
                f"It has {len(given)} cases and X has {len(wanted)}. Label both by issue time, or "
                "fill the cases that it lacks with NaN."
            )
        return np.arange(len(wanted))
    if (times := pd.Index(given.times)).has_duplicates:
        raise ValueError("It has an issue time twice: give each run once.")
    if ((rows := times.get_indexer(wanted.times)) < 0).all():
        raise ValueError(
            f"Its first case is {given.case_index()[0]}, and none is among those of X, which "
            f"begin at {wanted.case_index()[0]}. Label both by issue time, in the same zone."
        )
    return rows
