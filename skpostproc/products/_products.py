"""Quantiles, probabilities and aggregates, as tidy tables.

A *row* is one case and margin, so an array over the rows has the length n × d. ``starts`` and
``periods`` describe the ranges of any directions, as in ``_directions``.
"""

import json
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._aggregates import (
    EVENTS,
    STATISTICS,
    Aggregate,
    Of,
    Over,
    described,
    group,
    row_labels,
    wrapped,
)
from .._layout import PERIOD, STATION_POSITIONS, Ensemble, Labels, Margins, position_name
from .._matching import as_steps
from .._utils import Array, ByMargin, Data, check_choice, summary
from ..distributions import check_levels, sample_quantiles
from ..forecast import MarginalForecast, Tiles
from ..metrics import unwrapped
from ._directions import direction_ranges
from ._distributions import distribution_quantiles, marginal_probabilities
from ._tails import FEWEST_FOR_EVENTS, note_too_few, scenarios_needed

Threshold = float | Mapping[object, float]
Period = ByMargin[float | None] | str


def quantiles(
    forecast: Data,
    levels: ArrayLike,
    *,
    of: Of | None = None,
    over: Over = None,
    where: Mapping[str, Labels] | None = None,
    missing: str = "available",
    period: Period = "auto",
    weights: ByMargin[float] | None = None,
    timezone: str | None = None,
    day_start: float | str = 0,
) -> pd.DataFrame:
    """Quantiles of each margin, or of an aggregate of scenarios.

    Parameters
    ----------
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, n_members)
        Distributions, or scenarios. Fewer than :func:`scenarios_needed` give a warning.
    levels : float or array-like of shape (n_levels,)
        Strictly between 0 and 1. Those of a direction count clockwise from opposite its mean.
    of : str or callable, optional
        Any statistic that :func:`aggregate` takes. It needs scenarios and ``over``.
    over, where, missing, period, weights, timezone, day_start
        As for :func:`aggregate`.

    Returns
    -------
    DataFrame
        A row for each case, margin or aggregate, and level: the times and labels, then
        ``product``, ``quantile``, ``value`` and ``units``. NaN marks a missing forecast.

    Examples
    --------
    >>> from scipy import stats
    >>> from skpostproc import MarginalForecast, products
    >>> forecast = MarginalForecast.from_scipy(stats.norm([10], 2), raw=[[8, 9]])
    >>> products.quantiles(forecast, [0.1, 0.9])["value"].round(1).tolist()
    [7.4, 12.6]
    """
    at = check_levels(levels)
    with summary():
        requested = _requested_aggregate(
            forecast, False, of, over, missing, weights, timezone, day_start
        )
        tiles, all_margins = _selected(forecast, where, requested)
        if isinstance(forecast, MarginalForecast):
            labels, ranges = row_labels(tiles.layout), direction_ranges(tiles.ensemble, period)
            values = tiles.gather(partial(distribution_quantiles, at), *ranges, size=len(at))
        else:
            if requested is None:
                labels, ranges = row_labels(tiles.layout), direction_ranges(tiles.ensemble, period)
                found = tiles.gather(
                    partial(_tile_scenario_quantiles, at), *ranges, size=len(at) + 1
                )
                found = found.reshape(len(labels), -1)
            else:
                labels, *aggregates = _aggregates(tiles, requested, all_margins, period)
                found = _scenario_quantiles(at, *aggregates)
            values, counts = found[:, :-1], found[:, -1].astype(int)
            labels["n_scenarios"] = counts
            note_too_few(counts, scenarios_needed(at))
    table = labels.iloc[np.arange(len(labels)).repeat(len(at))]
    table = _tidy(table, "quantile", quantile=np.tile(at, len(labels)), value=values.ravel())
    return _with_positions(described(table, where), tiles)


def probabilities(
    forecast: Data,
    *,
    below: Threshold | Sequence[Threshold] | None = None,
    above: Threshold | Sequence[Threshold] | None = None,
    of: Of | None = None,
    over: Over = None,
    where: Mapping[str, Labels] | None = None,
    missing: str = "available",
    period: Period = "auto",
    weights: ByMargin[float] | None = None,
    timezone: str | None = None,
    day_start: float | str = 0,
) -> pd.DataFrame:
    """The chance that a margin or an aggregate passes a threshold, or that any or all margins do.

    Parameters
    ----------
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, n_members)
        Distributions, or scenarios. Fewer than 100 scenarios give a warning.
    below, above : float, dict, or list of these
        Each is an event of its own, and is strict: ``above=0`` is the chance of rain. A dict
        gives thresholds by label, such as ``{"t2m": 0}``, and leaves the other margins out.
    of : str or callable, optional
        Any statistic that :func:`aggregate` takes, or the joint event ``"any"`` or ``"all"``. It
        needs scenarios and ``over``.
    over, where, missing, period, weights, timezone, day_start
        As for :func:`aggregate`.

    Returns
    -------
    DataFrame
        A row for each event, case, and margin or aggregate: the times and labels, then ``product``
        (``"below"`` or ``"above"``), ``threshold``, the probability in ``value``, and the
        threshold's ``units``. A joint event over different thresholds has NaN as its threshold.

    Examples
    --------
    >>> from skpostproc import products
    >>> scenarios = [[[-1, 1, 2, 3] * 25, [1, -2, 2, 3] * 25]]
    >>> products.probabilities(scenarios, below=0, of="any", over="margin")["value"].tolist()
    [0.5]
    """
    events = [("below", t) for t in _as_list(below)] + [("above", t) for t in _as_list(above)]
    if not events:
        raise ValueError("Give a threshold: below, above or both.")
    with summary():
        requested = _requested_aggregate(
            forecast, True, of, over, missing, weights, timezone, day_start
        )
        (tiles, all_margins), tables = _selected(forecast, where, requested), []
        for side, threshold in events:
            limits = _row_thresholds(tiles.ensemble, side, threshold)
            if isinstance(forecast, MarginalForecast):
                tables.append(_distribution_probabilities(tiles, side, limits))
            else:
                tables.append(
                    _scenario_probabilities(tiles, side, limits, requested, all_margins, period)
                )
    return _with_positions(described(pd.concat(tables, ignore_index=True), where), tiles)


def aggregate(
    scenarios: Data,
    of: Of,
    over: Over,
    *,
    where: Mapping[str, Labels] | None = None,
    missing: str = "available",
    period: Period = "auto",
    weights: ByMargin[float] | None = None,
    timezone: str | None = None,
    day_start: float | str = 0,
) -> pd.DataFrame:
    """Each scenario's sum, extreme, ramp or other aggregate over lead times, stations or both.

    Variables and runs are always kept apart.

    Parameters
    ----------
    scenarios : array-like of shape (n_cases, *margins, n_members)
    of : str or callable
        One of these:

        - ``"sum"``, ``"mean"``, ``"min"`` or ``"max"`` of all the values.
        - ``"ramp"``: the largest step, up or down, between neighbouring valid times.
        - ``"time mean"``: the mean over time, which suits uneven lead times.
        - ``"24h sum"``, ``"6h mean"`` and the like: the largest over any span of that length.
        - ``"spell below 0"``, ``"spell above 25"`` and the like: the most hours in a row.
        - A function from one scenario's values, in the order of time, to a number. If it has an
          argument ``axis``, it gets all scenarios at once.

        If ``over`` includes the stations, a ramp, a spell or a rolling sum is that of their total,
        and a mean in time is that of their mean.
    over : str or list of str
        Levels of the margins, such as ``"station"`` and ``"lead_time"``. ``"day"`` stands for
        the lead times whose valid times fall on the same day.
    where : dict, optional
        Take only these labels, as in :meth:`~skpostproc.MarginalForecast.sel`:
        ``{"station": ["A", "B"], "lead_time": slice(25, 48)}``.
    missing : {"available", "complete"}, default="available"
        Whether an aggregate that lacks a margin is taken over the others, or is NaN. Both warn.
        A scenario that lacks a value which others have is NaN.
    period : "auto", None, float or dict, default="auto"
        The period of the margins that are directions, such as 360 for degrees. ``"auto"`` finds
        them by their names, units and values. The mean of directions is that of their unit vectors,
        and they are left out of every other aggregate.
    weights : dict, Series or array-like of shape (*margins,), optional
        Factors on the values, such as ``{"A": 120, "B": 45}`` for the capacities of stations. A
        mean is divided by their sum.
    timezone : str, optional
        The time zone in which a ``"day"`` is counted, such as ``"Europe/Vienna"``; by default UTC.
    day_start : float or str, default=0
        The hour or clock time, such as ``"06:00"``, of a day's first valid time.

    Returns
    -------
    DataFrame of shape (n_aggregates, n_members)
        The index has the issue time, the remaining labels, the first and last valid time
        (``valid_from``, ``valid_time``), and the counts ``n_values`` and ``n_missing``.

    Examples
    --------
    >>> from skpostproc import products
    >>> products.aggregate([[[1, 2], [10, 20]]], "sum", "margin").to_numpy()
    array([[11., 22.]])
    """
    with summary():
        requested = _requested_aggregate(
            scenarios, False, of or "", over, missing, weights, timezone, day_start
        )
        tiles, all_margins = _selected(scenarios, where, requested)
        assert requested is not None
        labels, members, _, _ = _aggregates(tiles, requested, all_margins, period)
    index = pd.MultiIndex.from_frame(labels.drop(columns=["aggregate", "units"]))
    return pd.DataFrame(members, index, tiles.layout.members)


def _requested_aggregate(
    forecast: Data,
    allow_events: bool,
    of: Of | None,
    over: Over,
    missing: str,
    weights: ByMargin[float] | None,
    timezone: str | None,
    day_start: float | str,
) -> Aggregate | None:
    """The ``Aggregate`` that the arguments describe, or None if they ask for single margins.

    The joint events ``"any"`` and ``"all"`` are refused unless ``allow_events`` is true.
    """
    if of is None and over is None and weights is None and timezone is None and not day_start:
        return None
    if of is None or (of in EVENTS and not allow_events):
        check_choice("of", of, STATISTICS + EVENTS * allow_events)
    assert of is not None
    if isinstance(forecast, MarginalForecast):
        raise ValueError(
            "A MarginalForecast has no dependence between its margins, which an aggregate "
            "needs. Give scenarios: the result of the whole pipeline's predict."
        )
    return Aggregate(of, over, None, missing, weights, timezone, day_start)


def _selected(
    forecast: Data, where: Mapping[str, Labels] | None, requested: Aggregate | None
) -> tuple[Tiles, Margins]:
    """The tiles that ``where`` selects, and the margins before that selection.

    For a sum over time, running totals are first converted to the amounts of each step.
    """
    if requested is not None and requested.spans_time and str(requested.of).endswith("sum"):
        forecast = as_steps(forecast, quiet=True) if hasattr(forecast, "attrs") else forecast
    tiles = Tiles.of(forecast)
    return tiles.sel(where) if where else tiles, tiles.layout.margins


def _with_positions(table: pd.DataFrame, tiles: Tiles) -> pd.DataFrame:
    """The table with any positions of its stations in its ``attrs``, for a NetCDF file."""
    labels, known = tiles.layout.margins.level("station"), tiles.ensemble.stations
    if labels is not None and "latitude" in known:
        positions = pd.DataFrame(
            {n: v for n, v in known.items() if position_name(n)}, labels.astype(str)
        )
        # pandas copies ``attrs`` deeply in every operation, which is free for one string.
        table.attrs[STATION_POSITIONS] = json.dumps(positions.groupby(level=0).first().to_dict())
    return table


def _row_ranges(ensemble: Ensemble, period: Period) -> list[Array]:
    """The start and the period, both (n × d,), of each row's range of directions."""
    return [np.tile(values, len(ensemble)) for values in direction_ranges(ensemble, period)]


def _aggregates(
    tiles: Tiles, requested: Aggregate, all_margins: Margins, period: Period
) -> tuple[pd.DataFrame, Array, Array, Array]:
    """The labels of the g aggregates, their scenarios (g, m), and their starts and periods (g,)."""
    starts, periods = _row_ranges(tiles.ensemble, period)
    groups = group(tiles, requested, periods, all_margins)
    members = groups.statistic(starts, periods)
    return groups.labels, members, groups.common(starts), groups.common(periods)


def _scenario_quantiles(levels: Array, members: Array, starts: Array, periods: Array) -> Array:
    """Shape (r, k + 1): the k quantiles of the scenarios (r, m), and then the scenarios' count."""
    values = sample_quantiles(unwrapped(members[None], periods)[0], levels)
    return np.column_stack([wrapped(values, starts, periods), (~np.isnan(members)).sum(1)])


def _tile_scenario_quantiles(levels: Array, tile: MarginalForecast, *ranges: Array) -> Array:
    n, d, m = tile.ensemble.members.shape
    rows = tile.ensemble.members.reshape(-1, m)
    return _scenario_quantiles(levels, rows, *(np.tile(values, n) for values in ranges)).reshape(
        n, d, -1
    )


def _as_list(thresholds: Threshold | Sequence[Threshold] | None) -> list:
    if thresholds is None:
        return []
    several = not isinstance(thresholds, pd.Series) and np.ndim(thresholds) == 1  # type: ignore[arg-type]
    return list(thresholds) if several else [thresholds]  # type: ignore[arg-type]


def _row_thresholds(ensemble: Ensemble, side: str, threshold: Threshold) -> Array:
    """The threshold (n × d,) of each row; NaN for a margin that a dict of thresholds leaves out."""
    limits = ensemble.layout.margins.numbers(side, threshold, np.nan)
    if np.isnan(limits).all() or np.isinf(limits).any():
        raise ValueError(f"{side} is {threshold!r}, but a threshold must be a finite number.")
    return np.tile(limits, len(ensemble))


def _distribution_probabilities(tiles: Tiles, side: str, limits: Array) -> pd.DataFrame:
    labels, at = row_labels(tiles.layout), limits.reshape(tiles.shape[:2])
    chance = tiles.gather(lambda tile, at: marginal_probabilities(tile, side, at), at)
    return _tidy(labels, side, threshold=limits, value=chance.ravel())[~np.isnan(limits)]


def _is_beyond(side: str, values: Array, limits: Array) -> Array:
    """Whether the ``values`` (..., m) are strictly on that ``side`` of the limits: 1, 0 or NaN."""
    beyond = values < limits[..., None] if side == "below" else values > limits[..., None]
    return np.where(np.isnan(values), np.nan, beyond)


def _tally(hits: Array) -> Array:
    """Shape (..., 2): the number of ``hits`` (..., m) that are 1, and the number not NaN."""
    return np.stack([np.nansum(hits, -1), (~np.isnan(hits)).sum(-1)], -1)


def _scenario_probabilities(
    tiles: Tiles,
    side: str,
    limits: Array,
    requested: Aggregate | None,
    all_margins: Margins,
    period: Period,
) -> pd.DataFrame:
    """The table of one event's probabilities: the share of the scenarios in which it happens."""
    is_beyond, wanted, at = (
        partial(_is_beyond, side),
        ~np.isnan(limits),
        limits.reshape(tiles.shape[:2]),
    )
    if requested is None:
        labels, shown = row_labels(tiles.layout)[wanted], limits[wanted]
        tally = tiles.gather(
            lambda tile, at: _tally(is_beyond(tile.ensemble.members, at)), at, size=2
        )
        tally = tally.reshape(-1, 2)[wanted]
    else:
        starts, periods = _row_ranges(tiles.ensemble, period)
        groups = group(tiles, requested, periods, all_margins, wanted)
        labels, shown = groups.labels, groups.common(limits)
        if (of := requested.statistic_name) in EVENTS:
            tally = _tally(groups.reduce(of, is_beyond, at))
        elif np.isnan(shown).any():
            raise ValueError(
                f"The margins of one {of} have different thresholds: give them one, or ask for "
                "'any' or 'all'."
            )
        else:
            tally = _tally(is_beyond(groups.statistic(starts, periods), shown))
    counts = tally[:, 1].astype(int)
    note_too_few(counts, FEWEST_FOR_EVENTS)
    chance = tally[:, 0] / np.where(counts, counts, np.nan)
    return _tidy(labels.assign(n_scenarios=counts), side, threshold=shown, value=chance)


def _tidy(labels: pd.DataFrame, product: str, **columns: Array) -> pd.DataFrame:
    """Join the ``labels`` and the product's ``columns``, with the units and counts at the end."""
    table = labels.reset_index(drop=True).assign(product=product, **columns)
    last = [n for n in ("units", PERIOD, "n_values", "n_missing", "n_scenarios") if n in table]
    return table[[name for name in table if name not in last] + last]
