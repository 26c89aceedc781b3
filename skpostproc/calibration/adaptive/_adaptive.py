"""The estimator: it checks the arguments, handles the labels, and drives an ``AdaptiveModel``."""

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
    fitting,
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
from ._model import AdaptiveModel, station_coordinates
from ._options import Options
from ._passes import forecast_runs, learn_runs
from ._report import note_description, note_short, note_unknown_margins
from ._variable_model import Patch

#: With more margins than this, their own equations would take hundreds of megabytes.
_MOST_LOCAL = 200_000


class AdaptiveEMOSRegressor(Calibrator, tag="adaptive emos"):
    """Ensemble model output statistics (EMOS), updated case by case and shared between margins.

    The forecast starts from the raw mean plus its recent bias. Ridge regressions correct it, and
    are updated with each case to minimise the continuous ranked probability score (CRPS). Besides
    the ensemble's mean and spread, they use the season, the latest known errors, and the margins at
    other places and lead times. The margins of one variable are pulled towards shared coefficients,
    so that thirty days of training suffice. A short and a long memory are averaged, so that ten
    years help too. An update costs the same however long the history is.

    Each run hour has its own bias. A station without observations starts from the network, or from
    its neighbours and its altitude if X carries positions, and with a wider spread.

    A *field* is a grid of over 10,000 places or 200,000 margins. It gets the same model, applied
    to blocks of places, and can be streamed with Dask. The shared coefficients are learnt from a
    sample of its places. The places do not inform each other, so each needs its own observations.

    An observation is used only once it would have been known. So ``fit_transform`` is itself a
    backtest. Its forecasts for a lead time are NaN until some station has 3 known observations.

    Parameters
    ----------
    distribution, lower, upper, power
        As in :class:`EMOSRegressor`, but only μ and σ are learnt: the gamma's shift is half the
        typical error, and any other parameter keeps its initial value. With ``"auto"``, the choice
        is reviewed as cases come in, and a margin whose power changes starts again. The shape of
        the chosen family is then corrected too, as in :class:`RecalibratedRegressor`.
    groups, covariates
        As in :class:`EMOSRegressor`. Groups are weighted by their past errors; see
        :doc:`/sources`. With ``covariates="all"``, the predictors count only as far as they have
        improved past forecasts.
    lead_time : float, optional
        The lead time in hours, for data whose labels give none. If both do, the longer one counts.
    gap : {"auto", "per_lead"}, optional
        With ``"auto"``, a run's observations are used once its longest lead time has passed. With
        ``"per_lead"``, each is used after its own lead time. The default is the ``gap`` of the
        :class:`RollingRefitter` around this estimator, or else ``"auto"``.
    pooling : {"auto", "local", "shared"}, default="auto"
        With ``"local"`` each margin has coefficients of its own, which are pulled towards those
        that all margins of its variable share. With ``"shared"`` it has only the shared
        coefficients, and its own bias and error scale. ``"auto"`` means ``"local"``, except for a
        field or over 200,000 margins, where it means ``"shared"`` and gives a warning.
    half_life : float or sequence of float, default=(60, 500)
        The number of cases after which a case has lost half its weight. Given several, the
        regression of μ is fitted for each, and every margin weights the fits by their recent loss.
        The running bias and the regression of σ use the geometric mean of the half-lives.
    quality_control : bool or QualityControl, default=True
        Whether outliers are set aside, change points are followed, and members in other units
        than the observations are rescaled. Each of these gives a warning.

    Attributes
    ----------
    distributions_ : DataFrame
        Each margin's ``distribution``, ``lower``, ``upper`` and ``power``, and the ``factor`` on
        its members.
    n_cases_seen_ : int
        The number of cases given to ``fit`` and to all calls of ``partial_fit`` since.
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
    _model: AdaptiveModel
    # These defaults serve a user's subclass whose constructor does not set the newer parameters.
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
        """Do as :meth:`partial_fit`, and return the forecasts made on the way.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
        y : array-like of shape (n_cases, *margins)
        sample_weight : array-like of shape (n_cases,), optional
            An ordinary case has the weight 1.

        Returns
        -------
        MarginalForecast of shape (n_cases, *margins, n_members)
            Each case is forecast from the observations that were known at its issue time.
        """
        with fitting(self):
            if not hasattr(self, "n_cases_seen_"):
                ensemble, observed, weights = read_training(self, X, y, sample_weight)
                self._start(ensemble)
            else:
                ensemble = read_new(self, X)
                self._check_continues(ensemble)
                observed = read_observations(y, ensemble)
                weights = as_weights(sample_weight, ensemble.layout)
            observed = observed_shares(self, observed, ensemble)
            forecasts = self._update(member_shares(self, ensemble), observed, weights)
            return MarginalForecast(from_shares(self, forecasts, ensemble), ensemble)

    def explain(self, X: Data, sources: bool = False) -> pd.DataFrame:
        """Show what each predictor added to each forecast.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            Cases as for :meth:`transform`.
        sources : bool, default=False
            If true, give the weights of the source models instead, which sum to 1. Each model has
            a column, and with several lead times a second one for its older run.

        Returns
        -------
        DataFrame of shape (n_cases * n_margins, n_terms)
            A row for each issue time and margin. The columns are the ``raw mean``, the running
            ``bias``, the further bias of the ``run hour``, each predictor, and the ``adjustments``
            after the regression. Their sum is the parameter μ, in the data's units after any
            ``power``. If a shape is learnt, a last column ``shape`` is its shift of the median.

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
            model, positions = self._extended(self._model, ensemble)
            return explained(model, member_shares(self, ensemble), positions, sources)

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        model, factors = self._model, np.ones(len(self._model.margins))
        for own in model.variables:
            factors[own.margins] = own.factor()
        return table(model.described(), model.margins).assign(factor=factors)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            self._roles = PredictorRoles.learn(
                ensemble, self.groups, carried(self.covariates, ensemble)
            )
            self._streams = _is_field(ensemble)
        # The user did not pick the covariates, so a forecast can do without any of them.
        elif self._gates_covariates():
            ensemble = self._roles.with_gaps(ensemble)
        return self._roles.separate(ensemble if self._streams else loaded(ensemble))

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        # Lazy observations are counted only while they are learnt, to spare a pass over them.
        if not is_lazy(y):
            require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> Distribution:
        self._start(ensemble)
        forecasts = self._update(ensemble, y, sample_weight)
        if is_lazy(y):
            note_short(self._model, self._model.counts())
        else:
            known = ~np.isnan(y if sample_weight is None else y[sample_weight > 0])
            note_short(self._model, known.sum(0))
        return forecasts

    def forecast(self, ensemble: Ensemble) -> Distribution:
        model, positions = self._extended(self._model, ensemble)
        note("not-out-of-sample", (ensemble.layout.times < model.learnt_until).sum())
        patches = list(forecast_runs(model, ensemble, positions, range(len(ensemble))))
        return distribution_of(patches, len(ensemble), positions, ensemble.members)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        """Serve all windows of a rolling refit with one pass over the archive.

        That is possible if the windows all begin at the same case. Otherwise it returns None, and
        the refitter fits each window separately.
        """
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
        # The pass gives the model whole runs, and the model then uses each observation once it is
        # due. So it cannot serve a window that withholds an observation for longer.
        if not same_start or (stops < np.minimum(due, own.stop[:, None])).any():
            return None
        y = np.where(np.arange(len(y))[:, None] < last_start, np.nan, y)
        patches, positions = list[Patch](), self._extended(model, new)[1]
        for row, fed, until in zip(rows, [first, *own.stop], own.stop, strict=False):
            if until > fed:
                model = learn_runs(model, take_cases(ensemble, slice(fed, until)), y[fed:until])[0]
            patches += forecast_runs(model.extended_to(new)[0], new, positions, [row])
        note_description(model)
        note_short(model, (~np.isnan(y[: own.stop[-1]])).sum(0))
        return distribution_of(patches, len(new), positions)

    def _gates_covariates(self) -> bool:
        """Whether the covariates must prove their use, because the user did not pick them."""
        return isinstance(self.covariates, str) and self.covariates == "all"

    def _inspect(self, ensemble: Ensemble, y: Data) -> None:
        """Remember for ``_start`` whether X and ``y``, as given, both state their units."""
        self._units_stated = states_units(y, ensemble.layout)

    def _start(self, ensemble: Ensemble) -> None:
        """Check the arguments, and set up a model that has learnt nothing."""
        if self.gap is not None:
            check_choice("gap", self.gap, ("auto", "per_lead"))
        check_choice("pooling", self.pooling, ("auto", "local", "shared"))
        given = 0 if self.lead_time is None else check_number("lead_time", self.lead_time, 0)
        listed = np.ravel(np.array(self.half_life, dtype=object)).tolist() or [self.half_life]
        half_lives = tuple(check_number("half_life", value, 1) for value in listed)
        margins, is_field = ensemble.layout.margins, _is_field(ensemble)
        arguments = settings(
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
        stations = {} if is_field else station_coordinates(ensemble)
        model = self._specialised(
            AdaptiveModel(margins, stations, is_field, least_delay, options, self._roles)
        )
        stated = self.__dict__.pop("_units_stated", False)
        rescales = control is not None and control.rescale and not stated
        self._model, self.n_cases_seen_ = (
            model.with_blank_variables(ensemble, arguments, rescales),
            0,
        )

    def _specialised(self, model: AdaptiveModel) -> AdaptiveModel:
        """A hook for subclasses: the blank model, in a class with recursions of their own."""
        return model

    def _extended(self, model: AdaptiveModel, ensemble: Ensemble) -> tuple[AdaptiveModel, Array]:
        """As :meth:`AdaptiveModel.extended_to`, with warnings of the margins that are new."""
        ensemble.layout.check_follows(self.layout_)
        widened, positions = model.extended_to(ensemble)
        margins, new = ensemble.layout.margins, positions >= len(model.margins)
        note_unknown_margins(margins, positions)
        note("from-the-network", new.sum(), margins.names(new))
        return widened, positions

    def _check_continues(self, ensemble: Ensemble) -> None:
        layout, seen = ensemble.layout, self.layout_
        layout.check_follows(seen)
        if layout.times.min() <= seen.times[-1]:
            raise ValueError(
                f"partial_fit has seen the cases up to {seen.case_index()[-1]}, but got "
                f"{layout.case_index().min()}. Give each case once and in order, or call fit."
            )

    def _update(self, ensemble: Ensemble, y: Array, weights: Array | None) -> Distribution:
        """Learn some runs, and return the forecasts made on the way."""
        model, patches, positions = learn_runs(self._model, ensemble, y, weights)
        note_description(model)
        # The layout keeps only the last run, so that the estimator does not grow with its history.
        self.layout_ = replace(ensemble.layout.take([-1]), margins=model.margins)
        self._model, self.n_cases_seen_ = model, self.n_cases_seen_ + len(ensemble)
        return distribution_of(patches, len(ensemble), positions, ensemble.members)


def blank_model(
    calibrator: AdaptiveEMOSRegressor, ensemble: Ensemble, y: Data, observed: Array
) -> AdaptiveModel:
    """Prepare a calibrator for some training data, and return the model that it would start from.

    The calibrator keeps what it learnt about the layout of the data, but not the model.
    """
    calibrator._start(prepare_training(calibrator, ensemble, y, observed))
    return calibrator.__dict__.pop("_model")


def _is_field(ensemble: Ensemble) -> bool:
    """Whether the margins are a field. Outside xarray, data with coordinates are stations."""
    layout = ensemble.layout
    is_network = ensemble.stations and not isinstance(layout.container, XarrayContainer)
    return layout.margins.is_field and not is_network
