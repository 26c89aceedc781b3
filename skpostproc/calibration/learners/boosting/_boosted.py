"""EMOS that selects its predictors by boosting."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...._utils import Array, ByMargin, Upper, blocks, check_choice, check_count, check_number, note
from ....distributions import Distribution, Family
from ..._roles import Covariates, Groups
from ...emos import CAP_FACTOR, is_truncated
from ...quality import Quality
from ..base import FamilyHead, Inputs, Learner, Pool, Rows
from ._boosting import Boosted, boost


class BoostedEMOSRegressor(Learner, tag="boosted emos"):
    """Ensemble model output statistics (EMOS) with predictors chosen by non-homogeneous boosting.

    It starts from the raw mean less its bias. Each step slightly moves the one coefficient of μ or
    log σ that lowers the continuous ranked probability score (CRPS) most, and cross-validation on
    blocks of time says when to stop. So a useless predictor keeps the coefficient 0. The candidates
    are those of :class:`NetworkRegressor`. As in EMOS, a variable that is bounded below is capped
    far beyond its record and the ensemble.

    Parameters
    ----------
    distribution, lower, upper, power, groups
        As in :class:`EMOSRegressor`. Parameters beyond μ and σ stay at their start.
    covariates : list or "all", default="all"
        By default every predictor that X carries. See :func:`with_predictors`.
    pooling : {"local", "global"}, default="local"
        Coefficients for each margin, or the same for all margins of a variable. A margin that is
        new, or has fewer than 3 observations, takes the mean of the others'.
    learning_rate : float, default=0.1
        The share of a full Newton step that is taken, up to 1.
    max_iter : int, default=1000
        The largest number of boosting steps.
    cv : int or None, default=5
        The number of folds. With None, every fit takes ``max_iter`` steps.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    coef_ : DataFrame of shape (n_margins, 2 * n_predictors)
        What a standard deviation of each predictor adds to ``log sigma``, and to ``mu`` in units of
        the margin's error scale: the standard deviation of the raw mean's errors.
    n_iter_ : int
        The largest number of steps that any margin kept, counting the start as one.
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    EMOSRegressor : One distribution, regressed on the ensemble's mean and spread.

    References
    ----------
    Messner, J. W., Mayr, G. J. and Zeileis, A. (2017). Nonhomogeneous boosting for predictor
    selection in ensemble postprocessing. *Monthly Weather Review*, 145, 137-147.
    https://doi.org/10.1175/MWR-D-16-0088.1

    Examples
    --------
    >>> from skpostproc import BoostedEMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> BoostedEMOSRegressor().fit(X[:300], y[:300]).transform(X[300:])
    MarginalForecast(shape=(65, 5, 20))
    """

    streaming = True

    _pools: list[Pool[Boosted]]

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = "all",
        pooling: str = "local",
        learning_rate: float = 0.1,
        max_iter: int = 1000,
        cv: int | None = 5,
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.pooling = pooling
        self.learning_rate = learning_rate
        self.max_iter = max_iter
        self.cv = cv
        self.quality_control = quality_control

    @property
    def coef_(self) -> pd.DataFrame:
        check_is_fitted(self)
        tables = []
        for _, inputs, model in self._pools:
            columns = pd.MultiIndex.from_product(
                [["mu", "log sigma"], [*inputs.names, "intercept"]]
            )
            values = model.coef[:-1].swapaxes(1, 2).reshape(len(inputs.margins), -1)
            tables.append(pd.DataFrame(values, inputs.margins, columns))
        margins = self.layout_.margins
        return pd.concat(tables).fillna(0).reindex(range(len(margins))).set_axis(margins.index())

    @property
    def n_iter_(self) -> int:
        check_is_fitted(self)
        return 1 + int(max(pool.model.n_iter.max() for pool in self._pools))

    def _fit_pool(self, inputs: Inputs, rows: Rows) -> Boosted:
        """The fits of the d margins, followed by one more that serves any new margin."""
        check_choice("pooling", self.pooling, ("local", "global"))
        if (rate := check_number("learning_rate", self.learning_rate, 0, strict=True)) > 1:
            raise ValueError(f"learning_rate is a share of a step, so at most 1; got {rate:g}.")
        max_iter = check_count("max_iter", self.max_iter)
        n_folds = 0 if self.cv is None else check_count("cv", self.cv, 2)

        def fit(problems: Rows) -> Boosted:
            head = _head(inputs)
            return boost(problems, head, learning_rate=rate, max_iter=max_iter, n_folds=n_folds)

        n, d = rows.y.shape
        if self.pooling == "global":
            shared = fit(rows.take(rows.usable).take(None))
            return Boosted(*(field.repeat(d + 1, axis=0) for field in shared))
        known = np.flatnonzero(rows.usable.sum(0) >= self.min_observations)
        by_margin = Rows(*(field.swapaxes(0, 1) for field in rows))
        fits = [fit(by_margin.take(known[at])) for at in blocks(len(known), n * (n_folds + 1))]
        coef, n_iter = map(np.concatenate, zip(*fits, strict=True))
        model = Boosted(coef.mean(0)[None].repeat(d + 1, axis=0), np.zeros(d + 1, dtype=int))
        model.coef[known], model.n_iter[known] = coef, n_iter
        return model

    def _forecast_pool(
        self, pool: Pool, rows: Rows, own: Array, origin: Array | float
    ) -> Distribution:
        model = Boosted(*(field[own] for field in pool.model))
        outputs = model.predict(rows.features.swapaxes(0, 1)).swapaxes(0, 1)
        parameters = _head(pool.inputs).parameters(outputs, rows)
        mu, *others = _capped(parameters, pool.inputs, rows, own)
        return pool.inputs.variable.distribution((mu + origin, *others))


def _capped(
    parameters: tuple[Array, ...], inputs: Inputs, rows: Rows, own: Array
) -> tuple[Array, ...]:
    """Cap μ and σ of a variable that is bounded only below, as EMOS does.

    A few wet days can give coefficients that would turn the next storm into a deluge.
    """
    variable = inputs.variable
    mu, sigma, *others = parameters
    if inputs.record is None or not variable.bounded or variable.upper is not None:
        return parameters
    family = variable.family
    limit = CAP_FACTOR * np.maximum(inputs.record[own], rows.centre).clip(0) + rows.error_scale
    further = dict(zip((p.name for p in family.parameters[2:]), others, strict=True))
    highest = limit + further.get("shift", 0.0)
    # A truncated family whose μ is far below its bound is narrow, however large σ is.
    narrow = (mu < -sigma) & is_truncated(family)
    widest = np.where(narrow, np.inf, np.maximum(limit / 2 / family.std_ratio, rows.scale))
    note("forecast-capped", ((mu > highest) | (sigma > widest)).sum())
    return np.minimum(mu, highest), np.minimum(sigma, widest), *others


def _head(inputs: Inputs) -> FamilyHead:
    """The head for μ and σ, with the family's further parameters fixed at their start."""
    family = inputs.variable.fitted_family
    fixed = tuple(parameter.start for parameter in family.parameters[2:])
    return FamilyHead(family, inputs.variable.model_bounds[0], fixed)
