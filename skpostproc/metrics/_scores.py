"""Proper scores of ensemble forecasts. Lower is better."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._layout import Layout, refuse_infinite
from .._utils import Array, Data, Scale, check_choice, check_number, note, summary
from ..distributions import sample_crps
from . import _kernels
from ._inputs import check_scores, mean_score, prepare


def crps_ensemble(
    y: Data,
    ensemble: Data,
    *,
    fair: bool = False,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The continuous ranked probability score of each margin.

    For m members it is ``mean|xᵢ − y| − ΣᵢΣⱼ|xᵢ − xⱼ| / 2m²`` (Gneiting and Raftery 2007).

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A missing member is left out of its margin.
    fair : bool, default=False
        Divide by 2m(m − 1) instead, which does not favour large random samples (Ferro 2014).
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    Examples
    --------
    >>> from skpostproc.metrics import crps_ensemble
    >>> crps_ensemble([2], [[1, 3]])
    0.5
    """
    observed, members, layout = prepare(y, ensemble, fair)
    with np.errstate(invalid="ignore"):
        scores = sample_crps(observed, members, fair)
    return finish(check_scores(scores, members), layout, sample_weight, average)


def energy_score(
    y: Data,
    ensemble: Data,
    *,
    fair: bool = False,
    scale: Scale = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The energy score: the CRPS with Euclidean distances over all margins.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
        A case with a missing observation has no score.
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A member that is missing in any margin is left out of its case. A MarginalForecast has
        no dependence, and is scored by its quantile members in a fixed random order.
    fair : bool, default=False
        As for :func:`crps_ensemble`.
    scale : "std", float, dict or array-like of shape (*margins,), optional
        Divide each margin by this first, so that no variable's units swamp the rest. A dict
        goes by label. ``"std"`` is each margin's standard deviation over the given ``y``.
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases,)

    Examples
    --------
    >>> from skpostproc.metrics import energy_score
    >>> energy_score([[0, 0]], [[[0, 3], [0, 4]]])
    1.25
    """
    observed, members, layout = _scaled(*prepare(y, ensemble, fair), scale)
    with np.errstate(invalid="ignore"):
        if observed.shape[1] == 1:
            scores = sample_crps(observed, members, fair)[:, 0]
        else:
            scores = _kernels.energy(observed, members, fair)
    return finish(check_scores(scores, members), layout, sample_weight, average)


def variogram_score(
    y: Data,
    ensemble: Data,
    *,
    p: float = 1.0,
    pair_weights: ArrayLike | None = None,
    fair: bool = False,
    scale: Scale = None,
    sample_weight: ArrayLike | None = None,
    average: bool = True,
) -> Data:
    """The variogram score, which is sensitive to the dependence between margins.

    It is ``ΣᵢΣⱼ wᵢⱼ (|yᵢ − yⱼ|ᵖ − mean|xᵢ − xⱼ|ᵖ)²``, over both (i, j) and (j, i) (Scheuerer and
    Hamill 2015).

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
        A case with a missing observation has no score.
    ensemble : array-like of shape (n_cases, *margins, n_members)
        A member that is missing in any margin is left out of its case. A MarginalForecast has
        no dependence, and is scored by its quantile members in a fixed random order.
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
    sample_weight : array-like of shape (n_cases,), optional
    average : bool, default=True
        Whether to return the mean. It leaves out NaN scores, and warns how many.

    Returns
    -------
    float or array-like of shape (n_cases,)

    Examples
    --------
    >>> from skpostproc.metrics import variogram_score
    >>> variogram_score([[0, 4]], [[[0, 0], [1, 3]]])
    8.0
    """
    p = check_number("p", p, 0, strict=True)
    observed, members, layout = _scaled(*prepare(y, ensemble, fair), scale)
    weights = None if pair_weights is None else layout.margins.pairs("pair_weights", pair_weights)
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError("pair_weights must be finite and not negative.")
    refuse_infinite(members, "The ensemble")
    scores = _kernels.variogram(observed, members, p, weights, fair)
    return finish(scores, layout, sample_weight, average)


def finish(scores: Array, layout: Layout, sample_weight: ArrayLike | None, average: bool) -> Data:
    """The mean of the scores, or the scores with their labels."""
    if not average:
        return layout.wrap(scores) if scores.ndim == 2 else layout.wrap_cases(scores)
    with summary():
        return mean_score(scores, layout, sample_weight)


def case_scores(score: str, y: Data, ensemble: Data) -> Array:
    """Each case's "crps" (its mean over the margins), "es" or "vs"."""
    functions: dict[str, Callable[..., Array]] = {
        "crps": crps_ensemble,
        "es": energy_score,
        "vs": variogram_score,
    }
    check_choice("score", score, functions)
    observed, members, _ = prepare(y, ensemble)
    return functions[score](observed, members, average=False).reshape(len(observed), -1).mean(1)


def margin_scales(observed: Array, layout: Layout, scale: Scale) -> Array:
    """The divisor of each margin, shape (d,)."""
    if isinstance(scale, str):
        check_choice("scale", scale, ["std"])
        spread = np.ma.masked_invalid(observed).std(0).filled(0)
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


def _scaled(y: Array, members: Array, layout: Layout, scale: Scale) -> tuple[Array, Array, Layout]:
    if scale is None:
        return y, members, layout
    scales = margin_scales(y, layout, scale)
    return y / scales, members / scales[:, None], layout
