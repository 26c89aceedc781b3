"""Groups of margins, and each scenario's aggregate in them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._layout import HOUR, PERIOD, Margins, parsed, variables_of, without_period
from .._utils import Array, check_memory, collect, listing, note
from ..forecast import MarginalForecast, Tiles
from .definition import DAYS, EVENTS, Aggregate
from .rows import row_labels, wrapped
from .series import in_time

_REDUCE: dict[str, np.ufunc] = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}
_REDUCE |= {"any": np.maximum, "all": np.minimum}


@dataclass(frozen=True)
class Groups:
    """g groups of the n × d rows of an ensemble, with ``labels`` for each."""

    labels: pd.DataFrame
    tiles: Tiles
    aggregate: Aggregate
    #: (d,) The weight of each margin.
    weights: Array
    #: (n, d) The group of each row; -1 if it has no forecast, or its group cannot be aggregated.
    numbers: Array
    #: All rows, group after group, and where each group starts among them.
    order: Array
    firsts: Array

    def reduce(self, how: str, values: Callable[..., Array], *arrays: Array) -> Array:
        """(g, m) from ``values(members, *arrays)`` (n, d, m). A scenario that lacks one is NaN."""
        operation, shape = _REDUCE[how], (len(self.labels), self.tiles.shape[-1])
        check_memory(shape[0] * shape[1], "The aggregates", "Select fewer cases or margins.")
        function, result = partial(_of_tile, operation, values), np.full(shape, np.nan)
        for at, part in self.tiles.reduce(
            function, self.numbers, *arrays, combine=partial(_of_both, operation)
        ):
            result[at] = part
        if how != "mean":
            return result
        weights = np.broadcast_to(self.weights, self.numbers.shape)[self.numbers >= 0]
        total = np.bincount(self.numbers[self.numbers >= 0], weights, len(result))
        return result / np.where(total != 0, total, np.nan)[:, None]

    def common(self, values: Array) -> Array:
        """The value (g,) that all of a group's rows share, with a forecast or not; or NaN."""
        low, high = (f.reduceat(values[self.order], self.firsts) for f in (np.minimum, np.maximum))
        return np.where(low == high, low, np.nan)

    def statistic(self, starts: Array, periods: Array) -> Array:
        """Each scenario's aggregate (g, m). Directions are averaged as unit vectors."""
        if self.aggregate.is_in_time or callable(how := self.aggregate.of):
            return self._one_by_one()
        result, period = self.reduce(how, _weighted, self.weights), self.common(periods)
        if (at := period > 0).any():
            turn = np.where(periods > 0, periods, 1).reshape(self.numbers.shape)
            sine = self.reduce("sum", partial(_of_angle, np.sin), turn, self.weights)
            cosine = self.reduce("sum", partial(_of_angle, np.cos), turn, self.weights)
            result[at] = np.arctan2(sine[at], cosine[at]) * period[at, None] / (2 * np.pi)
        return wrapped(result, self.common(starts), self.common(periods))

    def _one_by_one(self) -> Array:
        """An aggregate that needs all of a group's values at once, in the order of time."""
        (_, d, m), lead = self.tiles.shape, self.tiles.layout.margins.lead
        check_memory(len(self.labels) * m, "The aggregates", "Select fewer cases or margins.")
        result, of = np.full((len(self.labels), m), np.nan), self.aggregate.of
        apply = partial(_of_function, of) if callable(of) else partial(_of_series, of)
        for rows, members in self.tiles.cases():
            numbers = self.numbers[rows].ravel()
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


def _of_angle(function: np.ufunc, members: Array, periods: Array, weights: Array) -> Array:
    return _weighted(function(2 * np.pi * members / periods[..., None]), weights)


def _of_function(function: Callable[..., Any], values: Array, weights: Array, _: Array) -> Array:
    """A user's function of each scenario among the ``values`` (k, m) that lacks none."""
    values, result = _weighted(values, weights), np.full(values.shape[1], np.nan)
    if (whole := ~np.isnan(values).any(0)).any():
        if "axis" in _parameters(function):
            found = function(values[:, whole], axis=0)
        else:
            found = [function(scenario) for scenario in values.T[whole]]
        if np.shape(found) != (whole.sum(),):
            raise ValueError("The function in 'of' must give one number for a scenario's values.")
        result[whole] = found
    return result


def _parameters(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # Some built-in functions, such as max, have no signature.
        return []


def _of_series(of: str, values: Array, weights: Array, hours: Array) -> Array:
    """A statistic in time of the stations' total, or for a mean of their mean.

    A time that lacks a station is passed over, since it would make a false step.
    """
    hours, firsts, counts = np.unique(hours, return_index=True, return_counts=True)
    series, statistic = np.add.reduceat(_weighted(values, weights), firsts), in_time(of)
    if of.endswith("mean"):
        series = series / np.add.reduceat(weights, firsts)[:, None]
    assert statistic is not None
    return statistic(series[counts == counts.max()], hours[counts == counts.max()])


def _by_group(operation: np.ufunc, numbers: Array, values: Array) -> tuple[Array, Array]:
    """The groups that occur among the ``numbers`` (r,), and their reduced ``values`` (r, m)."""
    order = np.argsort(numbers, kind="stable")[(numbers < 0).sum() :]
    found, firsts = np.unique(numbers[order], return_index=True)
    return found, operation.reduceat(values[order].astype(float, copy=False), firsts)


def _of_tile(
    operation: np.ufunc,
    values: Callable[..., Array],
    tile: MarginalForecast,
    numbers: Array,
    *arrays: Array,
) -> tuple[Array, Array]:
    own = values(tile.ensemble.members, *arrays).reshape(numbers.size, -1)
    return _by_group(operation, numbers.ravel(), own)


def _of_both(operation: np.ufunc, *parts: tuple[Array, Array]) -> tuple[Array, Array]:
    return _by_group(operation, *map(np.concatenate, zip(*parts, strict=True)))


def _has_members(tile: MarginalForecast) -> Array:
    return np.asarray(~np.isnan(tile.ensemble.members).all(-1))


def group(
    tiles: Tiles, aggregate: Aggregate, periods: Array, given: Margins, wanted: Array | None = None
) -> Groups:
    """Group the rows that are ``wanted``. Both that mask and ``periods`` have a value a row.

    The weights are by the labels of the margins that were ``given``, before any selection.
    """
    how, levels = aggregate.of, aggregate.levels
    table, margins = (
        row_labels(tiles.layout).drop(columns=PERIOD, errors="ignore"),
        tiles.layout.margins,
    )
    seconds = parsed(margins.periods, len(margins))[1]
    keys = _keys(table, levels)
    exists = ~np.tile(without_period(margins), len(tiles.layout))
    table = table[exists if wanted is None else exists & wanted]
    if how not in ("mean", *EVENTS):
        table = _without_directions(
            table, periods[table.index] > 0, aggregate.name.split(" over ")[0]
        )
    lengths = seconds[table.index % len(seconds)].astype("timedelta64[s]")
    if DAYS in levels:  # The period that ends at midnight belongs to the day before.
        within = table["valid_time"] - np.minimum(lengths, np.timedelta64(1, "s"))
        table = table.assign(**{DAYS: aggregate.days(within)})
    if aggregate.spans_time and str(how).endswith("sum"):
        _note_overlaps(margins, seconds)

    grouped = table.groupby(keys, sort=False)
    labels = grouped[keys].head(1).drop(columns=DAYS, errors="ignore").reset_index(drop=True)
    if "valid_time" in table:
        labels.insert(1, "valid_time", grouped["valid_time"].max().to_numpy())
    labels["aggregate"] = aggregate.name
    if "valid_time" in table:
        labels["valid_from"] = (
            (table["valid_time"] - lengths).groupby(grouped.ngroup()).min().to_numpy()
        )
    if (grouped["units"].nunique() > 1).any() and how not in EVENTS:
        units = listing(table["units"].unique())
        raise ValueError(f"The margins of one aggregate are in {units}: convert them to one unit.")
    labels["units"] = "h" if str(how).startswith("spell") else grouped["units"].first().to_numpy()

    order = table.index.to_numpy()[np.argsort(grouped.ngroup().to_numpy(), kind="stable")]
    with collect():  # the pass that does the work tells of any fill values
        sizes, present = grouped.size().to_numpy(), tiles.gather(_has_members).ravel()
    numbers = np.full(len(present), -1)
    numbers[order] = np.where(present[order], np.arange(len(sizes)).repeat(sizes), -1)
    labels["n_values"] = counts = np.bincount(numbers[numbers >= 0], minlength=len(sizes))
    labels["n_missing"] = sizes - counts
    absent = np.unique(order[~present[order]] % len(tiles.layout.margins))
    names = tiles.layout.margins.names(absent) if absent.size else []
    if how == "mean" and aggregate.spans_time and aggregate.weights is None:
        note("uneven-lead-times", _count_uneven(numbers, tiles.layout.margins.lead))
    if aggregate.missing == "available":
        note("aggregates-with-gaps", ((counts < sizes) & (counts > 0)).sum(), names)
    else:
        note("aggregates-left-empty", (counts < sizes).sum(), names)
        numbers[(counts < sizes)[numbers]] = -1
    numbers = numbers.reshape(tiles.shape[:2])
    weights = _weights(aggregate, given, tiles.layout.margins, (numbers >= 0).sum(0) > 0)
    return Groups(labels, tiles, aggregate, weights, numbers, order, sizes.cumsum() - sizes)


def _note_overlaps(margins: Margins, seconds: Array) -> None:
    for name, at in variables_of(margins):
        ends, first = np.unique(margins.lead[at[seconds[at] > 0]], return_index=True)
        lengths = seconds[at[seconds[at] > 0]][first]
        note("periods-overlap", (np.diff(ends) < lengths[1:]).any(), [name] * bool(name))


def _weights(aggregate: Aggregate, given: Margins, margins: Margins, needed: Array) -> Array:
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
    bends = (number[2:] == number[:-2]) & (np.diff(lead, 2) != 0)
    return len(np.unique(number[2:][bends]))


def _keys(table: pd.DataFrame, levels: list[str]) -> list[str]:
    """The columns that tell the groups apart."""
    case, *labels = (name for name in table if name not in ("valid_time", "units"))
    known = [name for name in labels if name != "variable"] + [DAYS] * ("valid_time" in table)
    if unknown := [level for level in levels if level not in known]:
        remedy = f"choose from {listing(known)}" if known else "give several margins"
        raise ValueError(f"There is no level {unknown[0]!r} to aggregate over: {remedy}.")
    labels = [DAYS if name == "lead_time" and DAYS in levels else name for name in labels]
    return [case, *(name for name in labels if name == DAYS or name not in levels)]


def _without_directions(table: pd.DataFrame, circular: Array, how: str) -> pd.DataFrame:
    if circular.all():
        raise ValueError(
            f"Directions have no {how}: take their mean, or give period=None if they are none."
        )
    if circular.any():
        names = table["variable"][circular].unique() if "variable" in table else ()
        note("directions-not-aggregated", 1, names)
    return table[~circular]
