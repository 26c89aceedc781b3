"""Pivoting the rows of a long table into wide frames, once their labels are integer codes."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._layout import MODEL, cross, describe, member_of, time_index, with_marked
from ..._utils import Array, check_memory, listing, note
from .._names import MEMBER_PREFIX, is_statistic, role_of
from .._overlaps import Conflict, disagree
from ._columns import Columns
from ._labels import labels, member_labels, natural_order

#: For each level of the margins, the code of each row and the sorted labels.
Levels: TypeAlias = dict[str, tuple[Array, pd.Index]]


def lead_level(hours: Array) -> tuple[Array, pd.Index]:
    """The code of each row's lead time, and the sorted lead times, as integers if possible."""
    codes, leads = pd.factorize(hours, sort=True)
    return codes, pd.Index(leads if (leads % 1).any() else leads.astype(int))


def margin_index(levels: Levels, n: int) -> tuple[Array, pd.MultiIndex]:
    """The margin (n,) of each of the n rows, and the labels of the margins."""
    margin, first = combined_codes([codes for codes, _ in levels.values()], n)
    found = [found[codes[first]] for codes, found in levels.values()]
    return margin, pd.MultiIndex.from_arrays(found, names=list(levels))


def combined_codes(codes: list[Array], n: int) -> tuple[Array, Array]:
    """Number the distinct combinations of several arrays of codes (n,), in sorted order.

    Returns the number (n,) of each row's combination, and the first row of each combination.
    """
    combined = np.zeros(n, dtype=np.int64)
    for code in codes:
        combined = pd.factorize(combined * (code.max() + 1) + code, sort=True)[0]
    first = np.empty(combined.max() + 1, dtype=int)
    first[combined[::-1]] = np.arange(n)[::-1]
    return combined, first


def _merge_repeats(frame: pd.DataFrame, rows: Array, slots: Array, values: Array) -> int:
    """Give rows with the same slot the same values, in place, and count the repeated rows.

    ``slots`` (n,) and ``values`` (n, k) belong to the ``rows`` (n,) of ``frame``, which an error
    cites. Rows fill each other's gaps and must otherwise agree, as ``io/_overlaps.py`` describes.
    """
    if not len(rows):
        return 0
    slot, first = combined_codes([slots], len(rows))
    again = np.flatnonzero(first[slot] != np.arange(len(rows)))
    if not len(again):
        return 0
    kept = pd.DataFrame(values).groupby(slot).first().to_numpy()  # the first that is not NaN
    clash = disagree(kept[slot[again]], values[again])
    if len(conflicts := again[clash.any(axis=1)]):
        overlap = clash | ~np.isnan(values[again] + values[first[slot[again]]])
        pairs = np.transpose([first[slot[conflicts[:3]]], conflicts[:3]]).ravel()
        shown = "\n".join(
            f"  {frame.index.name} {line}: {listing(cells, 12)[:300]}"
            for line, *cells in frame.iloc[rows[pairs]].itertuples()
        )
        raise Conflict(
            f"{len(conflicts)} duplicate row(s) conflict with another for the same time and "
            f"margin. Remove one of each, or name the column that tells them apart:\n{shown}",
            clash.sum() / overlap.sum(),
        )
    values[again] = values[first[slot[again]]] = kept[slot[again]]
    return len(again)


def scattered(frame: pd.DataFrame, slots: Array, column: Array, size: int) -> Array:
    """An array (size,) with each row's value in its slot, and NaN in the slots that have none."""
    known = np.flatnonzero(~np.isnan(column))
    values = column[known, None]
    try:
        _merge_repeats(frame, known, slots[known], values)
    except Conflict as conflict:  # Only forecasts that disagree are a sign of another model.
        raise Conflict(str(conflict)) from None
    result = np.full(size, np.nan)
    result[slots[known]] = values[:, 0]
    return result


def pivot(
    frame: pd.DataFrame,
    columns: Columns,
    issue: Array,
    levels: Levels,
    values: Array,
    marked: dict[str, Array],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The wide frames of the ensemble and of its observations.

    ``issue`` (n_rows,) has the issue times in seconds. ``values`` (n_rows, 1 + k) has each row's
    observation and then its k forecasts, and is changed in place. ``marked`` has the values
    (n_rows,) of each predictor and station attribute.
    """
    case, times = pd.factorize(issue, sort=True)
    levels = levels or {"station": (np.zeros(len(frame), dtype=int), pd.Index(["all"]))}
    margin, margins = margin_index(levels, len(frame))
    names = [
        str(c).removeprefix(MEMBER_PREFIX) if isinstance(c, str) else c for c in columns.forecasts
    ]
    # A slot is one run at one margin.
    slots = case * len(margins) + margin
    member = np.zeros(len(frame), dtype=int)
    if by_row := "member" in columns.roles:
        member, found = labels(frame[columns.roles["member"]], as_text=True)
        # A row whose member is called "obs" holds the observation, and one such as "mean" is
        # dropped. These labels are numbered after the real members.
        is_obs = np.array([role_of(name) == "obs" for name in found])
        values[is_obs[member], 0] = values[is_obs[member], 1]
        other = np.array([is_statistic(name) for name in found]) & ~is_obs
        note("statistics-not-members", other[member].sum(), found[other])
        order = [at for at in natural_order(found) if not (is_obs[at] or other[at])]
        names, position = list(found[order]), len(order) + np.arange(len(found))
        position[order] = range(len(order))
        member, forecast_rows = position[member], position[member] < len(order)

    source, sources = np.zeros(len(frame), dtype=int), pd.Index([""])
    if MODEL in columns.roles:
        source, sources = labels(frame[columns.roles[MODEL]], as_text=True)

    _check_size((len(times), len(margins), len(sources) * len(names)), values.size)
    cells = (slots * len(sources) + source) * (member.max() + 1) + member
    note("duplicate-rows", _merge_repeats(frame, np.arange(len(frame)), cells, values[:, 1:]))

    shape = len(times), len(margins)
    y = scattered(frame, slots, values[:, 0], len(times) * len(margins))
    X = np.full((y.size, len(sources), len(names)), np.nan)
    if by_row:
        X[slots[forecast_rows], source[forecast_rows], member[forecast_rows]] = values[
            forecast_rows, 1
        ]
    else:
        X[slots, source] = values[:, 1:]
    # The models may differ in their members, so the members that a model lacks are dropped.
    if len(sources) > 1:
        used = ~np.isnan(X).all(0)
        X, names = X[:, used], [member_of(sources[s], names[m]) for s, m in np.argwhere(used)]
    index = time_index(times)
    ensemble = pd.DataFrame(
        X.reshape(len(index), -1), index, cross(margins, member_labels(names)), copy=False
    )
    tables = {
        label: scattered(frame, slots, column, y.size).reshape(shape)
        for label, column in marked.items()
    }
    return (
        with_marked(ensemble, describe(ensemble), tables) if tables else ensemble,
        pd.DataFrame(
            y.reshape(len(index), -1),
            index,
            margins if margins.nlevels > 1 else margins.get_level_values(0),
            copy=False,
        ),
    )


def _check_size(shape: tuple[int, int, int], n_values: int) -> None:
    """Refuse a wide table that is empty, exceeds the memory, or is large and almost all gaps."""
    what = "A table of {:,} times, {:,} margins and {:,} members".format(*shape)
    remedy = "Check that its rows share their times and stations, or split it."
    size = float(np.prod(shape, dtype=float))
    if not size:
        raise ValueError("The table holds no forecasts.")
    check_memory(size, what, remedy)
    if size > 2**26 and size > 100 * n_values:
        raise ValueError(f"{what} is too sparse: it would fill under 1% of its memory. {remedy}")
