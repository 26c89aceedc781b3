"""The Schaake shuffle on the dates that together look most like the forecast."""

from math import ceil

import numpy as np

from .._utils import Array
from ..base import Request
from ._schaake import ArchiveReorderer

#: A forecast enters as these quantiles, so that every kind of distribution costs the same.
_LEVELS = (np.arange(50) + 0.5) / 50
#: Each round drops this share of the surplus dates: many at first, and the last ones singly.
_DROPPED_SHARE = 0.25
#: Gains that agree to this many decimals are tied, so that rounding does not choose the dates.
_DECIMALS = 9


class MinDivergenceReorderer(ArchiveReorderer, tag="minimum divergence"):
    """The Schaake shuffle on the dates whose observations diverge least from the forecast.

    The divergence of a set of dates is the integral of (F - G)², summed over the margins, where F
    is the forecast distribution and G that of the dates' observations. From all past dates, those
    whose removal lowers it most are dropped, round by round, until N are left. So a wet forecast
    takes its order from wet days, with few ties to break at random.

    Each margin is divided by the standard deviation of its past observations, so units do not
    matter. A missing observation counts as an error of average size. A case never takes its own
    date. With too few dates, they are reused, with a warning.

    It takes forecasts of shape (n_cases, *margins, n_members), and observations of shape
    (n_cases, *margins). The time for a case grows with the dates times the margins.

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

    See Also
    --------
    SimSchaakeReorderer : Chooses the dates by their forecasts, not their observations.

    References
    ----------
    Scheuerer, M., Hamill, T. M., Whitin, B., He, M. and Henkel, A. (2017). A method for
    preferential selection of dates in the Schaake shuffle approach to constructing spatiotemporal
    forecast fields of temperature and precipitation. *Water Resources Research*, 53, 3029-3046.
    https://doi.org/10.1002/2016WR020133

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skpostproc import EMOSRegressor, MinDivergenceReorderer
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0, as_frame=False)
    >>> model = make_pipeline(EMOSRegressor(), MinDivergenceReorderer(random_state=0))
    >>> model.fit(X[:360], y[:360]).predict(X[360:]).shape
    (5, 5, 20)
    """

    batching = True

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        return super().case_size(n_margins, max(size, len(_LEVELS)), window)

    def _candidates(self, request: Request, rows: slice, allowed: Array) -> tuple[Array, ...]:
        quantiles, windows = request.forecast.distribution.ppf(_LEVELS), request.windows
        chosen = allowed.copy()
        for case in np.flatnonzero(allowed.sum(1) > request.size):
            dates = np.flatnonzero(allowed[case])
            observed = self._observed[rows][dates]
            if windows is not None and windows.per_lead:
                known = windows[case : case + 1].contains(rows.start + dates[:, None])[:, 0]
                observed = np.where(known, observed, np.nan)
            chosen[case, dates] = eliminate(observed.T, quantiles[case], request.size)
        cases, dates = np.nonzero(chosen)
        return cases, dates, dates


def eliminate(observed: Array, quantiles: Array, size: int) -> Array:
    """Which ``size`` of t dates are kept, given observations (d, t) and forecasts (d, q).

    A margin's divergence is the mean CRPS of the forecast at the observations, less half their
    mean difference. So sorted observations give the gain from dropping each date at once.
    """
    kept = np.ones(observed.shape[1], dtype=bool)
    dates, values, known, crps = _sorted_with_crps(*_standardised(observed, quantiles))
    while (count := kept.sum()) > size:
        distances, k = known * _distances(values, known), known.sum(1, keepdims=True)
        pairs = distances.sum(1, keepdims=True) / 2
        spread_lost = pairs / np.maximum(k, 1) - (pairs - distances) / np.maximum(k - known, 1)
        gain = np.bincount(dates.ravel(), (crps - spread_lost).ravel(), len(kept))
        # Of equal dates, the earlier goes first.
        ranking = np.argsort(-gain[kept].round(_DECIMALS), kind="stable")
        kept[np.flatnonzero(kept)[ranking[: ceil(_DROPPED_SHARE * (count - size))]]] = False
        left = np.flatnonzero(kept[dates]).reshape(len(dates), kept.sum())
        dates, values, known, crps = (a.take(left) for a in (dates, values, known, crps))
    return kept


def _standardised(observed: Array, quantiles: Array) -> tuple[Array, Array]:
    """Observations and quantiles over the observations' standard deviation.

    Margins without a forecast, or with constant observations, cannot tell dates apart and are
    dropped.
    """
    least, largest = np.fmin.reduce(observed, axis=1), np.fmax.reduce(observed, axis=1)
    telling = (least < largest) & np.isfinite(quantiles).all(1)
    observed, quantiles = (a[telling] - least[telling, None] for a in (observed, quantiles))
    scale = np.nanstd(observed, axis=1, keepdims=True)
    return observed / scale, quantiles / scale


def _sorted_with_crps(observed: Array, quantiles: Array) -> tuple[Array, ...]:
    """Sort each margin's observations, and score the forecast at each.

    The results (d, t) are the dates, the values, a mask of the known values, and the CRPS.
    """
    both, t = np.hstack([observed, quantiles]), observed.shape[1]
    order = both.argsort()
    values, is_quantile = np.take_along_axis(both, order, 1), order >= t
    known = ~np.isnan(values)
    values[~known] = 0
    mean_error = _distances(values, is_quantile) / quantiles.shape[1]
    crps = mean_error - mean_error.mean(1, where=is_quantile, keepdims=True) / 2
    # If a gap cost nothing, the dates that were hardly observed would be the last to go.
    crps = np.where(known, crps, crps.mean(1, where=known & ~is_quantile, keepdims=True))
    return tuple(a[~is_quantile].reshape(observed.shape) for a in (order, values, known, crps))


def _distances(values: Array, counted: Array) -> Array:
    """From each of the sorted ``values`` (d, t), the total distance to those ``counted``."""
    count, total = counted.cumsum(1), (counted * values).cumsum(1)
    return values * (2 * count - count[:, -1:]) + total[:, -1:] - 2 * total
