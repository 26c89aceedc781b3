"""EMOS that learns from all the past, one case at a time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._layout import HOUR, Ensemble, XarrayContainer, as_weights, loaded, states_units, take_cases
from ..._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Upper,
    Windows,
    check_choice,
    check_number,
    is_lazy,
    note,
    summary,
)
from ...base import (
    Calibrator,
    from_shares,
    member_shares,
    observed_shares,
    prepare_training,
    read_new,
    read_observations,
    read_training,
    require_observations,
    upper_in_hooks,
)
from ...distributions import Distribution, Family
from ...forecast import MarginalForecast
from .._roles import Covariates, Groups, PredictorRoles, carried
from .._settings import settings, table
from ..quality import Quality, quality_control
from ._explanation import explained
from ._features import MIN_OBSERVATIONS
from ._forecasts import distribution_of
from ._model import Model, positions
from ._passes import forecast_runs, learn_runs
from ._recursion import Options
from ._report import MOST_NAMED, note_description, note_short
from ._variable_model import Patch

#: Beyond so many margins, the equations of each would make a model of hundreds of megabytes.
_MOST_LOCAL = 200_000


class AdaptiveEMOSRegressor(Calibrator, tag="adaptive emos"):
    """Ensemble model output statistics (EMOS), updated case by case and shared between margins.

    It starts from the raw mean plus its recent bias, and adds ridge regressions that descend the
    continuous ranked probability score (CRPS) case by case. Besides the ensemble's mean and spread
    they use the season, the latest known errors, and the margins at other places and lead times.
    Margins of one variable are pulled towards shared coefficients, so that thirty days suffice, and
    a short and a long memory are averaged, so that ten years help. An update costs the same however
    long the history is.

    Each run hour has its own bias. A station without observations starts from the network, or from
    its neighbours and its altitude if X carries positions, and with a wider spread.

    A *field*, that is a grid of over 10,000 places or 200,000 margins, is the same model, mapped
    over blocks of places, and streams on Dask. A sample of its places teaches the shared
    coefficients. Its places do not inform each other, so each needs observations of its own.

    An observation is used only once it would have been known. So ``fit_transform`` is itself a
    backtest, which is NaN until some station has 3 such observations at that lead time.

    Parameters
    ----------
    distribution, lower, upper, power
        As in :class:`EMOSRegressor`. The gamma's shift is half the typical error, and other
        parameters beyond μ and σ stay at their start. With ``"auto"``, the choice is reviewed as
        cases come in; if the power changes, the margins concerned start again. The chosen family is
        only a start: its shape is learnt, as in :class:`RecalibratedRegressor`.
    groups, covariates
        As in :class:`EMOSRegressor`. Groups are blended by their records, as :doc:`/sources` says.
        With ``covariates="all"``, the predictors count only as far as they have proved useful.
    lead_time : float, optional
        In hours, for data whose labels have none. If both give one, the longer counts.
    gap : {"auto", "per_lead"}, optional
        Whether an observation waits for the longest lead time, or only for its own. By default
        it is that of the :class:`RollingRefitter` around this estimator, or else ``"auto"``.
    pooling : {"auto", "local", "shared"}, default="auto"
        With ``"local"`` each margin has coefficients of its own, which are pulled towards those
        that all margins of its variable share. With ``"shared"`` it has only those, and its own
        bias and error scale. ``"auto"`` is ``"shared"``, with a warning, for a field and for over
        200,000 margins.
    half_life : float or sequence of float, default=(60, 500)
        That of the memory, in cases. Several compete in each margin by their recent loss. The
        running bias and the spread have their geometric mean.
    quality_control : bool or QualityControl, default=True
        Whether outliers are set aside, change points are followed, and members in other units
        than the observations are rescaled; each with a warning.

    Attributes
    ----------
    distributions_ : DataFrame
        Each margin's ``distribution``, ``lower``, ``upper`` and ``power``, and the ``factor`` on
        its members.
    n_cases_seen_ : int
    fallbacks_ : dict
        How often each fallback named in the last fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    EMOSRegressor : One distribution, regressed on the ensemble's mean and spread.
    StackedRegressor : This model, corrected by machine learning.

    Examples
    --------
    >>> from skpostproc import AdaptiveEMOSRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> model = AdaptiveEMOSRegressor().fit(X[:98], y[:98])
    >>> model.partial_fit(X[98:99], y[98:99]).transform(X[99:])
    MarginalForecast(shape=(1, 5, 20))
    """

    batching = streaming = any_margins = learns_run_hours = True
    min_observations = MIN_OBSERVATIONS
    _roles: PredictorRoles
    _streams: bool
    n_cases_seen_: int
    _model: Model
    # These serve a subclass whose constructor is older than they are.
    upper: Upper = None
    gap: str | None = None
    pooling: str = "auto"
    half_life: float | Sequence[float] = (60, 500)
    quality_control: Quality = True

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: Upper = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        lead_time: float | None = None,
        gap: str | None = None,
        pooling: str = "auto",
        half_life: float | Sequence[float] = (60, 500),
        quality_control: Quality = True,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.lead_time = lead_time
        self.gap = gap
        self.pooling = pooling
        self.half_life = half_life
        self.quality_control = quality_control

    def partial_fit(self, X: Data, y: Data, sample_weight: ArrayLike | None = None) -> Self:
        """Add cases that follow those seen so far. Any split gives the same model as one ``fit``.

        Give each case once, when its observations are in. New stations are taken on.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
        y : array-like of shape (n_cases, *margins)
        sample_weight : array-like of shape (n_cases,), optional
            An ordinary case has the weight 1.

        Returns
        -------
        self
        """
        self.partial_fit_transform(X, y, sample_weight)
        return self

    def partial_fit_transform(
        self, X: Data, y: Data, sample_weight: ArrayLike | None = None
    ) -> MarginalForecast:
        """As :meth:`partial_fit`, and give the forecasts made on the way, each out of sample."""
        with summary(self):
            if not hasattr(self, "n_cases_seen_"):
                ensemble, observed, weights = read_training(self, X, y, sample_weight)
                self._start(ensemble)
            else:
                ensemble = read_new(self, X)
                self._check_continues(ensemble)
                observed = read_observations(y, ensemble)
                weights = as_weights(sample_weight, ensemble.layout)
            observed = observed_shares(self, observed, ensemble)
            made = self._update(member_shares(self, ensemble), observed, weights)
            return MarginalForecast(from_shares(self, made, ensemble), ensemble)

    def explain(self, X: Data, sources: bool = False) -> pd.DataFrame:
        """Show what each predictor added to each forecast.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            Cases as for :meth:`transform`.
        sources : bool, default=False
            Whether to give the weights of the source models in the ``raw mean`` instead: a column
            for each, and with several lead times one for its older run. They sum to 1.

        Returns
        -------
        DataFrame of shape (n_cases * n_margins, n_terms)
            A row for each issue time and margin. The columns are the ``raw mean``, the running
            ``bias``, that of the ``run hour``, each predictor, and the ``adjustments`` after the
            regression. Their sum is the parameter μ, in the model's units: those of the data
            after any ``power``. With a learnt ``shape``, a last column is its shift of the median.

        Examples
        --------
        >>> from skpostproc import AdaptiveEMOSRegressor
        >>> from skpostproc.datasets import make_ensemble
        >>> X, y = make_ensemble(100, random_state=0)
        >>> model = AdaptiveEMOSRegressor().fit(X[:99], y[:99])
        >>> list(model.explain(X[99:]).columns[:5])
        ['raw mean', 'bias', 'run hour', 'intercept', 'mean']
        """
        check_is_fitted(self)
        with summary():
            ensemble = read_new(self, X)
            model, found = self._welcome(self._model, ensemble)
            return explained(model, member_shares(self, ensemble), found, sources)

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        model, factors = self._model, np.ones(len(self._model.margins))
        for own in model.variables:
            factors[own.margins] = own.factor()
        return table(model.described(), model.margins).assign(factor=factors)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            self._roles = PredictorRoles.learn(ensemble, self.groups, self._covariates(ensemble))
            self._streams = _is_field(ensemble)
        elif self._gates_covariates():  # The user did not pick them, so none is indispensable.
            ensemble = self._roles.with_gaps(ensemble)
        return self._roles.separate(ensemble if self._streams else loaded(ensemble))

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        if not is_lazy(y):  # Otherwise they are counted as they are learnt.
            require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> Distribution:
        self._start(ensemble)
        made = self._update(ensemble, y, sample_weight)
        if is_lazy(y):
            note_short(self._model, self._model.counts())
        else:
            known = ~np.isnan(y if sample_weight is None else y[sample_weight > 0])
            note_short(self._model, known.sum(0))
        return made

    def forecast(self, ensemble: Ensemble) -> Distribution:
        model, found = self._welcome(self._model, ensemble)
        note("not-out-of-sample", (ensemble.layout.times < model.learnt_until).sum())
        patches = list(forecast_runs(model, ensemble, found, range(len(ensemble))))
        return distribution_of(patches, len(ensemble), found, ensemble.members)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        """One pass serves all windows, provided that they begin at the same case."""
        if _is_field(ensemble):
            return None
        self._start(ensemble)
        model, wanted = self._model, np.flatnonzero(windows.sizes > 0)
        rows = wanted[np.argsort(windows.stop[wanted], kind="stable")]
        own = windows[rows]
        first, last_start = own.start[0], own.starts[-1, own.delay_of]
        starts, stops = own.starts[:, own.delay_of], own.stops[:, own.delay_of]
        due = np.searchsorted(
            ensemble.layout.times, new.layout.times[rows, None] - model.delays, "right"
        )
        in_every_margin = ((starts == last_start) | (stops <= starts)).all()
        same_start = (own.start == first).all() and in_every_margin
        # The pass sees whole rows, so no margin may have to wait longer than it would anyway.
        if not same_start or (stops < np.minimum(due, own.stop[:, None])).any():
            return None
        y = np.where(np.arange(len(y))[:, None] < last_start, np.nan, y)
        patches, found = list[Patch](), self._welcome(model, new)[1]
        for row, fed, until in zip(rows, [first, *own.stop], own.stop, strict=False):
            if until > fed:
                model = learn_runs(model, take_cases(ensemble, slice(fed, until)), y[fed:until])[0]
            patches += forecast_runs(model.welcome(new)[0], new, found, [row])
        note_description(model)
        note_short(model, (~np.isnan(y[: own.stop[-1]])).sum(0))
        return distribution_of(patches, len(new), found)

    def _covariates(self, ensemble: Ensemble) -> Covariates:
        return carried(self.covariates, ensemble)

    def _gates_covariates(self) -> bool:
        return isinstance(self.covariates, str) and self.covariates == "all"

    def _inspect(self, ensemble: Ensemble, y: Data) -> None:
        self._units_stated = states_units(y, ensemble.layout)

    def _start(self, ensemble: Ensemble) -> None:
        if self.gap is not None:
            check_choice("gap", self.gap, ("auto", "per_lead"))
        check_choice("pooling", self.pooling, ("auto", "local", "shared"))
        given = 0 if self.lead_time is None else check_number("lead_time", self.lead_time, 0)
        listed = np.ravel(np.array(self.half_life, dtype=object)).tolist() or [self.half_life]
        half_lives = tuple(check_number("half_life", value, 1) for value in listed)
        margins, is_field = ensemble.layout.margins, _is_field(ensemble)
        told = settings(
            margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=upper_in_hooks(self),
            power=self.power,
            scale_link="log",
        )
        least_delay = max(round(given * HOUR), 1)
        if self.gap != "per_lead":
            least_delay = max(least_delay, int(margins.lead.max()))
        by_size = self.pooling == "auto" and (is_field or len(margins) > _MOST_LOCAL)
        note("pooling-shared", by_size * len(margins))
        control = quality_control(self.quality_control)
        options = Options(
            half_lives=half_lives,
            local=self.pooling != "shared" and not by_size,
            quality=control,
            n_groups=len(self._roles.group_names),
            n_covariates=len(self._roles.covariates),
            blends=len(self._roles.group_names) > 1,
            gated=self._gates_covariates(),
        )
        stations = {} if is_field else positions(ensemble)
        model = self._blank(Model(margins, stations, is_field, least_delay, options, self._roles))
        stated = self.__dict__.pop("_units_stated", False)
        rescales = control is not None and control.rescale and not stated
        self._model, self.n_cases_seen_ = model.started(ensemble, told, rescales), 0

    def _blank(self, model: Model) -> Model:
        """A subclass may give a model with recursions of its own."""
        return model

    def _welcome(self, model: Model, ensemble: Ensemble) -> tuple[Model, Array]:
        """The model for new cases, and the position of each of their margins in it."""
        ensemble.layout.check_follows(self.layout_)
        widened, found = model.welcome(ensemble)
        margins, new = ensemble.layout.margins, found >= len(model.margins)
        note(
            "new-margins", (found < 0).sum(), margins.names(np.flatnonzero(found < 0)[:MOST_NAMED])
        )
        note("from-the-network", new.sum(), margins.names(new))
        return widened, found

    def _check_continues(self, ensemble: Ensemble) -> None:
        layout, seen = ensemble.layout, self.layout_
        layout.check_follows(seen)
        if layout.times.min() <= seen.times[-1]:
            raise ValueError(
                f"partial_fit has seen the cases up to {seen.case_index()[-1]}, but got "
                f"{layout.case_index().min()}. Give each case once and in order, or call fit."
            )

    def _update(self, ensemble: Ensemble, y: Array, weights: Array | None) -> Distribution:
        """Take in cases, and give the forecasts made on the way."""
        model, patches, found = learn_runs(self._model, ensemble, y, weights)
        note_description(model)
        # Only the last case is remembered, so that the model does not grow.
        self.layout_ = replace(ensemble.layout.take([-1]), margins=model.margins)
        self._model, self.n_cases_seen_ = model, self.n_cases_seen_ + len(ensemble)
        return distribution_of(patches, len(ensemble), found, ensemble.members)


def blank_model(
    calibrator: AdaptiveEMOSRegressor, ensemble: Ensemble, y: Data, observed: Array
) -> Model:
    """The model that a calibrator starts from on these training data, which it then keeps to."""
    calibrator._start(prepare_training(calibrator, ensemble, y, observed))
    return calibrator.__dict__.pop("_model")


def _is_field(ensemble: Ensemble) -> bool:
    """Outside xarray, only stations are given positions."""
    layout = ensemble.layout
    is_network = ensemble.stations and not isinstance(layout.container, XarrayContainer)
    return layout.margins.is_field and not is_network
