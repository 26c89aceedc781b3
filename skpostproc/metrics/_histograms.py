"""Histograms that are flat if a forecast is calibrated."""

from collections.abc import Callable

import numpy as np
from scipy.stats import rankdata

from .._layout import observations, unpack
from .._utils import Array, Data, Seed, blocks, check_choice, check_count, note, resolve_seed
from ..forecast import as_forecast, as_members, pit_values


def _dominated(x: Array) -> Array:
    below = np.ones((len(x), x.shape[2], x.shape[2]), dtype=bool)
    for margin in x.transpose(1, 0, 2):
        below &= margin[:, None, :] <= margin[:, :, None]
    return below.sum(-1)


def _band_depth(x: Array) -> Array:
    ranks = rankdata(x, axis=-1)
    return ((x.shape[-1] - ranks) * (ranks - 1)).sum(1)


#: Each maps the observation and members (n, d, N + 1) to one number for each, (n, N + 1).
PRERANKS: dict[str, Callable[[Array], Array]] = {
    "multivariate": _dominated,
    "average": lambda x: rankdata(x, axis=-1).sum(1),
    "band_depth": _band_depth,
    "variance": lambda x: x.var(1),
}


def rank_histogram(
    y: Data,
    ensemble: Data,
    *,
    prerank: str | Callable[[Array], float] | None = None,
    random_state: Seed = None,
) -> Array:
    """Count the ranks of the observations among the members. Ties are broken at random.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, N)
        The rank among fewer members, where some are missing, is spread evenly over its share of
        the N + 1 bins. With ``prerank``, a case that has a missing value is left out.
    prerank : {"multivariate", "average", "band_depth", "variance"} or callable, optional
        By default each margin is ranked on its own: a U means too little spread, and a slope a
        bias. Otherwise whole scenarios are ranked, by how many others lie below them in every
        margin (Gneiting et al. 2008), their mean rank or centrality (Thorarinsdottir et al. 2016),
        their variance over the margins, or a function from the d values to a number. With
        ``"average"``, a U means too little correlation.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    ndarray of shape (N + 1,)

    Examples
    --------
    >>> from skpostproc.metrics import rank_histogram
    >>> rank_histogram([0, 2, 9, 9], [[1, 3]] * 4)
    array([1, 1, 2])
    """
    if prerank is not None and not callable(prerank):
        check_choice("prerank", prerank, PRERANKS)
    cases = unpack(as_members(ensemble))
    observed, draws = observations(y, cases.layout), cases.layout.draws(resolve_seed(random_state))
    n, d, m = cases.members.shape
    counts = np.zeros(m + 1, dtype=int)
    for rows in blocks(n, m * (max(d, m) if prerank == "multivariate" else d), scale=4):
        x = np.concatenate([observed[rows, :, None], cases.members[rows]], axis=-1)
        complete = ~np.isnan(x.sum(-1))
        if prerank is None:
            complete = ~np.isnan(x[..., 0]) & (np.isnan(x).sum(-1) < m)
            x, uniform = x[complete], draws[rows].uniform("rank", 1)[complete, 0]
        elif (complete := complete.sum(1) == d).any():
            x, uniform = x[complete], draws[rows].shared("rank", 1)[complete, 0]
            x = np.apply_along_axis(prerank, 1, x) if callable(prerank) else PRERANKS[prerank](x)
            if x.ndim != 2:
                raise ValueError("prerank must give one number for the values of all margins.")
        else:
            continue
        ranks = (x < x[:, :1]).sum(1) + uniform * (x == x[:, :1]).sum(1)
        ranks = np.minimum(ranks * ((m + 1) / (~np.isnan(x)).sum(1)), m).astype(int)
        counts += np.bincount(ranks, minlength=m + 1)
    note("histogram-gaps", (n if prerank else n * d) - counts.sum())
    return counts


def pit_histogram(y: Data, forecast: Data, *, n_bins: int = 10, random_state: Seed = None) -> Array:
    """Count the probability integral transforms of all margins in equal bins.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    forecast : MarginalForecast or array-like of shape (n_cases, *margins, N)
    n_bins : int, default=10
    random_state : int, Generator, RandomState or None
        For the draw within a point mass or a rank; see :meth:`MarginalForecast.pit`.

    Returns
    -------
    ndarray of shape (n_bins,)
    """
    margins = as_forecast(forecast)
    pit = pit_values(margins, observations(y, margins.ensemble.layout), resolve_seed(random_state))
    note("histogram-gaps", np.isnan(pit).sum())
    return np.histogram(pit[~np.isnan(pit)], check_count("n_bins", n_bins), (0, 1))[0]
