"""Forecasts, conditioned on the observations that came after their run began.

The normal score of each later lead time is regressed on those that are known, as in the rapid
adjustment of forecast trajectories (Schuhen, Thorarinsdottir and Lenkoski 2020). The conditional
distribution of the score then moves the forecast's quantile levels, which keeps its bounds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.special import expit, log_ndtr, ndtri

from .._layout import HOUR, Layout, time_index
from .._support import named_variables
from .._utils import Array, note
from ..copulas import Sites
from ..distributions import KNOTS, Empirical, Patchwork, Recalibrated
from ._forecast import MarginalForecast, Update
from ._past_scores import MOST_SCORE, WINDOW, Limits, PastScores, normal_scores, screened

Latency: TypeAlias = str | float | timedelta | np.timedelta64 | None

#: A regression needs so many runs. More rows than these add only time, beyond so many runs.
_LEAST_RUNS, _ENOUGH_ROWS, _ENOUGH_RUNS = 10, 10_000, 40
#: The stations that count as nearby, by the inverse square of their distance beyond a few km.
_NEIGHBOURS, _NUGGET = 8, 10.0
#: At the knots, the quantiles of the standard normal and of Student's t with the variance 1. What
#: persistence leaves unexplained is heavy-tailed: mostly little, and now and then a front.
_FREEDOM = 4
_NORMAL = ndtri(expit(KNOTS))
_HEAVY = stats.t.ppf(expit(KNOTS), _FREEDOM) * np.sqrt(1 - 2 / _FREEDOM)
_MOST_EXPLAINED = 0.999
#: Unsettled hours go on, so the scale follows the size of so many latest steps, among others. Its
#: regression has a penalty in cases, and changes it by no more than these shares.
_RECENT_STEPS, _SCALE_PENALTY, _STRETCHES = 4, 30, (-0.6, 1.5)


def latency_seconds(latency: Latency) -> int:
    """From a span such as ``"3h"``, or a number of hours."""
    try:
        span = pd.Timedelta(hours=float(latency))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        span = pd.to_timedelta(latency, errors="coerce")
    if not isinstance(span, pd.Timedelta) or span < pd.Timedelta(0):
        raise ValueError(f"latency must be a span such as '3h', and not negative; got {latency!r}.")
    return round(span.total_seconds())


def check_updatable(layout: Layout) -> None:
    if layout.margins.level("lead_time") is None or layout.margins.is_field:
        raise ValueError(
            "An update with the latest observations needs stations with lead times. Give the "
            "margins a lead_time, or for a field leave out latency and as_of."
        )


def updated(
    forecast: MarginalForecast, y: Array, latency: Array, past: PastScores, limits: Limits
) -> MarginalForecast:
    """Given those of ``y`` (n, d) that are valid within each run's ``latency`` (n,) in seconds."""
    layout, whole = forecast.ensemble.layout, forecast.distribution
    check_updatable(layout)
    given = np.where((layout.margins.lead <= latency[:, None]) & ~forecast.isna(), y, np.nan)
    y = screened(forecast, given, past, limits)
    _note(forecast, given, y, latency)
    if np.isnan(y).all():
        return forecast
    scores, anchor = normal_scores(forecast, y).astype(float), np.full(y.shape, -1, np.int32)
    mean, std, explained = np.zeros((3, *y.shape))
    sites = Sites.of(forecast.ensemble)
    for _, _, at in named_variables(layout):
        paths = _Paths(sites, at, past)
        for case in np.flatnonzero(~np.isnan(scores[:, at]).all(1)):
            for own, last, fit in paths.fits(scores[case], layout.times[case], latency[case]):
                mean[case, own], std[case, own], explained[case, own] = fit
                anchor[case, own] = last
    moved = explained > 0
    shapes = _NORMAL + explained[moved, None] * (_HEAVY - _NORMAL)
    quantiles = mean[moved, None] + std[moved, None] * shapes
    knots = log_ndtr(quantiles) - log_ndtr(-quantiles)
    rows, columns = (np.array(own, np.int32) for own in np.indices(y.shape))
    shifted = Recalibrated(whole[rows[moved, None], columns[moved, None]], knots[:, None])
    rows[moved], columns[moved] = np.arange(len(knots)), 0
    owner = np.where(moved, 1, np.where(np.isnan(y), 0, 2)).astype(np.int32)
    distribution = Patchwork((whole, shifted, Empirical(y[..., None])), owner, rows, columns)
    update = Update(whole, anchor, np.sqrt(explained))
    return replace(forecast, distribution=distribution, _update=update)


def update_of(forecast: MarginalForecast) -> Update | None:
    return forecast._update


def before_update(forecast: MarginalForecast) -> MarginalForecast:
    """The forecast as it was when its run began."""
    if forecast._update is None:
        return forecast
    return replace(forecast, distribution=forecast._update.prior, _update=None)


def conditioned(members: Array, update: Update) -> Array:
    """A template for an updated forecast, from scenarios (n, d, N) of the one before.

    Each scenario loses what its value at the latest observation told of its later ones, as in
    conditioning by kriging (Journel and Huijbregts 1978).
    """
    scores = ndtri((stats.rankdata(members, axis=-1) - 0.5) / members.shape[-1])
    latest = np.take_along_axis(scores, update.anchor[..., None], 1)
    return scores - np.where(
        update.anchor[..., None] < 0, 0, update.correlation[..., None] * latest
    )


class _Fit(NamedTuple):
    """The conditional distribution of some scores, and the share of their variance explained."""

    mean: Array
    std: Array
    explained: Array


class _Paths:
    """The margins ``at`` some positions, all of one variable, by station and lead time."""

    def __init__(self, sites: Sites, at: Array, past: PastScores) -> None:
        _, first, place = np.unique(sites.place[at], return_index=True, return_inverse=True)
        self.leads, lead = np.unique(sites.lead[at], return_inverse=True)
        self.margins = np.full((len(first), len(self.leads)), -1)
        self.margins[place, lead] = at
        self.points, self.times = sites.points[at[first]], past.times
        self.past = self._arranged(past.scores).astype(np.float32)
        self.past[np.abs(self.past) >= MOST_SCORE] = np.nan  # These may be faults.

    def _arranged(self, scores: Array) -> Array:
        return np.where(self.margins < 0, np.nan, scores[..., self.margins])

    def fits(self, scores: Array, time: int, latency: int) -> Iterator[tuple[Array, Array, _Fit]]:
        """For one run's ``scores`` (d,): later margins, their latest observed one, and the fit."""
        today, stop = self._arranged(scores)[None], np.searchsorted(self.times, time)
        n_runs = np.clip(_ENOUGH_ROWS // len(self.margins), _ENOUGH_RUNS, WINDOW)
        runs = slice(max(stop - n_runs, 0), stop)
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
            fit = _regressed(designs[0], past[..., first:], [x[0, stations] for x in designs[1]])
            margins = self.margins[stations, first:]
            anchors = self.margins[stations, last, None] if last >= 0 else np.array(-1)
            exists = margins >= 0
            anchors, *moments = (np.broadcast_to(v, exists.shape)[exists] for v in (anchors, *fit))
            yield margins[exists], anchors, _Fit(*moments)

    @cached_property
    def _closeness(self) -> csr_array:
        """The weight (p, p) of each station's neighbours, if both have a position."""
        at, n = np.flatnonzero(~np.isnan(self.points[:, 0])), len(self.points)
        if len(at) < 2:
            return csr_array((n, n))
        at = at[np.lexsort(self.points[at].T)]  # The stations' order must not decide among ties.
        distance, found = KDTree(self.points[at]).query(
            self.points[at], min(_NEIGHBOURS + 1, len(at))
        )
        rows, columns = at.repeat(found.shape[1]), at[found].ravel()
        return csr_array(
            ((rows != columns) / (distance.ravel() ** 2 + _NUGGET**2), (rows, columns)), (n, n)
        )

    def _nearby(self, scores: Array) -> Array:
        """The mean of the ``scores`` (t, p) of the neighbours, or else of all others; or NaN."""
        values, known = np.nan_to_num(scores), ~np.isnan(scores)
        total, weight = ((self._closeness @ v.T).T for v in (values, known))
        total = np.where(weight > 0, total, values.sum(1, keepdims=True) - values)
        weight = np.where(weight > 0, weight, known.sum(1, keepdims=True) - known)
        return total / np.where(weight > 0, weight, np.nan)


def _design(scores: Array, nearby: Array, last: int) -> tuple[Array, Array]:
    """The predictors (t, p, k) of the mean and of the scale, from ``scores`` (t, p, n_leads).

    Those are known up to the lead time ``last``, which is -1 for a station without any.
    """
    if last < 0:
        return nearby[..., None], np.abs(np.nan_to_num(nearby[..., None]))
    known, latest = scores[..., : last + 1], scores[..., last]
    others = np.stack([known[..., -2:][..., 0] - latest, _mean(known) - latest, nearby], -1)
    x = np.concatenate([latest[..., None], np.nan_to_num(others)], -1)
    steps = _mean(np.abs(np.diff(known[..., -_RECENT_STEPS - 1 :])))
    return x, np.abs(np.nan_to_num(np.concatenate([x, steps[..., None]], -1)))


def _mean(values: Array) -> Array:
    return np.nansum(values, -1) / np.maximum(np.count_nonzero(~np.isnan(values), axis=-1), 1)


def _regressed(past: Sequence[Array], z: Array, today: Sequence[Array]) -> _Fit:
    """From the ``past`` predictors (t, p, k) and scores (t, p, j), for those (s, k) of today."""
    usable = ~np.isnan(z) & ~np.isnan(past[0][..., :1])
    n_runs, n_rows = usable.any(1).sum(0), usable.sum((0, 1))
    x, u = (np.nan_to_num(own).reshape(-1, own.shape[-1]).astype(float) for own in past)
    usable, k = usable.reshape(-1, z.shape[-1]), x.shape[-1]
    z = np.where(usable, z.reshape(usable.shape), 0).astype(float)
    gram = (usable.T @ (x[:, :, None] * x[:, None]).reshape(-1, k * k)).reshape(-1, k, k)
    slopes = np.linalg.solve(gram + np.eye(k), (cross := z.T @ x)[..., None])[..., 0]
    # The mean scores of dry hours vary less than the scores that they stand for.
    total = np.maximum(np.einsum("rj,rj->j", z, z), np.maximum(n_rows, 1))
    explained = np.vecdot(slopes, cross) / total
    # The James-Stein factor removes what chance alone would explain. The stations of a run share
    # their weather, so together they count as the cube root of their number.
    chance = k * (1 - explained) / np.maximum(np.cbrt(n_runs**2 * n_rows) - k, 1)
    trust = np.maximum(1 - chance / np.maximum(explained, 1e-9), 0) * (n_runs >= _LEAST_RUNS)
    trust = trust * ~np.isnan(today[0][:, :1])

    size = np.abs(z - x @ slopes.T) * usable
    size = size * n_rows / np.maximum(size.sum(0), 1e-9) - usable
    u, u_today = (own - u.sum(0) / max(len(u), 1) for own in (u, today[1]))
    gains = np.linalg.solve(u.T @ u + _SCALE_PENALTY * np.eye(u.shape[1]), u.T @ size)
    stretch = 1 + trust * (u_today @ gains).clip(*_STRETCHES)
    explained = np.minimum(trust * explained, _MOST_EXPLAINED)
    std = np.minimum(stretch * np.sqrt(1 - explained), 1)
    return _Fit(trust * (np.nan_to_num(today[0]) @ slopes.T), std, explained)


def _note(forecast: MarginalForecast, given: Array, trusted: Array, latency: Array) -> None:
    layout = forecast.ensemble.layout
    cases, margins = np.nonzero(~np.isnan(given) & np.isnan(trusted))
    valid = time_index(layout.times[cases] + layout.margins.lead[margins]).strftime(
        "%Y-%m-%d %H:%M"
    )
    each = zip(given[cases, margins], layout.margins.names(margins), valid, strict=True)
    note("update-without-suspects", len(cases), [f"{v:g} at {name}, {t}" for v, name, t in each])
    if np.isnan(given).all() and latency.any():
        note("nothing-to-update", hours=f"{latency.max() / HOUR:g}")
