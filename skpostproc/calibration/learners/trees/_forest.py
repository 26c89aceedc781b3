"""Margins from quantile regression forests."""

import numpy as np

from ...._utils import Array, ByMargin, Seed, Upper, check_count, resolve_seed
from ....distributions import Discrete, Distribution, Family
from ..._roles import Covariates, Groups
from ...quality import Quality
from ..base import Inputs, Learner, Pool, Rows
from ._quantile_trees import Forest

#: A forecast's cdf has 128 steps, between these probabilities. They are at most 1.3% apart, and
#: closer in the tails.
_STEPS = (1 - np.cos(np.linspace(0, np.pi, 129))) / 2
#: Each step lies at the quantile of the probability in its middle.
_LEVELS = (_STEPS[:-1] + _STEPS[1:]) / 2
#: If more than this share of the cases lie on a bound, the trees are split to predict the
#: observation, not the error. Splits by the error would mix dry days with well forecast wet ones,
#: and so blur the probability of rain.
_OFTEN_ON_BOUNDS = 0.05


class QuantileForestRegressor(Learner, tag="quantile forest"):
    """Quantile regression forest: forecast each margin from similar past cases.

    One forest serves all stations and lead times of a variable, and sees the same features as
    :class:`NetworkRegressor`. Any may be missing, and a station may be new. A past case counts as
    much as it shares leaves with the new one, so the distribution may have any shape.

    Its leaves hold errors of the ensemble mean, so it follows the mean beyond the training range.
    A case that ended on a bound, such as a dry day, stays on it whatever the new mean. A forecast
    is a step function through 128 quantiles; a direction's is a von Mises distribution. Training
    needs quantile-forest (the extra ``forest``); a fitted model forecasts without it.

    Parameters
    ----------
    distribution : str, Family or dict, default="auto"
        Only its range counts: ``"normal"`` has no bounds, and ``"censored_normal"`` has ``lower``
        and ``upper``. ``"auto"`` finds bounds and a power from each variable's name and data.
    lower, upper, power, groups
        As in :class:`EMOSRegressor`.
    covariates : list or "all", default="all"
        By default every predictor that X carries. See :func:`with_predictors`.
    n_estimators : int, default=200
        The number of trees. Each is grown on a sample of half the cases.
    min_samples_leaf : int, default=5
        The fewest cases in a leaf, of those that its tree was grown on. More give smoother
        distributions, and less sharp ones.
    max_features : float, int or {"sqrt", "log2"}, default=0.33
        The share or the number of the features that each split chooses from.
    random_state : int, Generator, RandomState or None
        The seed for the trees' samples of cases and of features.
    n_jobs : int, optional
        The number of threads that grow the trees.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    NetworkRegressor : Neural networks on the same predictors.

    References
    ----------
    Meinshausen, N. (2006). Quantile regression forests. *Journal of Machine Learning Research*, 7,
    983-999.

    Taillardat, M., Mestre, O., Zamo, M. and Naveau, P. (2016). Calibrated ensemble forecasts using
    quantile regression forests and ensemble model output statistics. *Monthly Weather Review*,
    144, 2375-2393. https://doi.org/10.1175/MWR-D-15-0260.1

    Examples
    --------
    >>> from skpostproc import QuantileForestRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> model = QuantileForestRegressor(n_estimators=20, random_state=0)
    >>> model.fit(X[:300], y[:300]).transform(X[300:])
    MarginalForecast(shape=(65, 5, 20))
    """

    streaming = True

    _pools: list[Pool[Forest]]

    def __init__(
        self,
        *,
        distribution: ByMargin[str | Family] = "auto",
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = "all",
        n_estimators: int = 200,
        min_samples_leaf: int = 5,
        max_features: float | str = 0.33,
        random_state: Seed = None,
        n_jobs: int | None = None,
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.n_estimators = n_estimators
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.quality_control = quality_control

    def _fit_pool(self, inputs: Inputs, rows: Rows) -> Forest:
        rows = rows.take(rows.usable)
        errors = (rows.y - rows.centre) / rows.error_scale
        # A case on a bound gets an infinite error, which takes any forecast to that bound. The
        # finite error of a dry day would turn into drizzle under a slightly higher mean.
        on_bounds = [inputs.variable.bounded & (rows.y <= 0), rows.y >= rows.upper]
        often = np.mean(on_bounds[0] | on_bounds[1]) > _OFTEN_ON_BOUNDS
        return Forest.grow(
            rows.features,
            rows.y / rows.error_scale if often else errors,
            np.select(on_bounds, [-np.inf, np.inf], errors),
            rows.weight,
            n_estimators=check_count("n_estimators", self.n_estimators),
            min_samples_leaf=check_count("min_samples_leaf", self.min_samples_leaf),
            max_features=self.max_features,
            # Half the cases do as well as a full bootstrap sample, in two thirds of the time.
            max_samples=(len(errors) + 1) // 2,
            random_state=resolve_seed(self.random_state) % 2**32,
            n_jobs=self.n_jobs,
        )

    def _forecast_pool(
        self, pool: Pool, rows: Rows, own: Array, origin: Array | float
    ) -> Distribution:
        variable, known = pool.inputs.variable, ~np.isnan(rows.centre)
        errors = np.full((*known.shape, len(_LEVELS)), np.nan)
        errors[known] = pool.model.quantiles(rows.features[known], _LEVELS)
        values = rows.centre[..., None] + rows.error_scale[..., None] * errors
        levels = np.broadcast_to(_STEPS[1:], values.shape)
        if variable.period:
            mean, std = Discrete(values, levels).moments()
            return variable.distribution((mean + origin, std))
        if variable.bounded:
            above = (np.maximum(values, 0) + variable.offset) ** (1 / variable.power)
            values = np.where(values <= 0, variable.lower, above)
        else:
            values += variable.offset
        return Discrete(np.minimum(values, variable.cap), levels)
