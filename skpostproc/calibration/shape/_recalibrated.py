"""A learnt shape for any calibrator."""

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
from ._shape import PROBES, Shape, knots, positions, restrained


@dataclass(frozen=True)
class Record:
    """The number (d,) of each margin's observations, and the lowest and highest of them."""

    count: Array
    lowest: Array
    highest: Array


class RecalibratedRegressor(Calibrator, tag="recalibrated"):
    """Correct the shape of any calibrator's distributions by its errors out of sample.

    It counts how often observations fell below each quantile of the estimator's forecasts, and
    moves the quantiles until their levels hold. The margins of a variable share these counts,
    which are kept apart by how near a quantile is to the lowest and highest observations. With few
    cases the estimator's own shape stays. Bounds and point masses stay where they are, and beyond
    the levels 0.001 and 0.999 the tails fall as the estimator's do. The 99% quantile of what is
    never negative is not raised past four times its largest observation or member.

    ``auto`` and ``stacked`` have this built in. Directions are left as they are.

    Parameters
    ----------
    estimator : estimator
        A calibrator, a pipeline that ends in one, or a :class:`RollingRefitter` of either.
    cv : int, default=5
        The training cases are cut into so many consecutive blocks, and each is forecast from a
        fit on the others. A rolling or adaptive estimator gives its own backtest instead, and
        ``fit_transform`` is then a backtest too.
    half_life : float, default=500
        That of the memory of the shape, in cases.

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
    _record: Record
    #: By variable, the log odds that its counts give.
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
        made = distribution_in(fit(**data.of(slice(None))), self.estimator_)
        backtests = _backtests(self.estimator_)
        made = made if backtests else _cross_validated(self.estimator, data, n_blocks)

        self._margins, self._tables = ensemble.layout.margins, {}
        self._record = Record(*np.zeros((3, y.shape[1])))
        learnt = np.broadcast_to(KNOTS, (*y.shape, len(KNOTS))).copy()
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        for name, at in _linear_variables(made, ensemble):
            pass_ = _Pass(made[:, at], y[:, at], weights, half_life)
            learnt[:, at] = pass_.run(ensemble, at)
            self._tables[name] = pass_.table()
            for field, values in vars(pass_.record).items():
                getattr(self._record, field)[at] = values
        return _shaped(made, ensemble, learnt) if backtests else None

    def forecast(self, ensemble: Ensemble) -> Distribution:
        made = self.estimator_.transform(container(ensemble)).distribution
        found = ensemble.layout.margins.sources(self._margins)
        learnt = np.broadcast_to(KNOTS, (*made.shape, len(KNOTS))).copy()
        for name, at in _linear_variables(made, ensemble):
            if (table := self._tables.get(name)) is not None:
                record = Record(*(pick(v, found[at], 0) for v in vars(self._record).values()))
                for row in range(len(ensemble)):
                    members = ensemble.members[row, at]
                    learnt[row, at] = _knots(
                        made[np.full_like(at, row), at], members, table, record
                    )
        return _shaped(made, ensemble, learnt)


class _Pass:
    """The way through one variable's forecasts (n, d), each shaped by the ones verified before."""

    def __init__(self, made: Distribution, y: Array, weights: Array, half_life: float) -> None:
        self.made, self.weights, self.half_life = made, weights, half_life
        self.y = np.where(weights[:, None] > 0, y, np.nan)
        self.pit = made.pit_range(self.y)
        self.shape = Shape()
        self.record = Record(np.zeros(y.shape[1]), *np.full((2, y.shape[1]), np.nan))
        #: The first case of each margin that has not been learnt.
        self.waiting = np.zeros(y.shape[1], int)

    def run(self, ensemble: Ensemble, at: Array) -> Array:
        """The knots (n, d, n_knots). Afterwards all cases have been learnt."""
        times, delay = ensemble.layout.times, np.maximum(ensemble.layout.margins.lead[at], 1)
        result, order = np.empty((*self.y.shape, len(KNOTS))), times.argsort(kind="stable")
        for row in order:
            self._learn(order, np.searchsorted(times[order], times[row] - delay, "right"))
            case = self.made[np.full_like(at, row), np.arange(len(at))]
            result[row] = _knots(case, ensemble.members[row, at], self.table(), self.record)
        self._learn(order, np.full(len(at), len(order)))
        return result

    def table(self) -> Array:
        return self.shape.log_odds(int(np.count_nonzero(self.record.count)))

    def _learn(self, order: Array, n_known: Array) -> None:
        """Take in each margin's first ``n_known`` (d,) cases in this ``order``."""
        while (due := self.waiting < n_known).any():
            number, record = np.where(due, self.waiting, 0), self.record
            rows, columns = order[number], np.arange(len(due))
            low, high, y = (np.where(due, v[rows, columns], np.nan) for v in (*self.pit, self.y))
            quantiles = self.made[rows, columns].ppf(PROBES[:, 0]).T
            position = positions(quantiles, record.lowest, record.highest)
            self.shape = self.shape.updated(
                (low, high), position, self.weights[rows], record.count, number, self.half_life
            )
            self.record = replace(
                record,
                count=record.count + ~np.isnan(y),
                lowest=np.fmin(record.lowest, y),
                highest=np.fmax(record.highest, y),
            )
            self.waiting = self.waiting + due


def _knots(case: Distribution, members: Array, table: Array, record: Record) -> Array:
    """Those (d, n_knots) of one case's distributions (d,), with their ``members`` (d, m)."""
    position = positions(case.ppf(PROBES[:, 0]).T, record.lowest, record.highest)
    largest = np.fmax(np.fmax.reduce(members, axis=-1), record.highest)
    limit = np.where(record.lowest >= 0, QualityControl().record_ratio * largest, np.nan)
    return restrained(knots(table, position), case.cdf(limit[:, None])[:, 0]).T


def _backtests(estimator: BaseEstimator) -> bool:
    """Whether its ``fit_transform`` forecasts each case from the earlier ones alone."""
    last = estimator[-1] if hasattr(estimator, "steps") else estimator
    return hasattr(last, "partial_fit_transform") or hasattr(last, "history_")


def _cross_validated(estimator: BaseEstimator, data: TrainingData, n_blocks: int) -> Distribution:
    """Each block's forecasts from a fit on the others; missing where those are too few."""
    rows, columns, placed = np.arange(len(data.y)), np.arange(data.y.shape[1]), []
    for block in np.array_split(rows, n_blocks) if n_blocks > 1 else ():
        with collect(), suppress(TooFewObservations):  # The fit on all cases has warned.
            others = clone(estimator).fit(**data.of(np.setdiff1d(rows, block)))
            forecast = others.transform(container(take_cases(data.ensemble, block)))
            placed.append((block, columns, forecast.distribution))
    return Patchwork.join(data.y.shape, placed)


def _is_direction(made: Distribution, ensemble: Ensemble) -> Array:
    turns = unrolled(MarginalForecast(made, ensemble))[1]
    return np.zeros(made.shape[1], bool) if turns is None else (turns.period > 0).sum(0) > 0


def _linear_variables(made: Distribution, ensemble: Ensemble) -> Iterator[tuple[str, Array]]:
    """Each variable's name and margins, without the directions."""
    linear = ~_is_direction(made, ensemble)
    for name, _, at in named_variables(ensemble.layout):
        if linear[at].any():
            yield name, at[linear[at]]


def _shaped(made: Distribution, ensemble: Ensemble, learnt: Array) -> Distribution:
    is_direction = _is_direction(made, ensemble)
    circular, linear = np.flatnonzero(is_direction), np.flatnonzero(~is_direction)
    parts = [
        (circular, made[:, circular]),
        (linear, Recalibrated(made[:, linear], learnt[:, linear].astype(np.float32))),
    ]
    return join_margins(made.shape, [part for part in parts if part[0].size])
