"""Groups of margins, and each scenario's sum, mean or extreme in them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._utils import Array, check_memory, collect, listing, note
from ..forecast import MarginalForecast, Tiles
from ..metrics import check_missing
from ._rows import row_labels, wrapped

STATISTICS = ("sum", "mean", "min", "max")
EVENTS = ("any", "all")
#: In ``over``, this stands for the lead times that fall on the same UTC day.
DAYS = "day"
_REDUCE: dict[str, np.ufunc] = {"sum": np.add, "mean": np.add, "min": np.minimum, "max": np.maximum}
_REDUCE |= {"any": np.maximum, "all": np.minimum}


def check_over(over: str | Sequence[str] | None) -> list[str]:
    """The levels to aggregate, as far as they can be checked without the data."""
    levels = [over] if isinstance(over, str) else list(dict.fromkeys(over or ()))
    if not levels:
        raise ValueError("Say what to aggregate over: 'station', 'lead_time', 'day' or several.")
    if "variable" in levels:
        raise ValueError("Variables cannot be aggregated with each other: leave out 'variable'.")
    if {DAYS, "lead_time"} <= set(levels):
        raise ValueError("Aggregate over 'day' (each day's leads) or 'lead_time' (all), not both.")
    return levels


@dataclass(frozen=True)
class Groups:
    """g groups of the n × d rows of an ensemble, with ``labels`` for each."""

    labels: pd.DataFrame
    tiles: Tiles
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
        return result / self.labels[["n_values"]].to_numpy().clip(1) if how == "mean" else result

    def common(self, values: Array) -> Array:
        """The value (g,) that all of a group's rows share, with a forecast or not; or NaN."""
        low, high = (f.reduceat(values[self.order], self.firsts) for f in (np.minimum, np.maximum))
        return np.where(low == high, low, np.nan)

    def statistic(self, how: str, starts: Array, periods: Array) -> Array:
        """Each scenario's aggregate (g, m). Directions are averaged as unit vectors."""
        result, period = self.reduce(how, np.asarray), self.common(periods)
        if (at := period > 0).any():
            turn = np.where(periods > 0, periods, 1).reshape(self.numbers.shape)
            sine = self.reduce("sum", partial(_of_angle, np.sin), turn)
            cosine = self.reduce("sum", partial(_of_angle, np.cos), turn)
            result[at] = np.arctan2(sine[at], cosine[at]) * period[at, None] / (2 * np.pi)
        return wrapped(result, self.common(starts), self.common(periods))


def _of_angle(function: np.ufunc, members: Array, periods: Array) -> Array:
    return function(2 * np.pi * members / periods[..., None])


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
    tiles: Tiles,
    how: str,
    over: str | Sequence[str] | None,
    missing: str,
    periods: Array,
    wanted: Array | None = None,
) -> Groups:
    """Group the rows that are ``wanted``. Both that mask and ``periods`` have a value a row."""
    levels, available = check_over(over), check_missing(missing)
    table = row_labels(tiles.layout)
    keys = _keys(table, levels)
    if wanted is not None:
        table = table[wanted]
    if how not in ("mean", *EVENTS):
        table = _without_directions(table, periods[table.index] > 0, how)
    if DAYS in levels:
        table = table.assign(**{DAYS: table["valid_time"].dt.floor("D")})

    grouped = table.groupby(keys, sort=False)
    labels = grouped[keys].head(1).drop(columns=DAYS, errors="ignore").reset_index(drop=True)
    if "valid_time" in table:
        labels.insert(1, "valid_time", grouped["valid_time"].max().to_numpy())
    labels["aggregate"] = f"{how} over {' and '.join(levels)}"
    if "valid_time" in table:
        labels["valid_from"] = grouped["valid_time"].min().to_numpy()
    if (grouped["units"].nunique() > 1).any() and how not in EVENTS:
        units = listing(table["units"].unique())
        raise ValueError(f"The margins of one aggregate are in {units}: convert them to one unit.")
    labels["units"] = grouped["units"].first().to_numpy()

    order = table.index.to_numpy()[np.argsort(grouped.ngroup().to_numpy(), kind="stable")]
    with collect():  # the pass that does the work tells of any fill values
        sizes, present = grouped.size().to_numpy(), tiles.gather(_has_members).ravel()
    numbers = np.full(len(present), -1)
    numbers[order] = np.where(present[order], np.arange(len(sizes)).repeat(sizes), -1)
    labels["n_values"] = counts = np.bincount(numbers[numbers >= 0], minlength=len(sizes))
    labels["n_missing"] = sizes - counts
    absent = np.unique(order[~present[order]] % len(tiles.layout.margins))
    names = tiles.layout.margins.names(absent) if absent.size else []
    if available:
        note("aggregates-with-gaps", ((counts < sizes) & (counts > 0)).sum(), names)
    else:
        note("aggregates-left-empty", (counts < sizes).sum(), names)
        numbers[(counts < sizes)[numbers]] = -1
    return Groups(labels, tiles, numbers.reshape(tiles.shape[:2]), order, sizes.cumsum() - sizes)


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
