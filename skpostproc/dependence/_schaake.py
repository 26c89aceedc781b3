"""Schaake shuffles: the observations of past dates as the template."""

import copy
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._base import lazy
from .._base.checks import check_count
from .._base.notes import note
from .._base.types import Array, Seed
from .._layout import DAY
from ..distributions._sample import ensemble_moments
from ..forecast import MarginalForecast
from ._reorderer import Reorderer, Request

_YEAR = 365.2425


class ArchiveReorderer(Reorderer):
    """Takes the N dates of an archive with the lowest ``_priority``."""

    @abstractmethod
    def _priority(self, request: Request, rows: slice, allowed: Array) -> Array:
        """For each case and date in ``rows``, a finite number if it may be taken; else inf."""

    def _learn(self, forecast: MarginalForecast, y: Array) -> None:
        self._observed = y
        self._usable = np.asarray((~np.isnan(y)).sum(1)) > 0

    def _finish(self) -> None:
        if not self._usable.any():
            raise ValueError(
                f"{type(self).__name__} needs past cases with a forecast and observations, but "
                f"none of the {len(self._usable)} sample(s) has them."
            )

    def _cost(self, d: int, size: int, window: int) -> float:
        return max(d * size, len(self._usable) / 4)

    def _dates(self, request: Request) -> Array:
        """The archive rows (n, size) of each case, the best first; -1 if there is none."""
        n, size, windows = len(request.forecast), request.size, request.windows
        rows = slice(0, len(self._usable)) if windows is None else windows.span()[0]
        allowed = np.tile(self._usable[rows], (n, 1))
        if windows is not None:
            position = np.arange(rows.start, rows.stop)
            allowed &= (position >= windows.start[:, None]) & (position < windows.stop[:, None])
        elif request.in_sample or (self._layout.dated and request.forecast._layout.dated):
            allowed &= request.draws.times[:, None] != self._layout.times
        priority = self._priority(request, rows, allowed)

        # Equal priorities go to the earlier date, whatever else the archive holds.
        last = min(size, priority.shape[1]) - 1
        limit = np.partition(priority, last, axis=1)[:, last, None]
        case, date = np.nonzero(allowed & (priority <= limit))
        date = date[np.lexsort((priority[case, date], case))]
        count = np.bincount(case, minlength=n)
        note(
            "cases that reuse dates, from an archive smaller than the ensemble",
            ((count < size) & (count > 0)).sum(),
        )
        note("cases without any archive date, put in random order", (count == 0).sum())
        slots = (count.cumsum() - count)[:, None] + np.arange(size) % np.maximum(count, 1)[:, None]
        return np.where(
            count[:, None] > 0, np.append(date, 0)[np.minimum(slots, len(date))] + rows.start, -1
        )

    def _template(self, request: Request) -> Array:
        dates = self._dates(request)
        template = np.asarray(self._observed)[dates]
        template[dates < 0] = np.nan
        return np.ascontiguousarray(template.transpose(0, 2, 1))


class SchaakeReorderer(ArchiveReorderer):
    """The Schaake shuffle: order each margin like past observations (Clark et al. 2004).

    Each case draws N dates of the training data from its own season, and never its own date.
    With too few, the season is widened, and then dates are reused, with a warning.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    season_days : int, default=14
        The season reaches this many days either side of the case's day of the year.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.
    """

    def __init__(
        self,
        sampling: str = "quantile",
        n_members: int | None = None,
        season_days: int = 14,
        *,
        random_state: Seed = None,
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.season_days = season_days
        self.random_state = random_state

    @property
    def _marginwise(self) -> bool:
        return True

    def _strips(self, source: Array, columns: list[slice]) -> list[Any]:
        # The dates follow from the times alone, so every strip takes the same ones.
        observed = self._observed
        if not np.array_equal(source, np.arange(observed.shape[1])):
            observed = observed[:, source.clip(0)] + np.where(source < 0, np.nan, 0)
        empty = _with_archive(self, np.empty(0))
        return [lazy.later(_with_archive, empty, part) for part in lazy.cut(observed, columns)]

    def _check(self) -> None:
        super()._check()
        check_count("season_days", self.season_days, 0)

    def _priority(self, request: Request, rows: slice, allowed: Array) -> Array:
        request.forecast._layout.check_follows(self._layout)
        times = self._layout.times[rows]
        phase, archive = (
            (t / DAY % _YEAR).astype(np.float32) for t in (request.draws.times[:, None], times)
        )
        apart = np.abs(phase - archive)
        apart = np.minimum(apart, np.float32(_YEAR) - apart).round()
        apart[~allowed] = np.inf
        last = min(request.size, len(times)) - 1
        reach = np.partition(apart, last, axis=1)[:, last, None]
        note(
            "cases whose season was widened to find enough dates", (reach > self.season_days).sum()
        )
        case, date = np.nonzero(allowed & (apart <= np.maximum(reach, self.season_days)))
        priority = np.full(apart.shape, np.inf)
        priority[case, date] = request.draws[case].shared("dates", times[date, None])[:, 0]
        return priority


class SimSchaakeReorderer(ArchiveReorderer):
    """The Schaake shuffle on the dates with the most similar forecasts (Schefzik 2016).

    Similarity is the root mean squared difference in the raw ensembles' means and standard
    deviations, over the margins that both dates have. A case never takes its own date, nor one
    without a calibrated forecast. With too few dates, they are reused, with a warning.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.
    """

    def __init__(
        self, sampling: str = "quantile", n_members: int | None = None, *, random_state: Seed = None
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.random_state = random_state

    def _learn(self, forecast: MarginalForecast, y: Array) -> None:
        super()._learn(forecast, y)
        self._features = _features(forecast)
        self._usable &= ~forecast._distribution.missing().all(1)

    def _priority(self, request: Request, rows: slice, allowed: Array) -> Array:
        new, old = _features(request.forecast), self._features[rows]
        if not np.isnan(new.sum() + old.sum()):
            distance = cdist(new, old, "sqeuclidean")
        else:
            distance = np.empty(allowed.shape)
            for at, features in enumerate(new):
                squares = (old - features) ** 2
                shared = (~np.isnan(squares)).sum(1)
                total = np.nansum(squares, 1) / np.maximum(shared, 1)
                distance[at] = np.where(shared > 0, total, np.finfo(float).max)
        distance[~allowed] = np.inf
        return distance


def _features(forecast: MarginalForecast) -> Array:
    return np.hstack(ensemble_moments(forecast._cases.values))


def _with_archive(step: ArchiveReorderer, observed: Array) -> ArchiveReorderer:
    step = copy.copy(step)
    step._observed = observed
    return step
