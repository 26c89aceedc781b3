"""Groups of margins, and each scenario's aggregate in each group.

A *row* is one case and margin, and the n × d rows are numbered case by case. A *group* is the rows
that go into one aggregate, such as all stations of one run and lead time. There are g groups.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from .._layout import HOUR, PERIOD, Margins, parsed, variables_of, without_period
from .._utils import Array, check_memory, collect, listing, note
from ..forecast import MarginalForecast, Tiles
from .definition import DAYS, EVENTS, Aggregate
from .rows import row_labels, wrapped
from .series import series_statistic

#: The operation that combines two values. A mean is a sum that is divided at the end, and the
#: events work on values of 0 and 1.
_REDUCE: dict[str, np.ufunc] = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}
_REDUCE |= {"any": np.maximum, "all": np.minimum}


@dataclass(frozen=True)
class AggregateGroups:
    """The g groups of an ensemble's rows, with one line of ``labels`` for each group."""

    labels: pd.DataFrame
    tiles: Tiles
    aggregate: Aggregate
    #: The weight (d,) of each margin.
    weights: Array
    #: The number (n, d) of each row's group. It is -1 for a row that is in no group or has no
    #: forecast, and for all rows of a group that is left empty.
    numbers: Array
    #: ``order`` lists the rows of the first group, then those of the second, and so on, including
    #: rows without a forecast. ``firsts`` (g,) is the index in it at which each group starts.
    order: Array
    firsts: Array

    def reduce(self, how: str, values: Callable[..., Array], *arrays: Array) -> Array:
        """Reduce ``values(members, *arrays)`` (n, d, m) over each group, to the shape (g, m).

        ``how`` is a key of ``_REDUCE``. A scenario with a gap in a group's rows is NaN for that
        group.
        """
        operation, shape = _REDUCE[how], (len(self.labels), self.tiles.shape[-1])
        check_memory(shape[0] * shape[1], "The aggregates", "Select fewer cases or margins.")
        function, result = partial(_reduce_tile, operation, values), np.full(shape, np.nan)
        for at, part in self.tiles.reduce(
            function, self.numbers, *arrays, combine=partial(_merge_tiles, operation)
        ):
            result[at] = part
        if how != "mean":
            return result
        weights = np.broadcast_to(self.weights, self.numbers.shape)[self.numbers >= 0]
        total = np.bincount(self.numbers[self.numbers >= 0], weights, len(result))
        return result / np.where(total != 0, total, np.nan)[:, None]

    def common(self, values: Array) -> Array:
        """Each group's value (g,) among the rows' ``values`` (n × d,); NaN if its rows differ."""
        low, high = (f.reduceat(values[self.order], self.firsts) for f in (np.minimum, np.maximum))
        return np.where(low == high, low, np.nan)

    def statistic(self, starts: Array, periods: Array) -> Array:
        """Each scenario's aggregate (g, m). Directions are averaged as unit vectors.

        ``starts`` and ``periods`` (n × d,) are the ranges of the directions, and 0 for other rows.
        """
        if self.aggregate.is_series_statistic or callable(how := self.aggregate.of):
            return self._group_by_group()
        result, period = self.reduce(how, _weighted, self.weights), self.common(periods)
        if (at := period > 0).any():
            turn = np.where(periods > 0, periods, 1).reshape(self.numbers.shape)
            sine = self.reduce("sum", partial(_weighted_component, np.sin), turn, self.weights)
            cosine = self.reduce("sum", partial(_weighted_component, np.cos), turn, self.weights)
            result[at] = np.arctan2(sine[at], cosine[at]) * period[at, None] / (2 * np.pi)
        return wrapped(result, self.common(starts), self.common(periods))

    def _group_by_group(self) -> Array:
        """The aggregates (g, m) that need all of a group's values at once, in the order of time."""
        (_, d, m), lead = self.tiles.shape, self.tiles.layout.margins.lead
        check_memory(len(self.labels) * m, "The aggregates", "Select fewer cases or margins.")
        result, of = np.full((len(self.labels), m), np.nan), self.aggregate.of
        apply = (
            partial(_apply_function, of) if callable(of) else partial(_apply_series_statistic, of)
        )
        for rows, members in self.tiles.cases():
            numbers = self.numbers[rows].ravel()
            # The rows, sorted by group and then by lead time. Those of no group come first, and are
            # dropped.
            cells = np.lexsort((np.tile(lead, len(members)), numbers))[(numbers < 0).sum() :]
            found, firsts = np.unique(numbers[cells], return_index=True)
            for number, own in zip(found, np.split(cells, firsts[1:]), strict=False):
                case, at = divmod(own, d)
                result[number] = apply(members[case, at], self.weights[at], lead[at] / HOUR)
        if not callable(of):
            note("aggregates-too-short", np.isnan(result[self.labels["n_values"] > 0]).all(1).sum())
        return result


def _weighted(members: Array, weights: Array) -> Array:
    return members * weights[:, None]


def _weighted_component(
    function: np.ufunc, members: Array, periods: Array, weights: Array
) -> Array:
    """The sine or cosine (``function``) of the directions ``members``, times their weights."""
    return _weighted(function(2 * np.pi * members / periods[..., None]), weights)


def _apply_function(function: Callable[..., Any], values: Array, weights: Array, _: Array) -> Array:
    """A user's ``function`` (m,) of each scenario in ``values`` (k, m); NaN for one with a gap."""
    values, result = _weighted(values, weights), np.full(values.shape[1], np.nan)
    if (whole := ~np.isnan(values).any(0)).any():
        if "axis" in _parameter_names(function):
            found = function(values[:, whole], axis=0)
        else:
            found = [function(scenario) for scenario in values.T[whole]]
        if np.shape(found) != (whole.sum(),):
            raise ValueError("The function in 'of' must give one number for a scenario's values.")
        result[whole] = found
    return result


def _parameter_names(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # Some built-in functions, such as max, have no signature.
        return []


def _apply_series_statistic(of: str, values: Array, weights: Array, hours: Array) -> Array:
    """The statistic ``of`` (m,) of the time series in one group's ``values`` (k, m).

    The ``hours`` (k,) are sorted, and repeat if the group has several stations. The series is the
    stations' weighted total, or their weighted mean if the statistic is a mean. A time at which a
    station is missing is skipped, since the lower total would look like a ramp.
    """
    hours, firsts, counts = np.unique(hours, return_index=True, return_counts=True)
    series, statistic = np.add.reduceat(_weighted(values, weights), firsts), series_statistic(of)
    if of.endswith("mean"):
        series = series / np.add.reduceat(weights, firsts)[:, None]
    assert statistic is not None
    return statistic(series[counts == counts.max()], hours[counts == counts.max()])


def _reduce_by_group(operation: np.ufunc, numbers: Array, values: Array) -> tuple[Array, Array]:
    """Reduce the ``values`` (r, m) of the rows with equal group ``numbers`` (r,), ignoring -1.

    It returns the numbers that occur, and one line of reduced values for each.
    """
    order = np.argsort(numbers, kind="stable")[(numbers < 0).sum() :]
    found, firsts = np.unique(numbers[order], return_index=True)
    return found, operation.reduceat(values[order].astype(float, copy=False), firsts)


def _reduce_tile(
    operation: np.ufunc,
    values: Callable[..., Array],
    tile: MarginalForecast,
    numbers: Array,
    *arrays: Array,
) -> tuple[Array, Array]:
    own = values(tile.ensemble.members, *arrays).reshape(numbers.size, -1)
    return _reduce_by_group(operation, numbers.ravel(), own)


def _merge_tiles(operation: np.ufunc, *parts: tuple[Array, Array]) -> tuple[Array, Array]:
    """Combine the results of :func:`_reduce_tile` for tiles that may share groups."""
    return _reduce_by_group(operation, *map(np.concatenate, zip(*parts, strict=True)))


def _has_members(tile: MarginalForecast) -> Array:
    return np.asarray(~np.isnan(tile.ensemble.members).all(-1))


def group(
    tiles: Tiles, aggregate: Aggregate, periods: Array, given: Margins, wanted: Array | None = None
) -> AggregateGroups:
    """Sort the rows of ``tiles`` into the groups of an ``aggregate``, and note any gaps.

    ``periods`` (n × d,) marks the directions, and only the rows in the mask ``wanted`` (n × d,) are
    used. ``given`` are the margins before any selection, to which the user's weights refer.
    """
    how, levels, margins = aggregate.of, aggregate.levels, tiles.layout.margins
    table = row_labels(tiles.layout).drop(columns=PERIOD, errors="ignore")
    # The length (d,) of the interval that each value covers, as for a 6-hour sum; else 0.
    seconds = parsed(margins.periods, len(margins))[1]
    keys = _group_columns(table, levels)
    exists = ~np.tile(without_period(margins), len(tiles.layout))
    table = table[exists if wanted is None else exists & wanted]
    if how not in ("mean", *EVENTS):
        table = _without_directions(table, periods[table.index] > 0, aggregate.statistic_name)
    lengths = seconds[table.index % len(seconds)].astype("timedelta64[s]")
    # A sum over an interval that ends at midnight belongs to the day before.
    if DAYS in levels:
        within = table["valid_time"] - np.minimum(lengths, np.timedelta64(1, "s"))
        table = table.assign(**{DAYS: aggregate.days(within)})
    if aggregate.spans_time and str(how).endswith("sum"):
        _note_overlaps(margins, seconds)

    grouped = table.groupby(keys, sort=False)
    labels = _group_labels(table, grouped, keys, aggregate, lengths)
    order = table.index.to_numpy()[np.argsort(grouped.ngroup().to_numpy(), kind="stable")]
    # The notes are dropped here, since the pass that computes the aggregates notes any fill values.
    with collect():
        sizes, present = grouped.size().to_numpy(), tiles.gather(_has_members).ravel()
    numbers = np.full(len(present), -1)
    numbers[order] = np.where(present[order], np.arange(len(sizes)).repeat(sizes), -1)
    labels["n_values"] = counts = np.bincount(numbers[numbers >= 0], minlength=len(sizes))
    labels["n_missing"] = sizes - counts
    absent = np.unique(order[~present[order]] % len(margins))
    names = margins.names(absent) if absent.size else []
    if how == "mean" and aggregate.spans_time and aggregate.weights is None:
        note("uneven-lead-times", _count_uneven(numbers, margins.lead))
    if aggregate.missing == "available":
        note("aggregates-with-gaps", ((counts < sizes) & (counts > 0)).sum(), names)
    else:
        note("aggregates-left-empty", (counts < sizes).sum(), names)
        numbers[(counts < sizes)[numbers]] = -1
    numbers = numbers.reshape(tiles.shape[:2])
    weights = _weights(aggregate, given, margins, (numbers >= 0).sum(0) > 0)
    return AggregateGroups(
        labels, tiles, aggregate, weights, numbers, order, sizes.cumsum() - sizes
    )


def _group_labels(
    table: pd.DataFrame,
    grouped: DataFrameGroupBy,
    keys: list[str],
    aggregate: Aggregate,
    lengths: Array,
) -> pd.DataFrame:
    """One line for each group of the ``table``: its ``keys``, valid times, name and units.

    ``lengths`` has the length of the interval that ends at the valid time of each row.
    """
    labels = grouped[keys].head(1).drop(columns=DAYS, errors="ignore").reset_index(drop=True)
    labels["aggregate"] = aggregate.name
    if "valid_time" in table:
        labels.insert(1, "valid_time", grouped["valid_time"].max().to_numpy())
        starts = table["valid_time"] - lengths
        labels["valid_from"] = starts.groupby(grouped.ngroup()).min().to_numpy()
    if (grouped["units"].nunique() > 1).any() and aggregate.of not in EVENTS:
        units = listing(table["units"].unique())
        raise ValueError(f"The margins of one aggregate are in {units}: convert them to one unit.")
    is_duration = str(aggregate.of).startswith("spell")
    labels["units"] = "h" if is_duration else grouped["units"].first().to_numpy()
    return labels


def _note_overlaps(margins: Margins, seconds: Array) -> None:
    """Note each variable whose intervals overlap, since a sum over time counts those twice."""
    for name, at in variables_of(margins):
        ends, first = np.unique(margins.lead[at[seconds[at] > 0]], return_index=True)
        lengths = seconds[at[seconds[at] > 0]][first]
        note("periods-overlap", (np.diff(ends) < lengths[1:]).any(), [name] * bool(name))


def _weights(aggregate: Aggregate, given: Margins, margins: Margins, needed: Array) -> Array:
    """The weight (d,) of each of the ``margins``. Only those that are ``needed`` must have one."""
    if aggregate.weights is None:
        return np.ones(len(margins))
    weights = given.numbers("weights", aggregate.weights, np.nan)
    weights = weights[given.locate(margins, "where", "the scenarios")]
    if (lacking := needed & ~np.isfinite(weights)).any():
        raise ValueError(
            f"weights has no number for {listing(margins.names(lacking), 3)}. Give one for each, "
            "or leave those out with where."
        )
    return np.where(needed, weights, 0)


def _count_uneven(numbers: Array, lead: Array) -> int:
    """How many groups have steps of several lengths between their lead times."""
    rows = np.c_[numbers, np.resize(lead, len(numbers))][numbers >= 0]
    number, lead = np.unique(rows, axis=0).T
    step_changes = (number[2:] == number[:-2]) & (np.diff(lead, 2) != 0)
    return len(np.unique(number[2:][step_changes]))


def _group_columns(table: pd.DataFrame, levels: list[str]) -> list[str]:
    """The columns of ``table`` that tell the groups apart: all labels but the ``levels``."""
    case, *labels = (name for name in table if name not in ("valid_time", "units"))
    known = [name for name in labels if name != "variable"] + [DAYS] * ("valid_time" in table)
    if unknown := [level for level in levels if level not in known]:
        remedy = f"choose from {listing(known)}" if known else "give several margins"
        raise ValueError(f"There is no level {unknown[0]!r} to aggregate over: {remedy}.")
    labels = [DAYS if name == "lead_time" and DAYS in levels else name for name in labels]
    return [case, *(name for name in labels if name == DAYS or name not in levels)]


def _without_directions(table: pd.DataFrame, circular: Array, how: str) -> pd.DataFrame:
    """Drop the rows that are ``circular``, since the statistic ``how`` means nothing for them."""
    if circular.all():
        raise ValueError(
            f"Directions have no {how}: take their mean, or give period=None if these margins "
            "are not directions."
        )
    if circular.any():
        names = table["variable"][circular].unique() if "variable" in table else ()
        note("directions-not-aggregated", 1, names)
    return table[~circular]
