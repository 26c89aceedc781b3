"""Adaptive EMOS with learners on top."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._layout import Ensemble
from ..._utils import Array, ByMargin, Seed, check_count, note, resolve_seed
from ...distributions import Family
from .._roles import Covariates, Groups, carried
from .._settings import Settings
from ..adaptive import AdaptiveEMOSRegressor, Blueprint, Field
from ._corrections import LEARNERS, has_pytorch
from ._stack import Stack, StackBlueprint


class StackedRegressor(AdaptiveEMOSRegressor):
    """Adaptive ensemble model output statistics, corrected by boosting, trees and a network.

    These are the margins of the method ``"stacked"``. The learners start from the forecast of
    :class:`AdaptiveEMOSRegressor`, and see that forecast, its predictors and the covariates. They
    are first fitted after ``min_train_size`` cases, and again after every 50 to 180, on up to 2,500
    past cases. Their corrections to μ and log σ are blended by their continuous ranked probability
    score (CRPS) out of sample. So with little history this is the adaptive model, and with useless
    predictors it stays close to it.

    It has the methods of the adaptive model: ``fit_transform`` is a backtest, and ``partial_fit``
    adds cases. The network needs PyTorch (the extra ``neural``); without it a warning says so, and
    the other learners are used.

    Parameters
    ----------
    distribution, lower, upper, power, groups, lead_time, gap
        As in :class:`AdaptiveEMOSRegressor`.
    covariates : list or "all", default="all"
        What the learners see; by default every predictor that X carries. They may have gaps.
    min_train_size : int, default=100
        The number of cases before the learners are first fitted.
    random_state : int, Generator, RandomState or None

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

    batching = streaming = True  # a subclass must declare them anew

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: ByMargin[float | None] = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = "all",
        lead_time: float | None = None,
        gap: str | None = None,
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
        )
        self.min_train_size = min_train_size
        self.random_state = random_state

    @property
    def weights_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if self._field is not None:
            raise AttributeError("A field has no learners, and so no weights.")
        weights = np.zeros((len(self._trackers.margins), len(LEARNERS)))
        for stack, at in self._trackers.recursions():
            assert isinstance(stack, Stack)
            weights[at] = 0 if stack.learnt is None else stack.weights()
        table = pd.DataFrame(weights, self._trackers.margins.index(), LEARNERS)
        return pd.concat([(1 - table.sum(axis=1)).rename("adaptive"), table], axis=1)

    def _covariates(self, ensemble: Ensemble) -> Covariates:
        return carried(self.covariates, ensemble)

    def _start_field(
        self, ensemble: Ensemble, told: list[tuple[Settings, Array]], delay: int
    ) -> Field:
        note("field-without-learners")
        return super()._start_field(ensemble, told, delay)

    def _blueprint(self) -> Blueprint:
        note("no-pytorch", not has_pytorch())
        return StackBlueprint(
            len(self._roles.group_names),
            len(self._roles.covariates),
            check_count("min_train_size", self.min_train_size, 10),
            resolve_seed(self.random_state),
        )
