"""Groups of margins, and each scenario's sum, mean or extreme in them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._layout import Ensemble
from .._utils import Array, listing, note
from ..metrics import check_missing
from ._rows import row_labels, wrapped

STATISTICS = ("sum", "mean", "min", "max")
EVENTS = ("any", "all")
#: In ``over``, this stands for the lead times that fall on the same UTC day.
DAYS = "day"
_REDUCE = {"sum": np.sum, "mean": np.mean, "min": np.min, "max": np.max}
_REDUCE |= {"any": np.max, "all": np.min}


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
    rows: list[Array]
    members: Array
    #: All rows, group after group, and where each group starts among them.
    order: Array
    firsts: Array

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """The number of each group that can be aggregated, and its rows that have a forecast."""
        return ((at, rows) for at, rows in enumerate(self.rows) if rows.size)

    def reduce(self, how: str, values: Array) -> Array:
        """(g, m) from values (n × d, m). A scenario that lacks one of its values is NaN."""
        result = np.full((len(self.rows), values.shape[1]), np.nan)
        for at, rows in self:
            result[at] = _REDUCE[how](values[rows], axis=0)  # type: ignore[operator]
        return result

    def common(self, values: Array) -> Array:
        """The value (g,) that all of a group's rows share, with a forecast or not; or NaN."""
        low, high = (f.reduceat(values[self.order], self.firsts) for f in (np.minimum, np.maximum))
        return np.where(low == high, low, np.nan)

    def statistic(self, how: str, starts: Array, periods: Array) -> Array:
        """Each scenario's aggregate (g, m). Directions are averaged as unit vectors."""
        result = self.reduce(how, self.members)
        for at, rows in self:
            if period := periods[rows[0]]:
                resultant = np.exp(2j * np.pi * self.members[rows] / period).sum(0)
                result[at] = np.angle(resultant) * period / (2 * np.pi)
        return wrapped(result, self.common(starts), self.common(periods))


def group(
    ensemble: Ensemble,
    how: str,
    over: str | Sequence[str] | None,
    missing: str,
    periods: Array,
    wanted: Array | None = None,
) -> Groups:
    """Group the rows that are ``wanted``. Both that mask and ``periods`` have a value a row."""
    levels, available = check_over(over), check_missing(missing)
    members = ensemble.members.reshape(-1, ensemble.members.shape[-1]).astype(float, copy=False)
    table = row_labels(ensemble.layout)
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
    sizes, present = grouped.size().to_numpy(), ~np.isnan(members).all(1)
    rows = [part[present[part]] for part in np.split(order, sizes.cumsum()[:-1])]
    labels["n_values"] = counts = np.array([len(part) for part in rows])
    labels["n_missing"] = sizes - counts
    absent = np.unique(order[~present[order]] % len(ensemble.layout.margins))
    names = ensemble.layout.margins.names(absent) if absent.size else []
    if available:
        note("aggregates-with-gaps", ((counts < sizes) & (counts > 0)).sum(), names)
    else:
        note("aggregates-left-empty", (counts < sizes).sum(), names)
        rows = [part if len(part) == n else part[:0] for part, n in zip(rows, sizes, strict=True)]
    return Groups(labels, rows, members, order, sizes.cumsum() - sizes)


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
