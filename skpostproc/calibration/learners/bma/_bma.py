"""Margins from Bayesian model averaging."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...._layout import Ensemble
from ...._support import supports
from ...._utils import Array, ByMargin, Upper, blocks, check_choice, listing
from ....base import Calibrator, require_observations, upper_in_hooks
from ....distributions import Distribution
from ..._roles import Groups, PredictorRoles
from ...quality import Quality, screened
from .._pools import MIN_OBSERVATIONS, case_weights, find_bounds, margins_of, pool_margins
from ._fit import BMAFit, fit_bma
from ._kernels import KERNELS


class BMARegressor(Calibrator, tag="bma"):
    """Bayesian model averaging (BMA): a mixture with one component around each member.

    Each component's mean is a regression on its member. The weights and the components' spread
    then maximise the likelihood. Members of one group are exchangeable: they share a regression
    and a weight. The weight of a missing member goes to the others. Unlike EMOS, a forecast has
    several modes where the members fall into clusters.

    Parameters
    ----------
    distribution : {"normal", "gamma", "gamma0", "auto"}, default="normal"
        The components. ``"normal"`` ones have a common standard deviation. ``"gamma"`` is for
        wind speed: the standard deviation is linear in the member, and a calm counts as half the
        lowest positive speed. ``"gamma0"`` is for precipitation: a logistic regression gives the
        chance of none, and the amount's cube root is gamma, with a variance linear in the member.
        ``"auto"`` takes ``"gamma0"`` if every variable is like precipitation, ``"gamma"`` if
        every one is like wind speed, and else ``"normal"``.
    groups : list, dict or callable, optional
        The group of each member: by position, by label, or from a function of the label. By
        default all members are one group. ``range(n_members)`` gives each its own weight.
    pooling : {"local", "station", "global"}, default="local"
        One fit for each margin, for all lead times of a station and variable, or for all margins
        of a variable.
    lower, upper : float, list or dict, optional
        The bounds at which the mixture is censored, for all margins or for each; ``-inf`` and
        ``inf`` for none. By default they come from each variable's name and training data.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    weights_ : DataFrame of shape (n_margins, n_groups)
        The weight of each group's members together.
    lower_, upper_ : ndarray of shape (n_margins,)
        The bounds of each flattened margin.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    EMOSRegressor : One distribution around the ensemble mean, or around the groups' means.

    References
    ----------
    Raftery, A. E., Gneiting, T., Balabdaoui, F. and Polakowski, M. (2005). Using Bayesian model
    averaging to calibrate forecast ensembles. *Monthly Weather Review*, 133, 1155-1174.
    https://doi.org/10.1175/MWR2906.1

    Sloughter, J. M., Raftery, A. E., Gneiting, T. and Fraley, C. (2007). Probabilistic quantitative
    precipitation forecasting using Bayesian model averaging. *Monthly Weather Review*, 135,
    3209-3220. https://doi.org/10.1175/MWR3441.1

    Sloughter, J. M., Gneiting, T. and Raftery, A. E. (2010). Probabilistic wind speed forecasting
    using ensembles and Bayesian model averaging. *Journal of the American Statistical
    Association*, 105, 25-35. https://doi.org/10.1198/jasa.2009.ap08615

    Fraley, C., Raftery, A. E. and Gneiting, T. (2010). Calibrating multimodel forecast ensembles
    with exchangeable and missing members using Bayesian model averaging. *Monthly Weather Review*,
    138, 190-202. https://doi.org/10.1175/2009MWR3046.1

    Examples
    --------
    >>> from skpostproc import BMARegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> model = BMARegressor(groups=["control"] + 19 * ["perturbed"]).fit(X[:60], y[:60])
    >>> model.weights_.shape
    (5, 2)
    >>> model.transform(X[60:])
    MarginalForecast(shape=(40, 5, 20))
    """

    min_observations = MIN_OBSERVATIONS

    _roles: PredictorRoles
    _kernel: str
    _group_sizes: Array
    _fit: BMAFit
    lower_: Array
    upper_: Array
    #: The default serves a subclass whose constructor is older than this parameter.
    quality_control: Quality = True

    def __init__(
        self,
        distribution: str = "normal",
        *,
        groups: Groups = None,
        pooling: str = "local",
        lower: ByMargin[float | None] = None,
        upper: Upper = None,
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.groups = groups
        self.pooling = pooling
        self.lower = lower
        self.upper = upper
        self.quality_control = quality_control

    @property
    def weights_(self) -> pd.DataFrame:
        check_is_fitted(self)
        totals = self._fit.weights * self._group_sizes
        names = pd.Index(self._roles.group_names or ["all"], name="group")
        shares = totals / totals.sum(1, keepdims=True)
        return pd.DataFrame(shares, self.layout_.margins.index(), names)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            check_choice("distribution", self.distribution, (*KERNELS, "auto"))
            self._roles = PredictorRoles.learn(ensemble, self.groups)
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations, self.pooling != "local")

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        pools = pool_margins(ensemble, self.pooling)
        y = screened(ensemble, y, sample_weight, self.quality_control)
        weights = case_weights(ensemble, y, sample_weight, pools)
        self.lower_, self.upper_ = find_bounds(
            ensemble, y, weights, self.lower, upper_in_hooks(self)
        )
        self._kernel = self.distribution
        if self._kernel == "auto":
            self._kernel = self._suitable_kernel(ensemble, np.where(weights > 0, y, np.nan))
        if (kernel := KERNELS[self._kernel]).positive:
            self._refuse_negative((y < 0) & (weights > 0))
            self.lower_ = np.maximum(self.lower_, 0)
        members, group = ensemble.members, self._groups(ensemble)
        self._group_sizes = np.bincount(group)
        self._fit = BMAFit.missing(len(pools), n_groups=len(self._group_sizes))

        fitted = [at for at in margins_of(pools) if weights[:, at].any()]
        # Pools with the same number of margins are fitted in one batch.
        for size in {len(at) for at in fitted}:
            alike = np.array([at for at in fitted if len(at) == size])
            for block in blocks(len(alike), size * members[:, 0].size):
                at = alike[block]
                fit = fit_bma(
                    kernel, _by_pool(members, at), _by_pool(y, at), _by_pool(weights, at), group
                )
                for whole, part in zip(self._fit, fit, strict=True):
                    whole[at] = part[:, None]

    def forecast(self, ensemble: Ensemble) -> Distribution:
        members = np.asarray(ensemble.members, dtype=float)
        group = self._groups(ensemble)
        return self._fit.mixture(KERNELS[self._kernel], members, group, self.lower_, self.upper_)

    def _suitable_kernel(self, ensemble: Ensemble, y: Array) -> str:
        """The components that ``distribution="auto"`` chooses."""
        if (self.lower_ != 0).any() or np.isfinite(self.upper_).any() or (y < 0).any():
            return "normal"
        found = supports(ensemble, y)
        if not any(support.point_mass and support.power < 1 for support in found):
            return "gamma"
        return "gamma0" if all(support.point_mass for support in found) else "normal"

    def _groups(self, ensemble: Ensemble) -> Array:
        """The number of each member's group."""
        group = np.full(ensemble.members.shape[-1], -1 if self._roles.group_names else 0)
        for number, at in enumerate(self._roles.group_members(ensemble)):
            group[at] = number
        if (group < 0).any():
            raise ValueError(
                "Some members of X are in a group that has no weight, since training had only "
                f"{listing(map(repr, self._roles.group_names))}. Leave them out, or fit again."
            )
        return group

    def _refuse_negative(self, negative: Array) -> None:
        if negative.any():
            raise ValueError(
                f"{negative.sum()} observation(s) are negative "
                f"({listing(self.layout_.margins.names(negative.any(0)), 3)}), which "
                f"{self._kernel!r} cannot take. Clip them to 0, or use distribution='normal'."
            )


def _by_pool(values: Array, at: Array) -> Array:
    """Stack the margins ``at`` (b, size) of ``values`` (n, d, ...) as (b, n·size, ...)."""
    pooled = np.moveaxis(values[:, at], 1, 0).astype(float)
    return pooled.reshape(len(at), -1, *values.shape[2:])
