"""Histograms that are flat if a forecast is calibrated."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.stats import rankdata

from .._layout import Ensemble
from .._utils import (
    Array,
    ByMargin,
    Data,
    Seed,
    blocks,
    check_choice,
    check_count,
    note,
    resolve_seed,
    summary,
)
from ..forecast import MarginalForecast, Tiles, pit_values
from ._circular import margin_periods, unwrapped
from ._gaps import check_missing


def _multivariate_prerank(x: Array) -> Array:
    """For each scenario, how many of all the scenarios are at or below it in every margin."""
    below = np.ones((len(x), x.shape[2], x.shape[2]), dtype=bool)
    for margin in x.transpose(1, 0, 2):
        below &= margin[:, None, :] <= margin[:, :, None]
    return below.sum(-1)


def _band_depth_prerank(x: Array) -> Array:
    """How central each scenario is: the pairs of others that enclose it, summed over margins."""
    ranks = rankdata(x, axis=-1)
    return ((x.shape[-1] - ranks) * (ranks - 1)).sum(1)


#: A pre-rank reduces a scenario to one number, so that scenarios can be ranked. Each function maps
#: the observation and the members (n, d, N + 1) to their pre-ranks (n, N + 1).
_PRERANKS: dict[str, Callable[[Array], Array]] = {
    "multivariate": _multivariate_prerank,
    "average": lambda x: rankdata(x, axis=-1).sum(1),
    "band_depth": _band_depth_prerank,
    "variance": lambda x: x.var(1),
}


def _preranks(x: Array, prerank: str | Callable[[Array], float]) -> Array:
    values = np.apply_along_axis(prerank, 1, x) if callable(prerank) else _PRERANKS[prerank](x)
    if values.ndim != 2:
        raise ValueError("prerank must give one number for the values of all margins.")
    return values


def _largest_complete_part(x: Array) -> Array:
    """A part without gaps of one case (d, N + 1), whose first column is the observation.

    Scenarios can be ranked only if they have the same margins. There are two candidates: the
    members that have every margin, and the members of the fullest margin with the margins that have
    all of them. The candidate that keeps more values is returned.
    """
    x = x[~np.isnan(x[:, 0]) & ~np.isnan(x[:, 1:]).all(1)]
    if not len(x):
        return x
    gaps = np.isnan(x)
    fullest = x[:, ~gaps[gaps.sum(1).argmin()]]
    parts = x[:, ~gaps.any(0)], fullest[~np.isnan(fullest).any(1)]
    return max(parts, key=lambda part: part[:, 1:].size)


def _scenario_preranks(x: Array, prerank: str | Callable[[Array], float], available: bool) -> Array:
    """The pre-ranks (n, N + 1) of ``x`` (n, d, N + 1); NaN for cases and members left out."""
    values, complete = np.full(x.shape[::2], np.nan), ~np.isnan(x.sum((1, 2)))
    if complete.any():
        values[complete] = _preranks(x[complete], prerank)
    for case in np.flatnonzero(~complete & available):
        if (part := _largest_complete_part(x[case])).size:
            values[case, : part.shape[1]] = _preranks(part[None], prerank)[0]
    return values


def rank_histogram(
    y: Data,
    ensemble: Data,
    *,
    prerank: str | Callable[[Array], float] | None = None,
    missing: str = "complete",
    period: ByMargin[float | None] = None,
    random_state: Seed = None,
) -> Array:
    """Count the ranks of the observations among the members. Ties are broken at random.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, N)
        The rank among fewer members, where some are missing, is spread evenly over its share of
        the N + 1 bins.
    prerank : {"multivariate", "average", "band_depth", "variance"} or callable, optional
        By default each margin is ranked on its own: a U means too little spread, and a slope a
        bias. Otherwise whole scenarios are ranked, by how many others lie below them in every
        margin (Gneiting et al. 2008), their mean rank or centrality (Thorarinsdottir et al. 2016),
        their variance over the margins, or a function from the d values to a number. With
        ``"average"``, a U means too little correlation.
    missing : {"complete", "available"}, default="complete"
        With ``prerank``, whether a case that has a missing value is left out, or is ranked on the
        margins and members that it has. A function then gets fewer than d values.
    period : float, dict or array-like of shape (*margins,), optional
        Marks directions, as for :func:`crps_ensemble`. They are ranked clockwise, from the point
        opposite the mean direction of the members and the observation.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    ndarray of shape (N + 1,)

    See Also
    --------
    pit_histogram : The counterpart for distributions.

    References
    ----------
    Hamill, T. M. (2001). Interpretation of rank histograms for verifying ensemble forecasts.
    *Monthly Weather Review*, 129, 550-560.
    https://doi.org/10.1175/1520-0493(2001)129%3C0550:IORHFV%3E2.0.CO;2

    Gneiting, T., Stanberry, L. I., Grimit, E. P., Held, L. and Johnson, N. A. (2008). Assessing
    probabilistic forecasts of multivariate quantities, with an application to ensemble predictions
    of surface winds. *TEST*, 17, 211-235. https://doi.org/10.1007/s11749-008-0114-x

    Thorarinsdottir, T. L., Scheuerer, M. and Heinz, C. (2016). Assessing the calibration of
    high-dimensional ensemble forecasts using rank histograms. *Journal of Computational and
    Graphical Statistics*, 25, 105-122. https://doi.org/10.1080/10618600.2014.977447

    Examples
    --------
    >>> from skpostproc.metrics import rank_histogram
    >>> rank_histogram([0, 2, 9, 9], [[1, 3]] * 4)
    array([1, 1, 2])
    """
    if prerank is not None and not callable(prerank):
        check_choice("prerank", prerank, _PRERANKS)
    tiles = Tiles.of(ensemble, members=True)
    layout, observed = tiles.layout, tiles.observations(y)
    available, periods = check_missing(missing), margin_periods(layout, period)
    count = partial(_rank_counts, prerank, available, resolve_seed(random_state))
    with summary():
        if prerank is None:
            parts = tiles.reduce(lambda tile, *own: count(tile.ensemble, *own), observed, periods)
        else:
            parts = [
                count(Ensemble(members, layout.take(rows)), np.asarray(observed[rows]), periods)
                for rows, members in tiles.cases()
            ]
    return np.sum(parts, axis=0)


def _rank_counts(
    prerank: str | Callable[[Array], float] | None,
    available: bool,
    seed: int,
    cases: Ensemble,
    observed: Array,
    periods: Array,
) -> Array:
    """The rank histogram (m + 1,) of the cases of one tile or block."""
    (n, d, m), draws = cases.members.shape, cases.layout.draws(seed)
    counts = np.zeros(m + 1, dtype=int)
    for rows in blocks(n, m * (max(d, m) if prerank == "multivariate" else d), scale=4):
        x = np.concatenate([observed[rows, :, None], cases.members[rows]], axis=-1)
        x = unwrapped(x, periods)
        if prerank is None:
            uniform = draws[rows].uniform("rank", 1)
        else:
            x, uniform = _scenario_preranks(x, prerank, available), draws[rows].shared("rank", 1)
        ranked = ~np.isnan(x[..., 0]) & (np.isnan(x).sum(-1) < m)
        x, uniform = x[ranked], uniform[ranked, 0]
        # The observation ties with itself, so its rank is spread over at least one unit. The ranks
        # are then stretched to the m + 1 bins, in case members are missing.
        ranks = (x < x[:, :1]).sum(1) + uniform * (x == x[:, :1]).sum(1)
        ranks = np.minimum(ranks * ((m + 1) / (~np.isnan(x)).sum(1)), m).astype(int)
        counts += np.bincount(ranks, minlength=m + 1)
    note("histogram-gaps", (n if prerank else n * d) - counts.sum())
    return counts


def pit_histogram(y: Data, forecast: Data, *, n_bins: int = 10, random_state: Seed = None) -> Array:
    """Count the probability integral transform (PIT) values of all margins in equal bins.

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

    See Also
    --------
    rank_histogram : The counterpart for ensembles.

    References
    ----------
    Gneiting, T., Balabdaoui, F. and Raftery, A. E. (2007). Probabilistic forecasts, calibration and
    sharpness. *Journal of the Royal Statistical Society B*, 69, 243-268.
    https://doi.org/10.1111/j.1467-9868.2007.00587.x
    """
    tiles = Tiles.of(forecast)
    count = partial(_pit_counts, check_count("n_bins", n_bins), resolve_seed(random_state))
    with summary():
        return np.sum(tiles.reduce(count, tiles.observations(y)), axis=0)


def _pit_counts(n_bins: int, seed: int, tile: MarginalForecast, y: Array) -> Array:
    pit = pit_values(tile, y, seed)
    note("histogram-gaps", np.isnan(pit).sum())
    return np.histogram(pit[~np.isnan(pit)], n_bins, (0, 1))[0]
