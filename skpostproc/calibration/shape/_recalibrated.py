"""The estimator that corrects the shape of any other calibrator's distributions."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import BaseEstimator, clone

from ..._layout import Ensemble, Margins, pick, take_cases
from ..._support import named_variables
from ..._utils import Array, TooFewObservations, check_count, check_number, collect
from ...base import Calibrator, require_observations
from ...distributions import KNOTS, Distribution, Patchwork, Recalibrated
from ...forecast import MarginalForecast, join_margins, unrolled
from .._wrapping import TrainingData, container, distribution_in
from ..quality import QualityControl
from ._shape import PROBES, Shape, knots, range_positions, restrained


@dataclass(frozen=True)
class ObservedRange:
    """The number of each margin's observations, and the lowest and highest of them; each (d,)."""

    count: Array
    lowest: Array
    highest: Array


class RecalibratedRegressor(Calibrator, tag="recalibrated"):
    """Correct the shape of any calibrator's distributions by its errors out of sample.

    It counts how often observations fell below each quantile of the estimator's forecasts, and
    moves the quantiles until these frequencies match their levels. The margins of a variable share
    the counts. Quantiles are counted separately by where they lie between a margin's lowest and
    highest observation, so the correction may differ between ordinary and extreme weather.

    With few cases, the estimator's own shape is kept. Bounds and point masses stay where they are,
    and beyond the levels 0.001 and 0.999 the tails fall as fast as the estimator's. In a margin
    that was never negative, the 99% quantile is not raised past four times the largest observation
    or member.

    ``auto`` and ``stacked`` have this built in. Directions are left as they are.

    Parameters
    ----------
    estimator : estimator
        A calibrator, a pipeline that ends in one, or a :class:`RollingRefitter` of either.
    cv : int, default=5
        The training cases are cut into this number of consecutive blocks, and each block is
        forecast from a fit on the others. A rolling or adaptive estimator supplies its own
        backtest instead, and ``fit_transform`` is then a backtest too.
    half_life : float, default=500
        The number of cases after which a case has lost half its weight in the counts.

    Attributes
    ----------
    estimator_ : estimator
        The estimator, fitted on all cases.
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The length of the last axis of X.

    See Also
    --------
    AdaptiveEMOSRegressor : Learns its shape case by case.

    References
    ----------
    Kuleshov, V., Fenner, N. and Ermon, S. (2018). Accurate uncertainties for deep learning using
    calibrated regression. https://arxiv.org/abs/1807.00263

    Examples
    --------
    >>> from skpostproc import EMOSRegressor, RecalibratedRegressor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> RecalibratedRegressor(EMOSRegressor()).fit(X[:99], y[:99]).transform(X[99:])
    MarginalForecast(shape=(1, 5, 20))
    """

    any_margins = True

    estimator_: BaseEstimator
    _margins: Margins
    _record: ObservedRange
    #: By the name of the variable, the table of ``Shape.log_odds``.
    _tables: dict[str, Array]

    def __init__(self, estimator: BaseEstimator, *, cv: int = 5, half_life: float = 500) -> None:
        self.estimator = estimator
        self.cv = cv
        self.half_life = half_life

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(
        self, ensemble: Ensemble, y: Array, sample_weight: Array | None
    ) -> Distribution | None:
        n_blocks = min(check_count("cv", self.cv, 2), len(y))
        half_life = check_number("half_life", self.half_life, 1)
        data, self.estimator_ = TrainingData(ensemble, y, sample_weight), clone(self.estimator)
        fit = getattr(self.estimator_, "fit_transform", self.estimator_.fit)
        forecasts = distribution_in(fit(**data.of(slice(None))), self.estimator_)
        backtests = _backtests(self.estimator_)
        forecasts = forecasts if backtests else _cross_validated(self.estimator, data, n_blocks)

        self._margins, self._tables = ensemble.layout.margins, {}
        self._record = ObservedRange(*np.zeros((3, y.shape[1])))
        learnt_knots = np.broadcast_to(KNOTS, (*y.shape, len(KNOTS))).copy()
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        for name, at in _linear_variables(forecasts, ensemble):
            online = _OnlineRecalibration(forecasts[:, at], y[:, at], weights, half_life)
            learnt_knots[:, at] = online.run(ensemble, at)
            self._tables[name] = online.table()
            for field, values in vars(online.observed).items():
                getattr(self._record, field)[at] = values
        return _shaped(forecasts, ensemble, learnt_knots) if backtests else None

    def forecast(self, ensemble: Ensemble) -> Distribution:
        forecasts = self.estimator_.transform(container(ensemble)).distribution
        positions = ensemble.layout.margins.sources(self._margins)
        learnt_knots = np.broadcast_to(KNOTS, (*forecasts.shape, len(KNOTS))).copy()
        for name, at in _linear_variables(forecasts, ensemble):
            if (table := self._tables.get(name)) is not None:
                observed = ObservedRange(
                    *(pick(v, positions[at], 0) for v in vars(self._record).values())
                )
                for row in range(len(ensemble)):
                    members = ensemble.members[row, at]
                    learnt_knots[row, at] = _knots(
                        forecasts[np.full_like(at, row), at], members, table, observed
                    )
        return _shaped(forecasts, ensemble, learnt_knots)


class _OnlineRecalibration:
    """Goes through one variable's forecasts (n, d) in time, and corrects each by the earlier ones.

    A forecast is counted only once its observation would have been known.
    """

    def __init__(self, forecasts: Distribution, y: Array, weights: Array, half_life: float) -> None:
        self.forecasts, self.weights, self.half_life = forecasts, weights, half_life
        self.y = np.where(weights[:, None] > 0, y, np.nan)
        self.pit = forecasts.pit_range(self.y)
        self.shape = Shape()
        self.observed = ObservedRange(np.zeros(y.shape[1]), *np.full((2, y.shape[1]), np.nan))
        #: (d,) How many of each margin's cases have been learnt.
        self.n_learnt = np.zeros(y.shape[1], int)

    def run(self, ensemble: Ensemble, at: Array) -> Array:
        """The knots (n, d, n_knots) for the margins ``at`` some positions of the ensemble.

        Afterwards all cases have been learnt, including those that were still to be verified.
        """
        times, delay = ensemble.layout.times, np.maximum(ensemble.layout.margins.lead[at], 1)
        result, order = np.empty((*self.y.shape, len(KNOTS))), times.argsort(kind="stable")
        for row in order:
            self._learn(order, np.searchsorted(times[order], times[row] - delay, "right"))
            case = self.forecasts[np.full_like(at, row), np.arange(len(at))]
            result[row] = _knots(case, ensemble.members[row, at], self.table(), self.observed)
        self._learn(order, np.full(len(at), len(order)))
        return result

    def table(self) -> Array:
        return self.shape.log_odds(int(np.count_nonzero(self.observed.count)))

    def _learn(self, order: Array, n_known: Array) -> None:
        """Count cases in this ``order`` until each margin has learnt ``n_known`` (d,) of them."""
        while (due := self.n_learnt < n_known).any():
            number, observed = np.where(due, self.n_learnt, 0), self.observed
            rows, columns = order[number], np.arange(len(due))
            low, high, y = (np.where(due, v[rows, columns], np.nan) for v in (*self.pit, self.y))
            quantiles = self.forecasts[rows, columns].ppf(PROBES[:, 0]).T
            position = range_positions(quantiles, observed.lowest, observed.highest)
            self.shape = self.shape.updated(
                (low, high), position, self.weights[rows], observed.count, number, self.half_life
            )
            self.observed = replace(
                observed,
                count=observed.count + ~np.isnan(y),
                lowest=np.fmin(observed.lowest, y),
                highest=np.fmax(observed.highest, y),
            )
            self.n_learnt = self.n_learnt + due


def _knots(case: Distribution, members: Array, table: Array, observed: ObservedRange) -> Array:
    """The knots (d, n_knots) for one case's distributions (d,), given its ``members`` (d, m)."""
    position = range_positions(case.ppf(PROBES[:, 0]).T, observed.lowest, observed.highest)
    largest = np.fmax(np.fmax.reduce(members, axis=-1), observed.highest)
    limit = np.where(observed.lowest >= 0, QualityControl().record_ratio * largest, np.nan)
    return restrained(knots(table, position), case.cdf(limit[:, None])[:, 0]).T


def _backtests(estimator: BaseEstimator) -> bool:
    """Whether an estimator's ``fit_transform`` forecasts each case from the earlier ones alone."""
    last = estimator[-1] if hasattr(estimator, "steps") else estimator
    return hasattr(last, "partial_fit_transform") or hasattr(last, "history_")


def _cross_validated(estimator: BaseEstimator, data: TrainingData, n_blocks: int) -> Distribution:
    """Each block's forecasts from a fit on the other blocks; missing if these are too short."""
    rows, columns, placed = np.arange(len(data.y)), np.arange(data.y.shape[1]), []
    for block in np.array_split(rows, n_blocks) if n_blocks > 1 else ():
        # The fit on all cases has already given the warnings.
        with collect(), suppress(TooFewObservations):
            others = clone(estimator).fit(**data.of(np.setdiff1d(rows, block)))
            forecast = others.transform(container(take_cases(data.ensemble, block)))
            placed.append((block, columns, forecast.distribution))
    return Patchwork.join(data.y.shape, placed)


def _is_direction(forecasts: Distribution, ensemble: Ensemble) -> Array:
    """Whether each margin (d,) is forecast as a direction."""
    turns = unrolled(MarginalForecast(forecasts, ensemble))[1]
    return np.zeros(forecasts.shape[1], bool) if turns is None else (turns.period > 0).sum(0) > 0


def _linear_variables(forecasts: Distribution, ensemble: Ensemble) -> Iterator[tuple[str, Array]]:
    """Each variable's name and margins, without the directions."""
    linear = ~_is_direction(forecasts, ensemble)
    for name, _, at in named_variables(ensemble.layout):
        if linear[at].any():
            yield name, at[linear[at]]


def _shaped(forecasts: Distribution, ensemble: Ensemble, learnt_knots: Array) -> Distribution:
    """The forecasts corrected by their knots (n, d, n_knots), with directions left as they are."""
    is_direction = _is_direction(forecasts, ensemble)
    circular, linear = np.flatnonzero(is_direction), np.flatnonzero(~is_direction)
    parts = [
        (circular, forecasts[:, circular]),
        (linear, Recalibrated(forecasts[:, linear], learnt_knots[:, linear].astype(np.float32))),
    ]
    return join_margins(forecasts.shape, [part for part in parts if part[0].size])
