"""Dependence from a parametric copula, fitted to the probability integral transforms."""

from collections.abc import Hashable
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._layout import as_weights, describe
from .._utils import Array, Data, Seed, TooFewObservations, check_choice, check_count, note
from ..base import Reorderer, Request, as_learnt, is_on_map, levels, shuffle
from ..copulas import COPULAS, Copula, ScalableCopula, Sites, normal_scores
from ..forecast import MarginalForecast, pit_values
from ._point_masses import expected_pit
from ._raw import field_template, is_sorted
from ._support_points import MOST_MEMBERS, reference_size, support_points
from ._volatility import FORECAST_STEPS, Paths, Sample, Volatility, forecast_steps, with_volatility

#: Resampling makes at most this many copies of the average case, which bounds the cost of a fit.
_MOST_COPIES = 10


class CopulaStep(Reorderer):
    """The base of steps that fit the copula ``family`` to all training cases, or to each window."""

    #: With metadata routing, weights that are meant for the calibrator need no refusal here.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    family: str | Copula

    copula_: Copula
    family_: str

    def _family(self) -> Copula:
        if isinstance(self.family, Copula):
            return self.family
        check_choice("family", self.family, COPULAS)
        return COPULAS[self.family]

    def check_parameters(self) -> None:
        super().check_parameters()
        self._family()

    def fit(self, X: Data, y: Data = None, sample_weight: ArrayLike | None = None) -> Self:  # type: ignore[override]
        """Fit the copula.

        Parameters
        ----------
        X : MarginalForecast or array-like of shape (n_cases, *margins, n_members)
            A plain ensemble stands for its own empirical margins.
        y : array-like of shape (n_cases, *margins)
        sample_weight : array-like of shape (n_cases,), optional
            The cases are resampled in proportion to these weights, without randomness. So a case
            with the weight 2 counts as two, and one with the weight 0 is left out.

        Returns
        -------
        self
        """
        if sample_weight is None:
            return super().fit(X, y)
        return super().fit(X, y, sample_weight=as_weights(sample_weight, describe(X)))

    def learn(
        self, forecast: MarginalForecast, y: Array, sample_weight: Array | None = None
    ) -> None:
        pit = self._pit_values(forecast, y)
        if sample_weight is not None:
            rows = _resampled(sample_weight)
            pit, forecast = pit[rows], forecast[rows]
        self._estimate(pit, forecast)

    def _estimate(self, pit: Array, forecast: MarginalForecast) -> None:
        usable = ~np.isnan(pit).all(1)
        if usable.sum() < 2:
            raise TooFewObservations(
                "A copula needs at least 2 cases with a forecast and observations, but there "
                f"are {usable.sum()} sample(s)."
            )
        family = self._family().for_sites(Sites.of(forecast.ensemble))
        self.copula_ = family.estimate(pit[None]).take(0)
        self.family_ = self.copula_.name

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        self._pit = self._pit_values(forecast, y)
        self._unfitted = self._family().for_sites(Sites.of(forecast.ensemble))

    def _pit_values(self, forecast: MarginalForecast, y: Array) -> Array:
        # Moving the values within point masses makes them non-uniform. Only the scalable family,
        # which correlates normal scores, can bear that.
        move = expected_pit if isinstance(self._family(), ScalableCopula) else None
        return pit_values(forecast, y, self.seed_, move)

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        return n_margins * max(n_margins, size, window)

    def _copula(self, request: Request) -> Copula:
        if request.windows is None:
            return self.copula_
        windows, which = request.windows.distinct()
        copula = self._unfitted.estimate_windows(self._pit, windows).take(which)
        request.record.update(copula.record())
        return copula


def _resampled(weights: Array) -> Array:
    """Rows in proportion to ``weights`` (n,), by systematic resampling (Kitagawa 1996).

    It serves every copula family alike. The number of rows is the sum of the weights, so that
    whole numbers repeat their cases exactly, but never less than the number of weighted cases.
    """
    n_weighted, total = np.count_nonzero(weights), weights.sum()
    size = np.clip(round(total), n_weighted, _MOST_COPIES * n_weighted)
    return np.searchsorted(weights.cumsum(), (np.arange(size) + 0.5) * total / size)


def copula_sample(
    step: CopulaStep, forecast: MarginalForecast, y: Array
) -> tuple[Array, dict[Hashable, Array]]:
    """The probability integral transforms (n, d) of ``y``, and the predictors that go with them.

    These are all that the step learns from. A daily service stores them in place of past forecasts:
    with uniform distributions as forecasts, they give the same fit.
    """
    step = clone(step)
    linear, observed = as_learnt(step, forecast, y)
    paths = step._paths(linear) if isinstance(step, CopulaReorderer) else None
    predictors = {} if paths is None else {FORECAST_STEPS: forecast_steps(linear, paths)}
    return step._pit_values(linear, observed), dict(predictors.items())


class CopulaReorderer(CopulaStep, tag="copula reorderer"):
    """Copula-based shuffling (COBASE): order each margin like a sample of a fitted copula.

    Parameters
    ----------
    family : str or Copula, default="gaussian"
        ``"gaussian"``, ``"clayton"``, ``"frank"``, ``"gumbel"``, ``"student"`` or ``"vine"``;
        ``"shrunk"`` or ``"factor"``, for more margins than days; ``"auto"``, which chooses by
        cross-validation; ``"scalable"``, which is ``"shrunk"`` for any number of margins and
        members, with calm and wild spells along the lead times; or an object from
        :mod:`skpostproc.copulas`.
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    template : {"random", "optimized"}, default="random"
        With ``"optimized"`` the members are arranged to lower their energy distance to the fitted
        joint distribution (Mak and Joseph 2018). Each margin's sample stays the same.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    copula_ : Copula
        With ``theta`` (Archimedean) or ``correlation`` (elliptical, over the flattened margins).
    family_ : str
        Its name, which ``"auto"`` chose.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    See Also
    --------
    CopulaSampler : Uses the copula's sample itself, not only its ranks.
    ECCReorderer : Takes the order from the raw members.

    References
    ----------
    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610

    Mak, S. and Joseph, V. R. (2018). Support points. *Annals of Statistics*, 46, 2562-2592.
    https://doi.org/10.1214/17-AOS1629

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skpostproc import CopulaReorderer, EMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(as_frame=False, random_state=0)
    >>> model = make_pipeline(EMOSRegressor(), CopulaReorderer(n_members=50, random_state=0))
    >>> model.fit(X[:300], y[:300]).predict(X[300:]).shape
    (65, 5, 50)
    """

    batching = streaming = True
    #: Whether the training data were a field, so that the raw members stand in for the copula.
    _on_field: bool = False
    #: The volatility of one fit, and the history from which a rolling refit estimates each case's.
    #: Only the scalable family has them, and only for several lead times.
    _volatility: Volatility | None = None
    _sample: Sample | None = None

    def __init__(
        self,
        family: str | Copula = "gaussian",
        sampling: str = "quantile",
        n_members: int | None = None,
        template: str = "random",
        *,
        random_state: Seed = None,
    ) -> None:
        self.family = family
        self.sampling = sampling
        self.n_members = n_members
        self.template = template
        self.random_state = random_state

    def check_parameters(self) -> None:
        super().check_parameters()
        check_choice("template", self.template, ("random", "optimized"))
        scalable = isinstance(self._family(), ScalableCopula)
        if self.template == "optimized" and self.n_members is not None and not scalable:
            check_count("n_members, with an optimized template,", self.n_members, 1, MOST_MEMBERS)

    def needs_observations(self) -> bool:
        return not self._on_field

    def can_stream(self) -> bool:
        return super().can_stream() and self._on_field

    def _keeps_chunks(self) -> bool:
        return isinstance(self._family(), ScalableCopula)

    def _inspect_shape(self, X: Data) -> None:
        scalable = isinstance(self._family(), ScalableCopula)
        self._on_field = scalable and (is_on_map(self) or describe(X).margins.is_field)
        if self._on_field:
            self.__dict__.pop("copula_", None)  # An earlier fit may have left one.
            self.family_ = ScalableCopula.name

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        if self._on_field:
            return n_margins * size
        if isinstance(family := self._family(), ScalableCopula):
            return family.case_size(n_margins, size, window)
        return super().case_size(
            n_margins, reference_size(size) if self.template == "optimized" else size, window
        )

    def _paths(self, forecast: MarginalForecast) -> Paths | None:
        """The margins' order in time, if their steps are to have a volatility."""
        family, lead = self._family(), forecast.ensemble.layout.margins.lead
        estimated = isinstance(family, ScalableCopula) and family.correlation is None
        return Paths(Sites.of(forecast.ensemble)) if estimated and np.ptp(lead) else None

    def _estimate(self, pit: Array, forecast: MarginalForecast) -> None:
        super()._estimate(pit, forecast)
        self._volatility = None
        if (paths := self._paths(forecast)) is not None:
            sample = Sample.of(forecast, paths)
            self._volatility = Volatility.fit(normal_scores(pit), sample, paths)

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        super().learn_windows(forecast, y)
        paths = self._paths(forecast)
        self._sample = None if paths is None else Sample.of(forecast, paths)

    def _volatilities(self, request: Request, paths: Paths) -> list[Volatility]:
        """The volatility of each case; empty for a model stored by a release without any."""
        if request.windows is None or self._sample is None:
            return [self._volatility] * len(request.forecast) if self._volatility else []
        span, windows = request.windows.span()
        scores, fits = normal_scores(self._pit[span]), []
        for case in range(len(windows)):
            rows, window = windows[[case]].span()
            sample = Sample(*(values[span][rows] for values in self._sample))
            fits.append(Volatility.fit(window.gather(scores[rows])[:, 0], sample, paths))
        return fits

    def make_template(self, request: Request) -> Array:
        if self._on_field:
            raw = request.forecast.ensemble.members
            note("field-without-dependence", len(raw) * (request.size > 1 and is_sorted(raw)))
            return field_template(raw, request.draws, request.size)
        template, paths = self._copula_template(request), self._paths(request.forecast)
        if paths is None or not (fits := self._volatilities(request, paths)):
            return template
        return with_volatility(template, request.forecast, fits, paths, request.draws)

    def _copula_template(self, request: Request) -> Array:
        copula, draws, size = self._copula(request), request.draws, request.size
        if self.template == "random" or size < 2 or len(draws.keys) < 2:
            return copula.template(draws, size)
        if (points := copula.optimized_template(draws, size)) is not None:
            return points
        many = reference_size(size)
        template = copula.template(draws, many)
        quantiles = request.forecast.distribution.ppf(levels("midpoint", draws, many))
        start = shuffle(self.make_sample(request), template[..., :size], draws)
        return support_points(start, shuffle(quantiles, template, draws), draws.keys)


class CopulaSampler(CopulaStep, tag="copula sampler"):
    """The Gaussian copula approach (GCA), for any copula: pass its sample through the margins.

    Its margins are random samples, so :class:`CopulaReorderer` usually scores better.

    Parameters
    ----------
    family : str or Copula, default="gaussian"
        ``"gaussian"``, ``"clayton"``, ``"frank"``, ``"gumbel"``, ``"student"`` or ``"vine"``;
        ``"shrunk"`` or ``"factor"``, for more margins than days; ``"auto"``, which chooses by
        cross-validation; or an object from :mod:`skpostproc.copulas`.
    n_members : int, optional
        By default the size of the raw ensemble.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    copula_ : Copula
        With ``theta`` (Archimedean) or ``correlation`` (elliptical, over the flattened margins).
    family_ : str
        Its name, which ``"auto"`` chose.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    See Also
    --------
    CopulaReorderer : Uses only the ranks of the copula's sample.

    References
    ----------
    Möller, A., Lenkoski, A. and Thorarinsdottir, T. L. (2013). Multivariate probabilistic
    forecasting using ensemble Bayesian model averaging and copulas. *Quarterly Journal of the Royal
    Meteorological Society*, 139, 982-991. https://doi.org/10.1002/qj.2009

    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610
    """

    batching = True
    sampling = "random"

    def __init__(
        self,
        family: str | Copula = "gaussian",
        n_members: int | None = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.family = family
        self.n_members = n_members
        self.random_state = random_state

    def make_template(self, request: Request) -> Array:
        return self._copula(request).draw(request.draws, request.size)

    def make_members(self, request: Request) -> Array:
        return request.forecast.distribution.ppf(self.make_template(request))
