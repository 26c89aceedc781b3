"""Proper scores of ensemble forecasts. Lower is better."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._layout import Layout, as_floats, observations, refuse_infinite
from .._utils import (
    Array,
    ByMargin,
    Data,
    Scale,
    check_choice,
    check_memory,
    check_number,
    note,
    summary,
)
from ..distributions import sample_crps
from ..forecast import MarginalForecast
from . import _chunked_energy, _complete, _gaps
from ._circular import circular_crps, margin_periods, on_circle
from ._inputs import check_scores, margin_scores, mean_score, prepare

#: The variogram score takes about a billion differences a second, so more than this many would take
#: over a quarter of an hour.
_MOST_DIFFERENCES = 10**12


def crps_ensemble(
    y: Data,
    ensemble: Data,
    *,
    fair: bool = False,
    missing: str = "available",
    period: ByMargin[float | None] = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The continuous ranked probability score (CRPS) of each margin.

    For m members it is ``mean|xᵢ − y| − ΣᵢΣⱼ|xᵢ − xⱼ| / 2m²`` (Gneiting and Raftery 2007).

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A missing member is left out of its margin.
    fair : bool, default=False
        Divide by 2m(m − 1) instead, which does not favour large random samples (Ferro 2014).
    missing : {"available", "complete"}, default="available"
        Whether a case with a missing margin is scored on its other margins, or has no scores.
    period : float, dict or array-like of shape (*margins,), optional
        The period of the margins that are directions, such as 360 for degrees; None or 0 for the
        others. A dict goes by label. The distance between two directions is their angle, the
        shorter way round (Grimit et al. 2006).
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    energy_score : Its generalisation to several margins.
    threshold_weighted_crps : Scores a range of thresholds only.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction, and
    estimation. *Journal of the American Statistical Association*, 102, 359-378.
    https://doi.org/10.1198/016214506000001437

    Ferro, C. A. T. (2014). Fair scores for ensemble forecasts. *Quarterly Journal of the Royal
    Meteorological Society*, 140, 1917-1923. https://doi.org/10.1002/qj.2270

    Grimit, E. P., Gneiting, T., Berrocal, V. J. and Johnson, N. A. (2006). The continuous ranked
    probability score for circular variables and its application to mesoscale forecast ensemble
    verification. *Quarterly Journal of the Royal Meteorological Society*, 132, 2925-2942.
    https://doi.org/10.1256/qj.05.235

    Examples
    --------
    >>> from skpostproc.metrics import crps_ensemble
    >>> crps_ensemble([2], [[1, 3]])
    0.5
    >>> crps_ensemble([0], [[350, 10]], period=360)
    5.0
    """
    observed, tiles = prepare(y, ensemble, fair)
    available, periods = _gaps.check_missing(missing), margin_periods(tiles.layout, period)
    return margin_scores(
        partial(_crps, fair),
        tiles,
        observed,
        periods,
        sample_weight=sample_weight,
        average=average,
        complete=not available,
    )


def _crps(fair: bool, tile: MarginalForecast, y: Array, periods: Array) -> Array:
    members = tile.ensemble.members
    with np.errstate(invalid="ignore"):
        scores = sample_crps(y, members, fair)
    check_scores(scores, members)
    if (at := periods > 0).any():
        scores[:, at] = circular_crps(y[:, at], members[:, at], periods[at], fair)
    return scores


def energy_score(
    y: Data,
    ensemble: Data,
    *,
    fair: bool = False,
    scale: Scale = None,
    missing: str = "complete",
    period: ByMargin[float | None] = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The energy score: the continuous ranked probability score with Euclidean distances.

    The distances are taken over all margins together.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A MarginalForecast has no dependence, and is scored by its quantile members in a fixed
        random order.
    fair : bool, default=False
        As for :func:`crps_ensemble`.
    scale : "std", float, dict or array-like of shape (*margins,), optional
        Divide each margin by this first, so that no variable's units swamp the rest. A dict
        goes by label. ``"std"`` is each margin's standard deviation over the given ``y``.
    missing : {"complete", "available"}, default="complete"
        With ``"complete"``, a case with a missing observation has no score, and a member that is
        missing in any margin is left out of its case. With ``"available"``, a case is scored on
        the k of the d margins that have an observation and a member, and multiplied by √(d / k),
        so that cases are comparable. Members that lack some of the k margins are left out, unless
        they are the majority. In that event, the distance between two members is taken over the
        margins that both have.
    period : float, dict or array-like of shape (*margins,), optional
        As for :func:`crps_ensemble`. A direction is a point on a circle of this circumference.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases,)

    See Also
    --------
    crps_ensemble : The same score for one margin at a time.
    variogram_score : More sensitive to the dependence between margins.

    References
    ----------
    Gneiting, T., Stanberry, L. I., Grimit, E. P., Held, L. and Johnson, N. A. (2008). Assessing
    probabilistic forecasts of multivariate quantities, with an application to ensemble predictions
    of surface winds. *TEST*, 17, 211-235. https://doi.org/10.1007/s11749-008-0114-x

    Examples
    --------
    >>> from skpostproc.metrics import energy_score
    >>> energy_score([[0, 0]], [[[0, 3], [0, 4]]])
    1.25
    """
    observed, tiles = prepare(y, ensemble, fair)
    layout, (n, d, m) = tiles.layout, tiles.shape
    available, periods = _gaps.check_missing(missing), margin_periods(layout, period)
    scales = _scales(observed, layout, scale, periods)
    if tiles.chunked:
        check_memory(n * m * m, "The distances between the members", "Score fewer cases at a time.")
        with summary():
            sums = np.concatenate(tiles.reduce(_pair_sums, observed, scales, periods))
            scores = _chunked_energy.energy(sums, d, m, fair, available)
            return _mean_or_labelled(scores, layout, sample_weight, average)
    observed, members = _points(observed, tiles.ensemble.members, scales, periods)
    with np.errstate(invalid="ignore"):
        if observed.shape[1] == 1 and not periods.any():
            # The energy score of one margin is the CRPS, which needs a sort but no pairs.
            scores = sample_crps(observed, members, fair)[:, 0]
        elif available:
            scores = _gaps.energy(observed, _gaps.whole_members(observed, members, fair), fair)
        else:
            scores = _complete.energy(observed, members, fair)
    return _mean_or_labelled(check_scores(scores, members), layout, sample_weight, average)


def _pair_sums(tile: MarginalForecast, y: Array, scales: Array, periods: Array) -> Array:
    return _chunked_energy.pair_sums(*_points(y, tile.ensemble.members, scales, periods))


def variogram_score(
    y: Data,
    ensemble: Data,
    *,
    p: float = 1.0,
    pair_weights: ArrayLike | None = None,
    fair: bool = False,
    scale: Scale = None,
    missing: str = "complete",
    period: ByMargin[float | None] = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The variogram score, which is sensitive to the dependence between margins.

    It is ``ΣᵢΣⱼ wᵢⱼ (|yᵢ − yⱼ|ᵖ − mean|xᵢ − xⱼ|ᵖ)²``, over both (i, j) and (j, i) (Scheuerer and
    Hamill 2015). Its time grows with the square of the margins, so it refuses more than 10¹²
    differences (cases × pairs × members): score regions, or a thinned grid.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A MarginalForecast has no dependence, and is scored by its quantile members in a fixed
        random order.
    p : float, default=1.0
        The order. R's scoringRules defaults to 0.5.
    pair_weights : array-like of shape (d, d), optional
        Non-negative weights for the d margins, in the ensemble's order or, in a data frame,
        by label. By default 1.
    fair : bool, default=False
        Subtract the sampling variance of the members' mean, so that the expected score of a
        random sample does not depend on its size.
    scale : "std", float, dict or array-like of shape (*margins,), optional
        As for :func:`energy_score`.
    missing : {"complete", "available"}, default="complete"
        As for :func:`energy_score`. With ``"available"``, the sum over the observed pairs is
        multiplied by the weight of all pairs, and divided by the weight of the observed ones. A
        case without a pair has no score.
    period : float, dict or array-like of shape (*margins,), optional
        As for :func:`energy_score`. A direction is paired only with other directions: its
        difference from a speed, say, would depend on where north is.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases,)

    See Also
    --------
    energy_score : More sensitive to errors in the mean.
    distance_weights : Weights that favour nearby pairs.

    References
    ----------
    Scheuerer, M. and Hamill, T. M. (2015). Variogram-based proper scoring rules for probabilistic
    forecasts of multivariate quantities. *Monthly Weather Review*, 143, 1321-1334.
    https://doi.org/10.1175/MWR-D-14-00269.1

    Examples
    --------
    >>> from skpostproc.metrics import variogram_score
    >>> variogram_score([[0, 4]], [[[0, 0], [1, 3]]])
    8.0
    """
    p = check_number("p", p, 0, strict=True)
    observed, tiles = prepare(y, ensemble, fair)
    layout, (n, d, m) = tiles.layout, tiles.shape
    if n * m * (n_pairs := d * (d - 1) // 2) > _MOST_DIFFERENCES:
        raise ValueError(
            f"The variogram score of {d:,} margins has {n_pairs:,} pairs, too many to compare in "
            f"{n:,} case(s) of {m:,} members. Score regions or a thinned grid, such as "
            "X.thin(latitude=10, longitude=10), or use energy_score, whose time is linear."
        )
    available, periods = _gaps.check_missing(missing), margin_periods(layout, period)
    scales = _scales(observed, layout, scale, periods)
    weights = None if pair_weights is None else layout.margins.pairs("pair_weights", pair_weights)
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("pair_weights must be finite and not negative.")
    scores = np.empty(n)
    with summary():
        for rows, members in tiles.cases():
            points = _points(np.asarray(observed[rows]), members, scales, periods)
            scores[rows] = _variogram(*points, p, weights, fair, available, periods)
        return _mean_or_labelled(scores, layout, sample_weight, average)


def _variogram(
    observed: Array,
    members: Array,
    p: float,
    weights: Array | None,
    fair: bool,
    available: bool,
    periods: Array,
) -> Array:
    """The variogram scores (n,) of a block of cases, whose values come from :func:`_points`."""
    refuse_infinite(members, "The ensemble")
    if available:
        members = _gaps.whole_members(observed, members, fair)
    # Directions and other margins are scored apart, but a member with a gap in either part must be
    # left out of both.
    elif periods.any():
        members = np.where(np.isnan(members).any(1, keepdims=True), np.nan, members)
    parts = _split_directions(observed, members, weights, periods)
    if not available:
        scores = np.sum([_complete.variogram(y, x, p, w, fair) for y, x, w in parts], axis=0)
    elif weight := sum(_gaps.total_weight(y.shape[1], w) for y, _, w in parts):
        total, used = np.sum([_gaps.variogram(y, x, p, w, fair) for y, x, w in parts], axis=0)
        scores = total * (weight / np.where(used > 0, used, np.nan))
    # No pair has any weight, so the score is an empty sum: 0, unless the case has no data.
    else:
        scores = np.where(np.isnan(members - observed[..., None]).all((1, 2)), np.nan, 0.0)
    return scores


def _split_directions(
    y: Array, members: Array, weights: Array | None, periods: Array
) -> list[tuple[Array, Array, Array | None]]:
    """The observations, members and pair weights: of the directions, and of the other margins."""
    circular = periods > 0
    if circular.all() or not circular.any():
        return [(y, members, weights)]
    return [
        (y[:, at], members[:, at], None if weights is None else weights[np.ix_(at, at)])
        for at in (circular, ~circular)
    ]


def _mean_or_labelled(
    scores: Array, layout: Layout, sample_weight: ArrayLike | None, average: bool
) -> Data:
    """The mean of the scores (n,), or the scores with their labels."""
    if not average:
        return layout.wrap_cases(scores)
    with summary():
        return mean_score(scores, layout, sample_weight)


def case_scores(
    score: str,
    y: Data,
    ensembles: Mapping[str, Data],
    missing: str,
    period: ByMargin[float | None],
) -> dict[str, Array]:
    """Each method's ``score`` (n,) of every case, on the values that all the methods forecast.

    ``score`` is ``"crps"``, which is averaged over the margins, ``"es"`` or ``"vs"``.
    """
    check_choice("score", score, ("crps", "es", "vs"))
    layout = prepare(y, next(iter(ensembles.values())))[1].layout
    options: dict[str, Any] = {"missing": missing, "period": period, "average": False}
    crps = {k: observations(crps_ensemble(y, x, **options), layout) for k, x in ensembles.items()}
    common = ~np.isnan(sum(crps.values()))
    if score == "crps":
        count = np.where(common.any(1), common.sum(1), np.nan)
        return {name: values.sum(1, where=common) / count for name, values in crps.items()}
    y = layout.wrap(np.where(common, observations(y, layout), np.nan))
    function = energy_score if score == "es" else variogram_score
    return {name: np.asarray(function(y, x, **options)) for name, x in ensembles.items()}


def margin_scales(observed: Array, layout: Layout, scale: Scale, periods: Array) -> Array:
    """The divisor of each margin, shape (d,)."""
    if isinstance(scale, str):
        check_choice("scale", scale, ["std"])
        spread = np.ma.masked_invalid(on_circle(observed, periods)).std(0).filled(0)
        if not spread.any():
            raise ValueError(
                "scale='std' needs observations that vary over several cases. Give the scales "
                "as numbers instead."
            )
        note("margins-not-scaled", (spread == 0).sum())
        return np.where(spread > 0, spread, 1.0)
    scales = layout.margins.numbers("scale", scale, 1.0)
    if not (np.isfinite(scales) & (scales > 0)).all():
        raise ValueError("scale must be positive and finite for every margin.")
    return scales


def _scales(y: Array, layout: Layout, scale: Scale, periods: Array) -> Array:
    if scale is None:
        return np.ones(len(periods))
    return margin_scales(as_floats(y, "y") if isinstance(scale, str) else y, layout, scale, periods)


def _points(y: Array, members: Array, scales: Array, periods: Array) -> tuple[Array, Array]:
    """The observations and members as points: scaled, and with directions on their circles."""
    y, members = on_circle(y, periods), on_circle(members, periods)
    return (y, members) if (scales == 1).all() else (y / scales, members / scales[:, None])
