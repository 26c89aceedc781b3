"""The regressions of an update: later normal scores on those that are already observed.

Each variable is treated on its own, and its stations share their coefficients. There is one
regression for each pair of a latest observed lead time and a later one, and it is fitted anew for
each run. Shapes are written with t for the past runs, p for the stations, and k for the predictors.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from .._utils import Array
from ..copulas import Sites
from ._past_scores import MAX_SCORE, WINDOW, PastScores

#: A lead time is updated only if at least this many past runs can train its regression.
_LEAST_RUNS = 10
#: A regression has a row for each past run and station. More rows than _ENOUGH_ROWS would only
#: cost time, so a large network uses fewer runs, but never fewer than _ENOUGH_RUNS.
_ENOUGH_ROWS, _ENOUGH_RUNS = 10_000, 40
#: The number of stations that count as a station's neighbours.
_NEIGHBOURS = 8
#: A neighbour's weight is 1 / (distance² + _SOFTENING_KM²), so that a very close one does not
#: take all the weight.
_SOFTENING_KM = 10.0
#: The explained share of the variance is capped, so that an updated forecast keeps some spread.
_MOST_EXPLAINED = 0.999
#: Unsettled weather tends to last, so the mean size of this many of the latest changes in a
#: station's score is a predictor of the spread.
_RECENT_STEPS = 4
#: The ridge penalty of the regression of the spread, in rows.
_SCALE_PENALTY = 30
#: That regression may lower the spread by at most 60%, and raise it by at most 150%.
_SCALE_CHANGES = (-0.6, 1.5)


class ConditionalScores(NamedTuple):
    """The conditional mean and standard deviation of normal scores, and the variance explained."""

    mean: Array
    std: Array
    explained: Array


class ScoreTrajectories:
    """The past normal scores of one variable, arranged by station and lead time.

    ``at`` has the positions of the variable's margins. ``margins`` (p, n_leads) holds those
    positions again, with -1 where a station lacks a lead time, and ``past`` is (t, p, n_leads).
    """

    def __init__(self, sites: Sites, at: Array, past: PastScores) -> None:
        _, first, place = np.unique(sites.place[at], return_index=True, return_inverse=True)
        self.leads, lead = np.unique(sites.lead[at], return_inverse=True)
        self.margins = np.full((len(first), len(self.leads)), -1)
        self.margins[place, lead] = at
        self.points, self.times = sites.points[at[first]], past.times
        self.past = self._by_station_and_lead(past.scores).astype(np.float32)
        # A score that had to be clipped may come from a faulty observation, so it trains nothing.
        self.past[np.abs(self.past) >= MAX_SCORE] = np.nan

    def _by_station_and_lead(self, scores: Array) -> Array:
        """Rearrange ``scores`` (..., d) as (..., p, n_leads)."""
        return np.where(self.margins < 0, np.nan, scores[..., self.margins])

    def fits(
        self, scores: Array, time: int, latency: int
    ) -> Iterator[tuple[Array, Array, ConditionalScores]]:
        """Yield the updates for the run issued at ``time``, from its known ``scores`` (d,).

        The stations are grouped by their latest observed lead time. Each group yields the positions
        of its later margins, the anchor of each (see ``Update``), and their conditional scores. A
        station without any observation is updated from its neighbours alone.
        """
        today, stop = self._by_station_and_lead(scores)[None], np.searchsorted(self.times, time)
        n_runs = np.clip(_ENOUGH_ROWS // len(self.margins), _ENOUGH_RUNS, WINDOW)
        runs = slice(max(stop - n_runs, 0), stop)
        # A past run's long lead times may not have been observed yet when this forecast is issued.
        valid = self.times[runs, None, None] + self.leads
        past = np.where(valid <= time + latency, self.past[runs], np.nan)
        latest = np.where(np.isnan(today[0]), -1, np.arange(len(self.leads))).max(1)
        newest = latest.max()
        nearby, nearby_today = (self._nearby(own[..., newest]) for own in (past, today))
        for last in np.unique(latest):
            first, stations = (last if last >= 0 else newest) + 1, latest == last
            if first == len(self.leads):
                continue
            designs = _design(past, nearby, last), _design(today, nearby_today, last)
            fit = _regress(designs[0], past[..., first:], [x[0, stations] for x in designs[1]])
            margins = self.margins[stations, first:]
            anchors = self.margins[stations, last, None] if last >= 0 else np.array(-1)
            exists = margins >= 0
            anchors, *moments = (np.broadcast_to(v, exists.shape)[exists] for v in (anchors, *fit))
            yield margins[exists], anchors, ConditionalScores(*moments)

    @cached_property
    def _neighbour_weights(self) -> csr_array:
        """The weights (p, p) of each station's neighbours; none if its position is unknown."""
        at, n = np.flatnonzero(~np.isnan(self.points[:, 0])), len(self.points)
        if len(at) < 2:
            return csr_array((n, n))
        # Sorting by position makes the choice among equally near neighbours independent of the
        # order of the stations.
        at = at[np.lexsort(self.points[at].T)]
        distance, found = KDTree(self.points[at]).query(
            self.points[at], min(_NEIGHBOURS + 1, len(at))
        )
        rows, columns = at.repeat(found.shape[1]), at[found].ravel()
        return csr_array(
            ((rows != columns) / (distance.ravel() ** 2 + _SOFTENING_KM**2), (rows, columns)),
            (n, n),
        )

    def _nearby(self, scores: Array) -> Array:
        """The weighted mean (t, p) of the ``scores`` (t, p) of each station's neighbours.

        If no neighbour has a score, it is the mean of all other stations, and NaN if none has one.
        """
        values, known = np.nan_to_num(scores), ~np.isnan(scores)
        total, weight = ((self._neighbour_weights @ v.T).T for v in (values, known))
        total = np.where(weight > 0, total, values.sum(1, keepdims=True) - values)
        weight = np.where(weight > 0, weight, known.sum(1, keepdims=True) - known)
        return total / np.where(weight > 0, weight, np.nan)


def _design(scores: Array, nearby: Array, last: int) -> tuple[Array, Array]:
    """The predictors (t, p, k) of the mean and of the spread, from ``scores`` (t, p, n_leads).

    The scores are known up to the lead time with the index ``last``. The mean's predictors are the
    latest score, the one before it and the mean of all known ones (both less the latest), and the
    neighbours' score ``nearby`` (t, p). The spread's predictors are the sizes of those, and the
    mean size of the recent changes. If ``last`` is -1, nothing is known but ``nearby``.

    Only the mean's first predictor can be NaN, which marks a row that cannot be used.
    """
    if last < 0:
        return nearby[..., None], np.abs(np.nan_to_num(nearby[..., None]))
    known, latest = scores[..., : last + 1], scores[..., last]
    others = np.stack(
        [known[..., -2:][..., 0] - latest, _mean_of_known(known) - latest, nearby], -1
    )
    x = np.concatenate([latest[..., None], np.nan_to_num(others)], -1)
    steps = _mean_of_known(np.abs(np.diff(known[..., -_RECENT_STEPS - 1 :])))
    return x, np.abs(np.nan_to_num(np.concatenate([x, steps[..., None]], -1)))


def _mean_of_known(values: Array) -> Array:
    """The mean over the last axis of the values that are not NaN; 0 if there are none."""
    return np.nansum(values, -1) / np.maximum(np.count_nonzero(~np.isnan(values), axis=-1), 1)


def _regress(past: Sequence[Array], z: Array, today: Sequence[Array]) -> ConditionalScores:
    """Fit the scores ``z`` (t, p, j) of j later lead times, and predict them (s, j) for today.

    ``past`` and ``today`` each hold the two results of :func:`_design`, with the shapes (t, p, k)
    and, for the s stations to be updated, (s, k). The mean is a ridge regression without an
    intercept, since normal scores have the mean 0.
    """
    usable = ~np.isnan(z) & ~np.isnan(past[0][..., :1])
    n_runs, n_rows = usable.any(1).sum(0), usable.sum((0, 1))
    x, u = (np.nan_to_num(own).reshape(-1, own.shape[-1]).astype(float) for own in past)
    usable, k = usable.reshape(-1, z.shape[-1]), x.shape[-1]
    z = np.where(usable, z.reshape(usable.shape), 0).astype(float)
    gram = (usable.T @ (x[:, :, None] * x[:, None]).reshape(-1, k * k)).reshape(-1, k, k)
    slopes = np.linalg.solve(gram + np.eye(k), (cross := z.T @ x)[..., None])[..., 0]
    # Normal scores have the variance 1, but the mean scores that stand for dry hours vary less. So
    # the total sum of squares is at least the number of rows.
    total = np.maximum(np.einsum("rj,rj->j", z, z), np.maximum(n_rows, 1))
    explained = np.vecdot(slopes, cross) / total
    # A positive-part James-Stein factor shrinks the fit by the share that chance alone would
    # explain. The stations of one run share their weather, so in the effective number of rows they
    # count as the cube root of their number.
    chance = k * (1 - explained) / np.maximum(np.cbrt(n_runs**2 * n_rows) - k, 1)
    shrinkage = np.maximum(1 - chance / np.maximum(explained, 1e-9), 0) * (n_runs >= _LEAST_RUNS)
    shrinkage = shrinkage * ~np.isnan(today[0][:, :1])

    # The spread is a ridge regression too, of each absolute residual's relative departure from the
    # mean one. An updated score never has more spread than the prior's, which is 1.
    relative_error = np.abs(z - x @ slopes.T) * usable
    relative_error = relative_error * n_rows / np.maximum(relative_error.sum(0), 1e-9) - usable
    u, u_today = (own - u.sum(0) / max(len(u), 1) for own in (u, today[1]))
    scale_slopes = np.linalg.solve(
        u.T @ u + _SCALE_PENALTY * np.eye(u.shape[1]), u.T @ relative_error
    )
    scale_factor = 1 + shrinkage * (u_today @ scale_slopes).clip(*_SCALE_CHANGES)
    explained = np.minimum(shrinkage * explained, _MOST_EXPLAINED)
    std = np.minimum(scale_factor * np.sqrt(1 - explained), 1)
    return ConditionalScores(shrinkage * (np.nan_to_num(today[0]) @ slopes.T), std, explained)
