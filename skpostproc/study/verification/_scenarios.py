"""Rows that put the quantiles, events and aggregates of forecasts beside the observations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._aggregates import EVENTS, Aggregate, row_labels, with_observed
from ..._utils import Array, collect, note
from ...distributions import sample_quantiles
from ...forecast import Tiles
from ...metrics import crps_ensemble, tile_quantiles
from ...products import marginal_probabilities
from ._tables import keys_of

#: Numbers or dicts by label, for events above them; or a dict of those under "below" and "above".
Thresholds: TypeAlias = float | Sequence[Any] | Mapping[Any, Any] | None
_SIDES = {"below": np.less, "above": np.greater}


def events_in(thresholds: Thresholds) -> list[tuple[str, Any]]:
    """A list of (side, threshold), in which a threshold is one number, or one label's number."""
    by_side = isinstance(thresholds, Mapping) and thresholds.keys() <= _SIDES.keys()
    sides: Any = thresholds if by_side else {"above": thresholds}
    return [(side, one) for side, given in sides.items() for one in _each(given)]


def _each(given: Any) -> Iterator[Any]:
    if isinstance(given, Mapping):
        yield from ({label: one} for label, own in given.items() for one in np.ravel(own))
    elif np.ndim(given):
        yield from (one for own in given for one in _each(own))
    elif given is not None:
        yield given


@dataclass(frozen=True, eq=False)
class ObservedForecasts:
    """Forecasts and their observations ``y`` (n, d).

    ``sampling`` gives the levels of the members, and is None for distributions. A direction has a
    positive entry in ``periods`` (d,), and its circle begins at its entry in ``starts`` (d,).
    """

    tiles: Tiles
    y: Array
    sampling: str | None
    starts: Array
    periods: Array

    @cached_property
    def keys(self) -> pd.DataFrame:
        return keys_of(row_labels(self.tiles.layout).assign(aggregate=""))

    @property
    def has_members(self) -> Array:
        """Whether each margin of each case has any member, of shape (n, d)."""
        return ~np.isnan(self.tiles.ensemble.members).all(-1)  # type: ignore[return-value]

    def quantile_rows(self, levels: Array) -> pd.DataFrame:
        """A row for each level, case and margin, for :func:`quantile_table`."""
        find = partial(tile_quantiles, levels, self.sampling)
        values = self.tiles.gather(find, size=len(levels)).reshape(-1, len(levels))
        observed = without_directions(np.asarray(self.y), self.periods).ravel()
        if self.sampling is not None:
            _note_too_few(self.tiles.shape[-1], levels, (~np.isnan(observed + values[:, 0])).sum())
        return _quantile_rows(self.keys, levels, values, observed)

    def event_rows(self, side: str, threshold: Any) -> pd.DataFrame:
        """A row for each case and margin, for :func:`event_tables`."""
        limits = self.tiles.layout.margins.numbers("thresholds", threshold, np.nan)
        chance = self.tiles.gather(partial(_chance, side), limits).ravel()
        y, limits = np.asarray(self.y).ravel(), np.tile(limits, self.tiles.shape[0])
        hit = np.where(np.isnan(y), np.nan, _SIDES[side](y, limits))
        return self.keys.assign(product=side, threshold=limits, value=chance, hit=hit)

    def aggregated(self, aggregate: Aggregate, among: Array | None = None) -> "ObservedAggregates":
        """Aggregate the margins that are forecast, observed, and in any mask ``among`` (n, d)."""
        if self.sampling is None:
            raise ValueError(
                "A MarginalForecast has no dependence between its margins, which an aggregate "
                "needs. Give scenarios: the result of the whole pipeline's predict."
            )
        if aggregate.of in EVENTS:
            raise ValueError(
                f"Verify the minimum or maximum in place of {aggregate.of!r}, with a threshold."
            )
        y = self.y if among is None else np.where(among, self.y, np.nan)
        return ObservedAggregates(
            *with_observed(self.tiles, y, aggregate, self.starts, self.periods)
        )


@dataclass(frozen=True, eq=False)
class ObservedAggregates:
    """The labels of g aggregates, their observed values (g,) and their scenarios (g, m)."""

    labels: pd.DataFrame
    y: Array
    members: Array

    def crps_rows(self) -> pd.DataFrame:
        period = self.labels["period"].to_numpy()
        with collect():  # The counts show what has no observation.
            crps = crps_ensemble(self.y[None], self.members[None], period=period, average=False)
        return keys_of(self.labels).assign(crps=crps[0])

    def quantile_rows(self, levels: Array) -> pd.DataFrame:
        _note_too_few(self.members.shape[-1], levels, len(self.y))
        observed = np.where(self.labels["period"] > 0, np.nan, self.y)
        values = sample_quantiles(self.members, levels)
        return _quantile_rows(keys_of(self.labels), levels, values, observed)

    def event_rows(self, side: str, threshold: Any) -> pd.DataFrame:
        limits = np.full(
            len(self.y), np.nan if isinstance(threshold, Mapping) else threshold, float
        )
        for label, limit in threshold.items() if isinstance(threshold, Mapping) else ():
            named = self.labels.filter(["variable", "station"]).eq(str(label)).any(axis=1)
            limits[named.to_numpy()] = limit
        count = (~np.isnan(self.members)).sum(1)
        chance = _SIDES[side](self.members, limits[:, None]).sum(1) / np.maximum(count, 1)
        hit = np.where(np.isnan(self.y + limits), np.nan, _SIDES[side](self.y, limits))
        chance = np.where(count > 0, chance, np.nan)
        return keys_of(self.labels).assign(product=side, threshold=limits, value=chance, hit=hit)


def without_directions(y: Array, periods: Array) -> Array:
    """The observations (n, d), with NaN for directions, which have no tails to verify."""
    note("directions-without-tails", np.count_nonzero(periods))
    return np.where(periods > 0, np.nan, y)


def _chance(side: str, tile: Any, limits: Array) -> Array:
    return marginal_probabilities(tile, side, np.broadcast_to(limits, tile.distribution.shape))


def _quantile_rows(keys: pd.DataFrame, levels: Array, values: Array, y: Array) -> pd.DataFrame:
    return pd.concat(
        keys.assign(quantile=level, value=own, observed=y)
        for level, own in zip(levels, values.T, strict=True)
    )


def _note_too_few(n_members: int, levels: Array, n_forecasts: int) -> None:
    """Warn if a level lies beyond the outermost member.

    The quantile is then that member, which the observations pass more often than the level says.
    """
    needed = round(1 / min(levels[0], 1 - levels[-1])) - 1
    if n_members < needed:
        note("too-few-scenarios", n_forecasts, [f"{n_members:,} of {needed:,} needed"])
