"""Margins from neural networks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...._layout import Ensemble
from ...._utils import Array, ByMargin, Seed, Upper, check_count, check_number, resolve_seed
from ....distributions import (
    Censored,
    Distribution,
    Family,
    LocationScale,
    QuantileAverage,
    Quantiles,
)
from ..._roles import Covariates, Groups
from ..._variables import Variable
from ...quality import Quality
from ..base import LEVELS, BernsteinHead, FamilyHead, Head, Inputs, Learner, Pool, Rows
from ._perceptron import Perceptrons, PerceptronSettings, train

_DEFAULT = PerceptronSettings()


class NetworkRegressor(Learner, tag="neural network"):
    """Forecast each margin's distribution with neural networks that see every predictor.

    One set of networks serves all stations and lead times of a variable. They see the ensemble's
    mean, spread and extremes, the means at neighbouring lead times, the lead time, season and hour,
    the station's position, a learnt vector (*embedding*) for the station, and the covariates. Any
    of these may be missing, and a new station is forecast without an embedding.

    Training starts from the raw mean less its bias, and lowers the continuous ranked probability
    score (CRPS). Each network holds out another fifth of the cases, in blocks of time, and stops
    where its score on them is best. Their quantiles are averaged. Training needs PyTorch (the extra
    ``neural``); a fitted model forecasts without it.

    Parameters
    ----------
    distribution : str, Family or dict, default="normal"
        As in :class:`EMOSRegressor`; the networks give all its parameters. Or, for all margins,
        ``"bernstein"``: a quantile function of any shape, as a polynomial of degree 12 trained on
        the quantile score. Its bounds and power are found as for ``"auto"``.
    lower, upper, power, groups
        As in :class:`EMOSRegressor`.
    covariates : list or "all", default="all"
        By default every predictor that X carries. See :func:`with_predictors`.
    hidden_layer_sizes : tuple of int, default=(64, 32)
        The number of neurons in each hidden layer.
    embedding_size : int, default=8
        The length of each station's embedding.
    n_networks : int, default=5
        The number of networks whose quantiles are averaged.
    learning_rate, weight_decay : float, default=0.004, 0.1
        The parameters of the optimiser AdamW.
    max_iter : int, default=200
        The largest number of epochs. On large data an epoch is 60 batches.
    n_iter_no_change : int, default=8
        Stop after this number of epochs without progress on the held-out cases.
    device : str or torch.device, default="cpu"
        Where to train, such as ``"cuda"``.
    random_state : int, Generator, RandomState or None
        The same seed gives the same model on the same machine and device.
    verbose : int, default=1
        Unless 0, a long fit shows a progress bar on a terminal.
    quality_control : bool or QualityControl, default=True
        Whether training cases whose observation or members are outliers are set aside.

    Attributes
    ----------
    n_iter_ : int
        The largest number of epochs that any variable took.
    distributions_ : DataFrame
        As in :class:`EMOSRegressor`.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    BoostedEMOSRegressor : A linear model on the same predictors.
    QuantileForestRegressor : A random forest on the same predictors.

    References
    ----------
    Rasp, S. and Lerch, S. (2018). Neural networks for postprocessing ensemble weather forecasts.
    *Monthly Weather Review*, 146, 3885-3900. https://doi.org/10.1175/MWR-D-18-0187.1

    Bremnes, J. B. (2020). Ensemble postprocessing using quantile function regression based on
    neural networks and Bernstein polynomials. *Monthly Weather Review*, 148, 403-414.
    https://doi.org/10.1175/MWR-D-19-0227.1

    Examples
    --------
    >>> from skpostproc import NetworkRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> NetworkRegressor(random_state=0).fit(X[:300], y[:300]).transform(X[300:])
    MarginalForecast(shape=(65, 5, 20))
    """

    streaming = True

    _pools: list[Pool[tuple[Head, Perceptrons]]]
    n_iter_: int

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = "all",
        hidden_layer_sizes: Sequence[int] = _DEFAULT.hidden_layer_sizes,
        embedding_size: int = _DEFAULT.embedding_size,
        n_networks: int = _DEFAULT.n_networks,
        learning_rate: float = _DEFAULT.learning_rate,
        weight_decay: float = _DEFAULT.weight_decay,
        max_iter: int = _DEFAULT.max_iter,
        n_iter_no_change: int = _DEFAULT.n_iter_no_change,
        device: object = "cpu",
        random_state: Seed = None,
        verbose: int = 1,
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.hidden_layer_sizes = hidden_layer_sizes
        self.embedding_size = embedding_size
        self.n_networks = n_networks
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.max_iter = max_iter
        self.n_iter_no_change = n_iter_no_change
        self.device = device
        self.random_state = random_state
        self.verbose = verbose
        self.quality_control = quality_control

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        super().learn(ensemble, y, sample_weight)
        self.n_iter_ = max(pool.model[1].n_iter for pool in self._pools)

    @property
    def _bernstein(self) -> bool:
        return isinstance(self.distribution, str) and self.distribution == "bernstein"

    def _distribution(self) -> ByMargin[str | Family]:
        if isinstance(self.distribution, Mapping) and "bernstein" in self.distribution.values():
            raise ValueError("'bernstein' finds each variable's bounds: give it for all margins.")
        return "auto" if self._bernstein else self.distribution

    def _fit_pool(self, inputs: Inputs, rows: Rows) -> tuple[Head, Perceptrons]:
        variable = inputs.variable
        head: Head = FamilyHead(variable.fitted_family, variable.model_bounds[0])
        if self._bernstein and not variable.period:
            head = BernsteinHead(0.0 if variable.bounded else -np.inf, variable.family.std_ratio)
        sizes = np.atleast_1d(np.array(self.hidden_layer_sizes, dtype=object))
        check_count("The number of hidden layers", len(sizes))
        training = replace(
            _DEFAULT,
            hidden_layer_sizes=tuple(check_count("A hidden layer's size", size) for size in sizes),
            embedding_size=check_count("embedding_size", self.embedding_size, 0),
            n_networks=check_count("n_networks", self.n_networks),
            learning_rate=check_number("learning_rate", self.learning_rate, 0, strict=True),
            weight_decay=check_number("weight_decay", self.weight_decay, 0),
            max_iter=check_count("max_iter", self.max_iter),
            n_iter_no_change=check_count("n_iter_no_change", self.n_iter_no_change),
            device=self.device,
            verbose=self.verbose,
        )
        rng = np.random.default_rng(resolve_seed(self.random_state))
        return head, train(rows.take(rows.usable), head, training, rng)

    def _forecast_pool(
        self, pool: Pool, rows: Rows, own: Array, origin: Array | float
    ) -> Distribution:
        (head, networks), variable = pool.model, pool.inputs.variable
        outputs = networks.predict(rows.features, rows.place)
        if isinstance(head, BernsteinHead):
            total = reduce(np.add, (head.quantiles(one, rows) for one in outputs))
            return _from_quantiles(variable, total / len(outputs))
        mu, *others = head.parameters(outputs, rows)
        each = np.array([mu + origin, *others])
        # In these families the quantiles are linear in μ and σ, before any power or bound. So
        # averaging the parameters averages the quantiles.
        if type(variable.fitted_family) in (LocationScale, Censored):
            return variable.distribution(tuple(each.mean(1)))
        parts = tuple(variable.distribution(tuple(one)) for one in each.swapaxes(0, 1))
        return QuantileAverage(parts, np.full((*rows.y.shape, len(parts)), 1 / len(parts)))


def _from_quantiles(variable: Variable, quantiles: Array) -> Quantiles:
    """The distribution in the data's units, from ``quantiles`` on the model's scale.

    Quantiles below the lower bound are not clipped, because they determine the point mass on it.
    """
    values = quantiles + variable.offset
    values = np.sign(values) * np.abs(values) ** (1 / variable.power)
    return Quantiles(values, LEVELS, variable.lower if variable.bounded else -np.inf, variable.cap)
