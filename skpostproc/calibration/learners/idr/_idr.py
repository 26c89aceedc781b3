"""Margins from isotonic distributional regression."""

import numpy as np

from ...._layout import Ensemble
from ...._utils import Array, ByMargin, Upper, check_count, note
from ....base import Calibrator, require_observations, upper_in_hooks
from ....distributions import Discrete, Distribution
from ...quality import Quality, screened
from .._pools import MIN_OBSERVATIONS, case_weights, find_bounds, margins_of, pool_margins
from ._isotonic import IsotonicFit

#: A forecast is reported as extrapolated if its mean lies outside the range of the training means
#: by more than this share of that range.
_FAR_SHARE_OF_RANGE = 0.5


class IDRRegressor(Calibrator, tag="idr"):
    """Isotonic distributional regression (IDR) on the ensemble mean.

    It assumes only that a higher forecast makes higher observations more likely. Among all such
    distributions it finds those with the least continuous ranked probability score (CRPS) in
    training, so it has no family to choose, and learns skew and point masses by itself. It needs
    some hundred cases, and does not use the ensemble's spread.

    A forecast is a step function on the observed values, interpolated linearly between the
    training forecasts. Beyond their range, the outermost distribution moves along the line of
    least squares, as far as the bounds allow. The fit is exact for up to 256 distinct forecasts
    and observations; more are rounded to that many, most finely in the tails.

    Parameters
    ----------
    pooling : {"local", "station", "global"}, default="station"
        One fit for each margin, for all lead times of a station and variable, or for all margins
        of a variable. Take ``"local"`` where there are years of cases and the errors change much
        with the lead time.
    n_subsamples : int, default=0
        Average the fits on this number of random halves of the cases (*subagging*), which smooths
        the steps. The halves are the same in every fit. 0 gives one fit on all cases.
    lower, upper : float, list or dict, optional
        The bounds, for all margins or for each; ``-inf`` and ``inf`` for none. By default they
        come from each variable's name and training data.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    lower_, upper_ : ndarray of shape (n_margins,)
        The bounds of each flattened margin.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    EMOSRegressor : A parametric fit, which needs far fewer cases.

    References
    ----------
    Henzi, A., Ziegel, J. F. and Gneiting, T. (2021). Isotonic distributional regression. *Journal
    of the Royal Statistical Society B*, 83, 963-993. https://doi.org/10.1111/rssb.12450

    Examples
    --------
    >>> from skpostproc import IDRRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> IDRRegressor().fit(X[:300], y[:300]).transform(X[300:])
    MarginalForecast(shape=(65, 5, 20))
    """

    min_observations = MIN_OBSERVATIONS

    _fits: list[tuple[Array, IsotonicFit]]
    lower_: Array
    upper_: Array
    #: The default serves a subclass whose constructor is older than this parameter.
    quality_control: Quality = True

    def __init__(
        self,
        *,
        pooling: str = "station",
        n_subsamples: int = 0,
        lower: ByMargin[float | None] = None,
        upper: Upper = None,
        quality_control: Quality = True,
    ) -> None:
        self.pooling = pooling
        self.n_subsamples = n_subsamples
        self.lower = lower
        self.upper = upper
        self.quality_control = quality_control

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations, self.pooling != "local")

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        n_subsamples = check_count("n_subsamples", self.n_subsamples, 0)
        pools, x = pool_margins(ensemble, self.pooling), ensemble.mean
        y = screened(ensemble, y, sample_weight, self.quality_control)
        weights = case_weights(ensemble, y, sample_weight, pools)
        self.lower_, self.upper_ = find_bounds(
            ensemble, y, weights, self.lower, upper_in_hooks(self)
        )
        self._fits = []
        for at in margins_of(pools):
            if (used := weights[:, at] > 0).any():
                cases = (part[:, at][used] for part in (x, y, weights))
                self._fits.append((at, IsotonicFit.learn(*cases, n_subsamples=n_subsamples)))

    def forecast(self, ensemble: Ensemble) -> Distribution:
        means, width = ensemble.mean, max(len(fit.thresholds) for _, fit in self._fits)
        values = np.full((*means.shape, width), np.nan)
        levels = np.ones((*means.shape, width))
        for at, fit in self._fits:
            beyond = fit.beyond(means[:, at])
            if fit.slope:
                note(
                    "extrapolated", (np.abs(beyond) > _FAR_SHARE_OF_RANGE * np.ptp(fit.knots)).sum()
                )
            # A fit with fewer thresholds than the largest repeats its last one.
            padded = fit.thresholds.take(np.arange(width), mode="clip")
            values[:, at] = padded + fit.slope * beyond[..., None]
            levels[:, at, : len(fit.thresholds) - 1] = fit.cdf(means[:, at])[..., :-1]
        return Discrete(values.clip(self.lower_[:, None], self.upper_[:, None], out=values), levels)
