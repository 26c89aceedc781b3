"""EMOS that learns from all the past, one case at a time."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._layout import HOUR, Ensemble, as_weights, loaded
from ..._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Windows,
    check_choice,
    check_number,
    is_lazy,
    listing,
    note,
    summary,
)
from ...base import (
    Calibrator,
    note_unfitted,
    read_new,
    read_observations,
    read_training,
    require_observations,
)
from ...distributions import Distribution, Family
from ...forecast import MarginalForecast
from .._roles import Covariates, Groups, Roles
from .._settings import Settings, settings, table
from ._features import MIN_OBSERVATIONS
from .fields import Field
from .stations import Blueprint, Trackers, assemble


class AdaptiveEMOSRegressor(Calibrator):
    """Ensemble model output statistics (EMOS), updated case by case and shared between margins.

    It starts from the raw mean plus its recent bias, and adds ridge regressions that descend the
    continuous ranked probability score (CRPS) case by case. Besides the ensemble's mean and spread
    they use the season, the latest known errors, and the margins at other places and lead times.
    Margins of one variable are pulled towards shared coefficients, so that thirty days suffice, and
    a short and a long memory are averaged, so that ten years help. An update costs the same however
    long the history is.

    Each run hour has its own bias. A station without observations starts from the network, or from
    its neighbours and its altitude if X carries positions, and with a wider spread. An observation
    far from its forecast is set aside, with a warning, unless others confirm it. Members on another
    scale than the observations, as in m for mm, are rescaled.

    A *field*, that is over 10,000 places or 200,000 margins, gets a lighter model, which streams on
    Dask: each margin keeps a dozen numbers, and all share coefficients that a sample of the places
    teaches. It needs no positions, and forecasts only margins with observations of their own.

    An observation is used only once it would have been known. So ``fit_transform`` is itself a
    backtest, which is NaN until some station has 3 such observations at that lead time.

    Parameters
    ----------
    distribution, lower, upper, power
        As in :class:`EMOSRegressor`. The gamma's shift is half the typical error, and other
        parameters beyond μ and σ stay at their start. With ``"auto"``, the choice is reviewed as
        cases come in; if the power changes, the last 36 are learnt anew.
    groups, covariates
        As in :class:`EMOSRegressor`: further predictors of μ.
    lead_time : float, optional
        In hours, for data whose labels have none. If both give one, the longer counts.
    gap : {"auto", "per_lead"}, optional
        Whether an observation waits for the longest lead time, or only for its own. By default
        it is that of the :class:`RollingRefitter` around this estimator, or else ``"auto"``.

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
    _field: Field | None = None

    def __init__(
        self,
        distribution: ByMargin[str | Family] = "normal",
        *,
        lower: ByMargin[float | None] = 0.0,
        upper: ByMargin[float | None] = None,
        power: ByMargin[float] = 1.0,
        groups: Groups = None,
        covariates: Covariates = None,
        lead_time: float | None = None,
        gap: str | None = None,
    ) -> None:
        self.distribution = distribution
        self.lower = lower
        self.upper = upper
        self.power = power
        self.groups = groups
        self.covariates = covariates
        self.lead_time = lead_time
        self.gap = gap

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
            return MarginalForecast(self._update(ensemble, observed, weights), ensemble)

    def explain(self, X: Data) -> pd.DataFrame:
        """Show what each predictor added to each forecast.

        Parameters
        ----------
        X : array-like of shape (n_cases, *margins, n_members)
            Cases as for :meth:`transform`.

        Returns
        -------
        DataFrame of shape (n_cases * n_margins, n_terms)
            A row for each issue time and margin. The columns are the ``raw mean``, the running
            ``bias``, that of the ``run hour``, and each predictor. A row's sum is the parameter μ,
            in the model's units: those of the data after any ``power``.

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
        if self._field is not None:
            raise ValueError("A field is too large to explain. Fit a model on some of its places.")
        with summary():
            ensemble = read_new(self, X)
            trackers, found = self._ahead(self._trackers, ensemble)
            cases, roles = trackers.runs(self._roles, ensemble), self._roles
            order = ensemble.layout.times.argsort(kind="stable")
            tables = {row: trackers.explain(cases[row]).reindex(found) for row in order}
            trackers.report(ensemble.layout.dated)
        names = {f"group {at}": f"mean of {name}" for at, name in enumerate(roles.group_names)}
        names |= {f"covariate {at}": str(name) for at, name in enumerate(roles.covariates)}
        rows = [tables[row].set_axis(ensemble.margins) for row in range(len(ensemble))]
        explained = pd.concat(rows, keys=ensemble.times).rename(columns=names)
        # A predictor that another variable has added nothing to this one.
        return explained.fillna(0).where(explained["raw mean"].notna() & explained["bias"].notna())

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        if self._field is not None:
            plan = self._field.plan
            return table(plan.by_variable(), plan.margins).assign(factor=1.0)
        factors = np.ones(len(self._trackers.margins))
        for tracker, at in self._trackers.entries:
            factors[at] = tracker.factor
        return table(self._trackers.variables(), self._trackers.margins).assign(factor=factors)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            self._roles = Roles.learn(ensemble, self.groups, self._covariates(ensemble))
        as_field = ensemble.layout.margins.is_field if training else self._field is not None
        return self._roles.separate(ensemble if as_field else loaded(ensemble))

    def _covariates(self, ensemble: Ensemble) -> Covariates:
        return self.covariates

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        if not is_lazy(y):  # or they are counted as they are learnt
            require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> Distribution:
        self._start(ensemble)
        if self._field is not None:
            made = self._update(ensemble, y, sample_weight)
            self._field.note_unobserved()
            return made
        known = ~np.isnan(y if sample_weight is None else y[sample_weight > 0])
        self._note_short(known.sum(0, keepdims=True))
        return self._update(ensemble, y, sample_weight)

    def forecast(self, ensemble: Ensemble) -> Distribution:
        if self._field is not None:
            ensemble.layout.check_follows(self.layout_)
            note("not-out-of-sample", (ensemble.layout.times < self._field.clock).sum())
            return self._field.forecast(ensemble)
        trackers, found = self._ahead(self._trackers, ensemble)
        times, cases = ensemble.layout.times, trackers.runs(self._roles, ensemble)
        learnt_until = max(recursion.queue.due_until for recursion, _ in trackers.recursions())
        note("not-out-of-sample", (times < learnt_until).sum())
        order = times.argsort(kind="stable")
        forecasts = [part for row in order for part in trackers.issue(cases[row], row)]
        trackers.report(ensemble.layout.dated)
        return assemble(forecasts, len(ensemble), found)

    def forecast_windows(
        self, ensemble: Ensemble, y: Array, new: Ensemble, windows: Windows, runner: Runner
    ) -> Distribution | None:
        """One pass serves all windows, provided that they begin at the same case."""
        if ensemble.layout.margins.is_field:
            return None
        self._start(ensemble)
        trackers, wanted = self._trackers, np.flatnonzero(windows.sizes > 0)
        rows = wanted[np.argsort(windows.stop[wanted], kind="stable")]
        own = windows[rows]
        first, last_start = own.start[0], own.starts[-1, own.delay_of]
        starts, stops = own.starts[:, own.delay_of], own.stops[:, own.delay_of]
        known_by = new.layout.times[rows, None] - trackers.delays
        due = np.searchsorted(ensemble.layout.times, known_by, "right")
        in_every_margin = ((starts == last_start) | (stops <= starts)).all()
        same_start = (own.start == first).all() and in_every_margin
        # The pass sees whole rows, so no margin may have to wait longer than it would anyway.
        if not same_start or (stops < np.minimum(due, own.stop[:, None])).any():
            return None
        y = np.where(np.arange(len(y))[:, None] < last_start, np.nan, y)
        # Then the forecast made on the way is the very one that is asked for.
        on_the_way = new is ensemble and (stops >= due).all()

        past = trackers.runs(self._roles, ensemble, y)
        widened, found = self._ahead(trackers, new)
        if on_the_way:
            made = trackers.observe(past[first : rows.max() + 1], first)
            forecasts = [part.only(rows) for part in made]
        else:
            cases = past if new is ensemble else widened.runs(self._roles, new)
            forecasts = []
            for row, fed, until in zip(rows, [first, *own.stop], own.stop, strict=False):
                trackers.observe(past[fed:until])
                widened = trackers.fork()
                widened.welcome(new)
                forecasts += widened.issue(cases[row], row)
        widened.report(new.layout.dated)
        trackers.report_fit()
        counts = np.cumsum(~np.isnan(y), axis=0)
        self._note_short(counts[np.maximum(stops, 1) - 1, np.arange(y.shape[1])])
        return assemble(forecasts, len(new), found)

    def _start(self, ensemble: Ensemble) -> None:
        if self.gap is not None:
            check_choice("gap", self.gap, ("auto", "per_lead"))
        given = 0 if self.lead_time is None else check_number("lead_time", self.lead_time, 0)
        told = settings(
            ensemble.layout.margins,
            distribution=self.distribution,
            lower=self.lower,
            upper=self.upper,
            power=self.power,
            scale_link="log",
        )
        least_delay = max(round(given * HOUR), 1)
        self.n_cases_seen_, self._field = 0, None
        margins, per_lead = ensemble.layout.margins, self.gap == "per_lead"
        if margins.is_field:
            least_delay = least_delay if per_lead else max(least_delay, int(margins.lead.max()))
            self._field = self._start_field(ensemble, told, least_delay)
        else:
            self._trackers = Trackers.start(
                ensemble, told, self._blueprint(), per_lead, least_delay
            )

    def _start_field(
        self, ensemble: Ensemble, told: list[tuple[Settings, Array]], delay: int
    ) -> Field:
        return Field.start(ensemble, told, self._roles, delay)

    def _blueprint(self) -> Blueprint:
        return Blueprint(len(self._roles.group_names), len(self._roles.covariates))

    def _ahead(self, trackers: Trackers, ensemble: Ensemble) -> tuple[Trackers, Array]:
        """A copy of the state for new cases, and the position of each of their margins in it."""
        ensemble.layout.check_follows(self.layout_)
        trackers = trackers.fork()
        found = trackers.welcome(ensemble)
        margins, new = ensemble.layout.margins, found >= len(self._trackers.margins)
        note("new-margins", (found < 0).sum(), margins.names(found < 0))
        note("from-the-network", new.sum(), margins.names(new))
        return trackers, found

    def _note_short(self, counts: Array) -> None:
        """Name the margins with too few observations in some of the fits (n_fits, d)."""
        margins, short = self._trackers.margins, counts < self.min_observations
        served = self._trackers.served(counts)
        note_unfitted(margins, short & ~served, self.min_observations)
        borrowed = (short & served).any(0)
        note("from-the-network", borrowed.sum(), margins.names(borrowed))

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
        ensemble.layout.check_sorted()
        if (before := self._field) is not None:
            self._field, batch = before.learn(ensemble, y, weights, int(ensemble.layout.times[-1]))
            self.layout_ = replace(ensemble.layout.take([-1]), margins=before.plan.margins)
            self.n_cases_seen_ += len(ensemble)
            return before.forecast(ensemble, batch)
        trackers = self._trackers.fork()  # so that a refusal changes nothing
        if ((found := trackers.welcome(ensemble)) < 0).any():
            raise ValueError(
                f"partial_fit got a new variable ({listing(ensemble.margins[found < 0])}). "
                "Call fit, with NaN for its past."
            )
        cases = trackers.runs(self._roles, ensemble, y, weights)
        forecasts = trackers.observe(cases)
        trackers.report(ensemble.layout.dated)
        trackers.report_fit()
        # Only the last case is remembered, so that the model does not grow.
        self.layout_ = replace(ensemble.layout.take([-1]), margins=trackers.margins)
        self._trackers, self.n_cases_seen_ = trackers, self.n_cases_seen_ + len(ensemble)
        return assemble(forecasts, len(ensemble), found)


def start_field(calibrator: AdaptiveEMOSRegressor, ensemble: Ensemble) -> tuple[Field, Ensemble]:
    """The field model of an unfitted calibrator, and the ensemble as it reads it."""
    ensemble = calibrator.prepare(ensemble, training=True)
    calibrator._start(ensemble)
    assert calibrator._field is not None
    return calibrator._field, ensemble
