"""Updating a forecast with the observations that came after its run began.

The normal score of each later lead time is regressed on the scores that are already known, as in
the rapid adjustment of forecast trajectories (Schuhen, Thorarinsdottir and Lenkoski 2020). The
conditional distribution of the score then moves the forecast's quantile levels, so the forecast
keeps its bounds.

``_screening`` checks the new observations, ``_past_scores`` holds the training data,
``_update_regression`` fits the regressions, and ``_update_record`` serves the dependence step.
"""

from dataclasses import replace
from datetime import timedelta
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, log_ndtr, ndtri

from .._layout import HOUR, Layout, time_index
from .._support import named_variables
from .._utils import Array, note
from ..copulas import Sites
from ..distributions import KNOTS, Empirical, Patchwork, Recalibrated
from ._forecast import MarginalForecast
from ._past_scores import PastScores, observed_scores
from ._screening import ScreeningLimits, without_suspects
from ._update_record import Update
from ._update_regression import ScoreTrajectories

Latency: TypeAlias = str | float | timedelta | np.timedelta64 | None

#: The quantiles at the ``KNOTS`` of the standard normal distribution, and of Student's t with the
#: variance 1. The residuals of an update are heavy-tailed: mostly small, but large when a front
#: passes. The more of the variance an update explains, the more its shape is that of Student's t.
_DEGREES_OF_FREEDOM = 4
_NORMAL_QUANTILES = ndtri(expit(KNOTS))
_STUDENT_QUANTILES = stats.t.ppf(expit(KNOTS), _DEGREES_OF_FREEDOM) * np.sqrt(
    1 - 2 / _DEGREES_OF_FREEDOM
)


def latency_seconds(latency: Latency) -> int:
    """The latency in seconds, from a span such as ``"3h"`` or from a number of hours."""
    try:
        span = pd.Timedelta(hours=float(latency))  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        span = pd.to_timedelta(latency, errors="coerce")
    if not isinstance(span, pd.Timedelta) or span < pd.Timedelta(0):
        raise ValueError(f"latency must be a span such as '3h', and not negative; got {latency!r}.")
    return round(span.total_seconds())


def check_updatable(layout: Layout) -> None:
    """Refuse a forecast that has no lead times, or that is a field."""
    if layout.margins.level("lead_time") is None or layout.margins.is_field:
        raise ValueError(
            "An update with the latest observations needs stations with lead times. Give the "
            "margins a lead_time, or for a field leave out latency and as_of."
        )


def updated(
    forecast: MarginalForecast, y: Array, latency: Array, past: PastScores, limits: ScreeningLimits
) -> MarginalForecast:
    """Condition each run on its observations ``y`` (n, d) up to its ``latency`` (n,) in seconds.

    A margin that is already observed becomes a point mass on its observation, and later lead times
    are adjusted. Observations beyond the latency are ignored.
    """
    layout, prior = forecast.ensemble.layout, forecast.distribution
    check_updatable(layout)
    given = np.where((layout.margins.lead <= latency[:, None]) & ~forecast.isna(), y, np.nan)
    y = without_suspects(forecast, given, past, limits)
    _note_unused(forecast, given, y, latency)
    if np.isnan(y).all():
        return forecast
    scores, anchor = observed_scores(forecast, y).astype(float), np.full(y.shape, -1, np.int32)
    mean, std, explained = np.zeros((3, *y.shape))
    sites = Sites.of(forecast.ensemble)
    for _, _, at in named_variables(layout):
        trajectories = ScoreTrajectories(sites, at, past)
        for case in np.flatnonzero(~np.isnan(scores[:, at]).all(1)):
            for later, latest, fit in trajectories.fits(
                scores[case], layout.times[case], latency[case]
            ):
                mean[case, later], std[case, later], explained[case, later] = fit
                anchor[case, later] = latest
    moved = explained > 0
    # At each knot, the conditional distribution gives a quantile z of the normal score. The updated
    # quantile is the prior's at the level Φ(z), of which ``Recalibrated`` takes the log odds.
    shapes = _NORMAL_QUANTILES + explained[moved, None] * (_STUDENT_QUANTILES - _NORMAL_QUANTILES)
    quantiles = mean[moved, None] + std[moved, None] * shapes
    knots = log_ndtr(quantiles) - log_ndtr(-quantiles)
    rows, columns = (np.array(index, np.int32) for index in np.indices(y.shape))
    shifted = Recalibrated(prior[rows[moved, None], columns[moved, None]], knots[:, None])
    rows[moved], columns[moved] = np.arange(len(knots)), 0
    # The pieces of the patchwork are the prior (0), the adjusted margins (1) and the observed (2).
    owner = np.where(moved, 1, np.where(np.isnan(y), 0, 2)).astype(np.int32)
    distribution = Patchwork((prior, shifted, Empirical(y[..., None])), owner, rows, columns)
    update = Update(prior, anchor, np.sqrt(explained))
    return replace(forecast, distribution=distribution, _update=update)


def update_of(forecast: MarginalForecast) -> Update | None:
    """The record of the forecast's update, or None if it has had none."""
    return forecast._update


def before_update(forecast: MarginalForecast) -> MarginalForecast:
    """The forecast as it was when its run began."""
    if forecast._update is None:
        return forecast
    return replace(forecast, distribution=forecast._update.prior, _update=None)


def _note_unused(forecast: MarginalForecast, given: Array, trusted: Array, latency: Array) -> None:
    """Note the ``given`` observations that were not ``trusted``, or that there were none."""
    layout = forecast.ensemble.layout
    cases, margins = np.nonzero(~np.isnan(given) & np.isnan(trusted))
    valid = time_index(layout.times[cases] + layout.margins.lead[margins]).strftime(
        "%Y-%m-%d %H:%M"
    )
    each = zip(given[cases, margins], layout.margins.names(margins), valid, strict=True)
    note("update-without-suspects", len(cases), [f"{v:g} at {name}, {t}" for v, name, t in each])
    if np.isnan(given).all() and latency.any():
        note("nothing-to-update", hours=f"{latency.max() / HOUR:g}")
