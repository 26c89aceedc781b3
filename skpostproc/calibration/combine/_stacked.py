"""The estimator of the method ``stacked``: adaptive EMOS, corrected by machine learning."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._utils import ByMargin, Seed, Upper, check_count, note, resolve_seed
from ...distributions import Family
from .._roles import Covariates, Groups
from ..adaptive import AdaptiveEMOSRegressor, AdaptiveModel
from ..quality import Quality
from ._corrections import LEARNERS, has_pytorch
from ._stack import StackedModel, StackedRecursion


class StackedRegressor(AdaptiveEMOSRegressor, tag="stacked"):
    """Adaptive ensemble model output statistics, corrected by boosting, trees and a network.

    This is the calibrator of the method ``"stacked"``. The learners correct the forecast of
    :class:`AdaptiveEMOSRegressor`, and see that forecast, its predictors and the covariates. They
    are first fitted after ``min_train_size`` cases, and refitted after every 50 to 180 more, on up
    to 2,500 past cases. Their corrections to μ and log σ are weighted by their continuous ranked
    probability score (CRPS) out of sample. So with little history the forecast is that of the
    adaptive model, and with useless predictors it stays close to that.

    It has the methods of the adaptive model: ``fit_transform`` is a backtest, and ``partial_fit``
    adds cases. The network needs PyTorch (the extra ``neural``); without it a warning says so, and
    the other learners are used.

    Parameters
    ----------
    distribution, lower, upper, power, groups, lead_time, gap, pooling, half_life, quality_control
        As in :class:`AdaptiveEMOSRegressor`.
    covariates : list or "all", default="all"
        Further predictors; by default every predictor that X carries. They may have gaps.
    min_train_size : int, default=100
        The number of cases before the learners are first fitted.
    random_state : int, Generator, RandomState or None
        Seeds the learners.

    Attributes
    ----------
    weights_ : DataFrame of shape (n_margins, 4)
        The present weights of the ``adaptive`` forecast and of each learner.
    distributions_, n_cases_seen_, fallbacks_, n_features_in_
        As in :class:`AdaptiveEMOSRegressor`.

    See Also
    --------
    BlendRegressor : Averages the quantiles of any calibrators.

    Examples
    --------
    >>> from skpostproc import StackedRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(140, random_state=0)
    >>> model = StackedRegressor(random_state=0).fit(X[:-1], y[:-1])
    >>> model.transform(X[-1:])
    MarginalForecast(shape=(1, 5, 20))
    """

    # These flags are not inherited, so every subclass must declare them again.
    batching = streaming = True

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = "all",
        lead_time: float | None = None,
        gap: str | None = None,
        pooling: str = "auto",
        half_life: float | Sequence[float] = (60, 500),
        quality_control: Quality = True,
        min_train_size: int = 100,
        random_state: Seed = None,
    ) -> None:
        super().__init__(
            distribution,
            lower=lower,
            upper=upper,
            power=power,
            groups=groups,
            covariates=covariates,
            lead_time=lead_time,
            gap=gap,
            pooling=pooling,
            half_life=half_life,
            quality_control=quality_control,
        )
        self.min_train_size = min_train_size
        self.random_state = random_state

    @property
    def weights_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if (model := self._model).is_field:
            raise AttributeError("A field has no learners, and so no weights.")
        weights = np.zeros((len(model.margins), len(LEARNERS)))
        for at, stack in model.groups():
            assert isinstance(stack, StackedRecursion)
            weights[at] = stack.learner_weights()
        table = pd.DataFrame(weights, model.margins.index(), LEARNERS)
        return pd.concat([(1 - table.sum(axis=1)).rename("adaptive"), table], axis=1)

    def _gates_covariates(self) -> bool:
        return True

    def _specialised(self, model: AdaptiveModel) -> AdaptiveModel:
        if model.is_field:
            note("field-without-learners")
            return model
        note("no-pytorch", not has_pytorch())
        least = check_count("min_train_size", self.min_train_size, 10)
        return StackedModel(
            **vars(model), min_train_size=least, seed=resolve_seed(self.random_state)
        )
