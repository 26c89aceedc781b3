"""Quantiles, probabilities and aggregates, as tidy tables."""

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
from ._distributions import marginal_probabilities, tile_quantiles
from ._tails import FEWEST_FOR_EVENTS, note_too_few, scenarios_needed
from ._turns import turns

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
        Any that :func:`aggregate` takes. It needs scenarios and ``over``.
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
        asked = _asked(forecast, False, of, over, missing, weights, timezone, day_start)
        tiles, given = _selected(forecast, where, asked)
        if isinstance(forecast, MarginalForecast):
            labels, circles = row_labels(tiles.layout), turns(tiles.ensemble, period)
            values = tiles.gather(partial(tile_quantiles, at), *circles, size=len(at))
        else:
            if asked is None:
                labels, circles = row_labels(tiles.layout), turns(tiles.ensemble, period)
                found = tiles.gather(partial(_tile_quantiles, at), *circles, size=len(at) + 1)
                found = found.reshape(len(labels), -1)
            else:
                labels, *aggregates = _aggregates(tiles, asked, given, period)
                found = _quantiles(at, *aggregates)
            values, counts = found[:, :-1], found[:, -1].astype(int)
            labels["n_scenarios"] = counts
            note_too_few(counts, scenarios_needed(at))
    table = labels.iloc[np.arange(len(labels)).repeat(len(at))]
    table = _tidy(table, "quantile", quantile=np.tile(at, len(labels)), value=values.ravel())
    return _located(described(table, where), tiles)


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
        Any that :func:`aggregate` takes, or the joint event ``"any"`` or ``"all"``. It needs
        scenarios and ``over``.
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
    events = [("below", t) for t in _listed(below)] + [("above", t) for t in _listed(above)]
    if not events:
        raise ValueError("Give a threshold: below, above or both.")
    with summary():
        asked = _asked(forecast, True, of, over, missing, weights, timezone, day_start)
        (tiles, given), tables = _selected(forecast, where, asked), []
        for side, threshold in events:
            limits = _limits(tiles.ensemble, side, threshold)
            if isinstance(forecast, MarginalForecast):
                tables.append(_of_distributions(tiles, side, limits))
            else:
                tables.append(_of_scenarios(tiles, side, limits, asked, given, period))
    return _located(described(pd.concat(tables, ignore_index=True), where), tiles)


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
        ``"sum"``, ``"mean"``, ``"min"`` or ``"max"`` of all the values. Or a statistic in time, of
        the stations' total if ``over`` has them too: ``"ramp"``, the largest step up or down
        between neighbouring valid times; ``"time mean"``, for uneven lead times; ``"24h sum"`` or
        ``"6h mean"``, the largest over any such span; ``"spell below 0"`` or ``"spell above 25"``,
        the most hours in a row. Or a function from one scenario's values, in the order of time,
        to a number; one with an argument ``axis`` gets all scenarios at once.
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
        Marks directions, such as 360 for degrees; ``"auto"`` goes by their names and units. Their
        mean is that of unit vectors. They have no other aggregate, and are left out of those.
    weights : dict, Series or array-like of shape (*margins,), optional
        Factors on the values, such as ``{"A": 120, "B": 45}`` for the capacities of stations. A
        mean is divided by their sum.
    timezone : str, optional
        That of a ``"day"``, such as ``"Europe/Vienna"``; by default UTC.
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
        asked = _asked(scenarios, False, of or "", over, missing, weights, timezone, day_start)
        tiles, given = _selected(scenarios, where, asked)
        assert asked is not None
        labels, members, _, _ = _aggregates(tiles, asked, given, period)
    index = pd.MultiIndex.from_frame(labels.drop(columns=["aggregate", "units"]))
    return pd.DataFrame(members, index, tiles.layout.members)


def _asked(
    forecast: Data,
    events: bool,
    of: Of | None,
    over: Over,
    missing: str,
    weights: ByMargin[float] | None,
    timezone: str | None,
    day_start: float | str,
) -> Aggregate | None:
    """The aggregate, if one is asked for. Only probabilities may be of joint ``events``."""
    if of is None and over is None and weights is None and timezone is None and not day_start:
        return None
    if of is None or (of in EVENTS and not events):
        check_choice("of", of, STATISTICS + EVENTS * events)
    assert of is not None
    if isinstance(forecast, MarginalForecast):
        raise ValueError(
            "A MarginalForecast has no dependence between its margins, which an aggregate "
            "needs. Give scenarios: the result of the whole pipeline's predict."
        )
    return Aggregate(of, over, None, missing, weights, timezone, day_start)


def _selected(
    forecast: Data, where: Mapping[str, Labels] | None, asked: Aggregate | None
) -> tuple[Tiles, Margins]:
    """What ``where`` selects, and all the margins. Running totals are summed by their steps."""
    if asked is not None and asked.spans_time and str(asked.of).endswith("sum"):
        forecast = as_steps(forecast, quiet=True) if hasattr(forecast, "attrs") else forecast
    tiles = Tiles.of(forecast)
    return tiles.sel(where) if where else tiles, tiles.layout.margins


def _located(table: pd.DataFrame, tiles: Tiles) -> pd.DataFrame:
    """The table with any positions of its stations in its ``attrs``, for a NetCDF file."""
    labels, known = tiles.layout.margins.level("station"), tiles.ensemble.stations
    if labels is not None and "latitude" in known:
        positions = pd.DataFrame(
            {n: v for n, v in known.items() if position_name(n)}, labels.astype(str)
        )
        # As text they cost nothing when pandas copies them with each operation.
        table.attrs[STATION_POSITIONS] = json.dumps(positions.groupby(level=0).first().to_dict())
    return table


def _row_turns(ensemble: Ensemble, period: Period) -> list[Array]:
    return [np.tile(values, len(ensemble)) for values in turns(ensemble, period)]


def _aggregates(
    tiles: Tiles, asked: Aggregate, given: Margins, period: Period
) -> tuple[pd.DataFrame, Array, Array, Array]:
    """The labels of r aggregates, their scenarios (r, m), starts and periods."""
    starts, periods = _row_turns(tiles.ensemble, period)
    groups = group(tiles, asked, periods, given)
    members = groups.statistic(starts, periods)
    return groups.labels, members, groups.common(starts), groups.common(periods)


def _quantiles(levels: Array, members: Array, starts: Array, periods: Array) -> Array:
    """Shape (r, k + 1): the quantiles of the scenarios (r, m), and then their number."""
    values = sample_quantiles(unwrapped(members[None], periods)[0], levels)
    return np.column_stack([wrapped(values, starts, periods), (~np.isnan(members)).sum(1)])


def _tile_quantiles(levels: Array, tile: MarginalForecast, *circles: Array) -> Array:
    n, d, m = tile.ensemble.members.shape
    rows = tile.ensemble.members.reshape(-1, m)
    return _quantiles(levels, rows, *(np.tile(values, n) for values in circles)).reshape(n, d, -1)


def _listed(thresholds: Threshold | Sequence[Threshold] | None) -> list:
    if thresholds is None:
        return []
    several = not isinstance(thresholds, pd.Series) and np.ndim(thresholds) == 1  # type: ignore[arg-type]
    return list(thresholds) if several else [thresholds]  # type: ignore[arg-type]


def _limits(ensemble: Ensemble, side: str, threshold: Threshold) -> Array:
    """Each row's threshold; NaN for those that are left out."""
    limits = ensemble.layout.margins.numbers(side, threshold, np.nan)
    if np.isnan(limits).all() or np.isinf(limits).any():
        raise ValueError(f"{side} is {threshold!r}, but a threshold must be a finite number.")
    return np.tile(limits, len(ensemble))


def _of_distributions(tiles: Tiles, side: str, limits: Array) -> pd.DataFrame:
    labels, at = row_labels(tiles.layout), limits.reshape(tiles.shape[:2])
    chance = tiles.gather(lambda tile, at: marginal_probabilities(tile, side, at), at)
    return _tidy(labels, side, threshold=limits, value=chance.ravel())[~np.isnan(limits)]


def _passes(side: str, values: Array, limits: Array) -> Array:
    beyond = values < limits[..., None] if side == "below" else values > limits[..., None]
    return np.where(np.isnan(values), np.nan, beyond)


def _tally(hits: Array) -> Array:
    """Shape (..., 2): how many of the scenarios (..., m) pass, and how many there are."""
    return np.stack([np.nansum(hits, -1), (~np.isnan(hits)).sum(-1)], -1)


def _of_scenarios(
    tiles: Tiles,
    side: str,
    limits: Array,
    asked: Aggregate | None,
    given: Margins,
    period: Period,
) -> pd.DataFrame:
    passes, wanted, at = partial(_passes, side), ~np.isnan(limits), limits.reshape(tiles.shape[:2])
    if asked is None:
        labels, shown = row_labels(tiles.layout)[wanted], limits[wanted]
        tally = tiles.gather(lambda tile, at: _tally(passes(tile.ensemble.members, at)), at, size=2)
        tally = tally.reshape(-1, 2)[wanted]
    else:
        starts, periods = _row_turns(tiles.ensemble, period)
        groups = group(tiles, asked, periods, given, wanted)
        labels, shown = groups.labels, groups.common(limits)
        if (of := asked.name.split(" over ")[0]) in EVENTS:
            tally = _tally(groups.reduce(of, passes, at))
        elif np.isnan(shown).any():
            raise ValueError(
                f"The margins of one {of} have different thresholds: give them one, or ask for "
                "'any' or 'all'."
            )
        else:
            tally = _tally(passes(groups.statistic(starts, periods), shown))
    counts = tally[:, 1].astype(int)
    note_too_few(counts, FEWEST_FOR_EVENTS)
    chance = tally[:, 0] / np.where(counts, counts, np.nan)
    return _tidy(labels.assign(n_scenarios=counts), side, threshold=shown, value=chance)


def _tidy(labels: pd.DataFrame, product: str, **columns: Array) -> pd.DataFrame:
    """The labels, then the product, then what qualifies it."""
    table = labels.reset_index(drop=True).assign(product=product, **columns)
    last = [n for n in ("units", PERIOD, "n_values", "n_missing", "n_scenarios") if n in table]
    return table[[name for name in table if name not in last] + last]
