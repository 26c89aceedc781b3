"""The three points at which a recursion applies the quality control.

1. Before a forecast, ``outlying_ensemble`` compares the members with the margin's past.
2. After a forecast, ``hold_back`` keeps it near the members and the past observations.
3. When the observation is due, ``verify`` sets outliers aside and follows change points.

The package ``quality`` explains the terms, and holds the tests for outliers and change points. This
module supplies their inputs from the history, and acts on their verdict.
"""

from dataclasses import dataclass

import numpy as np

from ..._layout import is_fill_value
from ..._support import OVERSHOOT, PACKING
from ..._utils import Array
from .._variables import Variable
from ..quality import (
    ChangeContext,
    Finding,
    Innovations,
    Monitor,
    QualityControl,
    findings,
    small_sample_factor,
)
from ._features import MIN_OBSERVATIONS, NETWORK_CASES, TINY
from ._history import BIAS, ERROR_SCALE, LEVEL, LEVEL_SCALE, SPREAD, History, Verified
from ._network import Network
from ._pending import Issued
from ._summary import Run

#: A margin needs this number of runs before its ensemble is compared with its own past.
_LEAST_RUNS = 10
#: The 99% quantile of the logistic distribution lies this number of standard deviations above its
#: mean. No family that "auto" chooses has a heavier tail.
_TAIL = 2.54


@dataclass(frozen=True)
class Checks:
    """The quality control of one recursion. Its memory is in the ``History`` and ``Monitor``."""

    control: QualityControl
    variable: Variable
    caps: Array | None
    network: Network

    def outlying_ensemble(self, run: Run, history: History) -> Array:
        """Whether the ensemble of each margin (d,) is an outlier as a whole.

        That is so if its mean is far from the margin's recent level, or if its members are a fill
        value. An amount must also be far above its record. Directions are never outlying.

        An outlying ensemble is still forecast, but it informs no other margin.
        """
        control, variable = self.control, self.variable
        if variable.period:
            return np.zeros(len(run.mean), bool)
        means, n_runs = history.means.value, history.means.weight[LEVEL_SCALE]
        anomaly = run.mean - means[LEVEL]
        usual = np.maximum(np.maximum(means[LEVEL_SCALE], means[ERROR_SCALE]), TINY)
        distance, limit = np.abs(anomaly) / usual, control.threshold * small_sample_factor(n_runs)
        outlying = (distance > limit) & (n_runs >= _LEAST_RUNS)
        if variable.episodic and outlying.any():
            # A real storm may exceed the record by the ratio, and a weather model may overdo that
            # storm by the ratio again. The power brings the squared ratio to the model's scale.
            ratio = control.record_ratio ** (2 * variable.power)
            outlying &= (anomaly > 0) & (run.mean > ratio * self._record(history))
        return outlying | (run.coded & (distance > control.threshold))

    def hold_back(
        self, mu: Array, width: Array, run: Run, outlying: Array, history: History
    ) -> tuple[Array, Array, Array | None, list[Finding]]:
        """Keep a forecast near the range of today's members and of all past observations.

        A μ far outside that range is moved to its edge. For a variable with a lower bound, the
        width is also reduced until the 99% quantile is within ``record_ratio`` times the top of the
        range.

        It returns μ and the width (d,), that limit (d,) on the 99% quantile or None, and all
        findings about the run's members and forecast.
        """
        variable, ratio = self.variable, self.control.record_ratio
        known = history.count >= MIN_OBSERVATIONS
        # The factor on the members was inferred from the data, and may have stopped being right.
        # Where it has enlarged an outlying ensemble, the members count as they were given.
        highest = run.highest / np.where(outlying, max(run.factor, 1) ** variable.power, 1)
        high, limit = np.maximum(self._record(history), highest), None
        if variable.period:
            held = np.zeros_like(known)
        elif variable.bounded:
            limit = high * ratio**variable.power + TINY
            held = known & (mu > limit)
            mu = np.where(held, high, mu)
            width = np.where(known, np.minimum(width, (limit - mu) / _TAIL + TINY), width)
        else:  # Without a natural zero, the ratio applies to the range of the values.
            low = np.minimum(history.lowest, run.lowest)
            room = (ratio - 1) * np.maximum(high - low, width)
            held = known & ((mu > high + room) | (mu < low - room))
            mu = np.where(held, np.minimum(np.maximum(mu, low), high), mu)
        # A run without any spread in any margin is reported too, if the margins usually have some.
        if not variable.episodic and not run.spread.any():
            had_spread = (history.means.value[SPREAD] > 0) & (history.count >= _LEAST_RUNS)
            outlying = outlying | had_spread
        found = findings("suspect-members", ~np.isnan(run.outlier), run.time, run.outlier)
        found += findings("run-unlike-past", outlying, run.time, run.mean, variable)
        found += findings("forecast-held-back", held, run.time, run.mean, variable)
        return mu, width, limit, found

    def verify(
        self, case: Verified, width: Array, history: History, monitor: Monitor
    ) -> tuple[Verified, Array, list[Finding]]:
        """Check the observations of a case, before anything is learnt from them.

        ``width`` (d,) is the standard deviation that was issued. The ``monitor`` remembers its
        verdict, and the ``history`` restarts the bias of a margin at a change point.

        It returns the case with NaN for all that must not be learnt, the mask (d,) of the margins
        at a change point, and the findings.
        """
        control, (issued, y, error, residual) = self.control, case
        if (outside := self._outside_support(issued)).any():
            y, error, residual = np.where(outside, np.nan, [y, error, residual])
        new = self._innovations(Verified(issued, y, error, residual), width, history)
        context = ChangeContext(
            issued.mean, issued.spread, history.means.value[BIAS], history.last_observation
        )
        outlier, changed, repaired, scale_changed = monitor.check(
            new, context, control, self.variable
        )
        outlying = new.outlying_ensemble
        if not (outside | outlier | changed | outlying).any():
            return case, changed, []

        # All change points are followed alike, but the warning names the likely cause. That is a
        # change of units if the ensemble is outlying, or if the error is so large that the monitor
        # waits for the full persistence. An outlying ensemble was reported when it was issued.
        huge = np.abs(new.error) > control.threshold * control.persistence / 2 * new.scale
        shifted = changed & ~np.isnan(y) & (outlying | ~repaired)
        margins_by_code = {
            "suspect-observations": outside | (outlier & ~outlying),
            "start-forgotten": repaired & ~outlying,
            "step-followed": shifted & (outlying | huge),
            "shift-learnt": shifted & ~(outlying | huge),
        }
        found = []
        for code, margins in margins_by_code.items():
            found += findings(code, margins, issued.time, issued.observed)

        # At a change point of an amount, the observation is simply learnt like any other.
        if not self.variable.episodic:
            history.restart_bias(changed, error, issued.mean)
            # The scales of a margin with a short history may rest mostly on the repaired fault.
            young = repaired & (history.count <= 2 * control.persistence)
            history.forget(young | scale_changed | (changed & np.isnan(y)))
        y, error = np.where(outlier, np.nan, [y, error])
        # An outlying ensemble is learnt only if an observation or a change point confirms it.
        mean = np.where(outlying & np.isnan(y) & ~changed, np.nan, issued.mean)
        # At a change point the forecast had the old bias, so its residual would teach nothing true.
        residual = np.where(outlier | changed, np.nan, residual)
        return Verified(issued._replace(mean=mean), y, error, residual), changed, found

    def _record(self, history: History) -> Array:
        """The highest observation (d,) of each margin.

        Rain or wind that the neighbours have seen could occur here too, so their mean record counts
        if it is higher. That does not hold for rivers and wind farms, which differ in size.
        """
        if self.variable.sizes_differ or not self.variable.bounded:
            return history.highest
        return np.fmax(history.highest, self.network.nearby(history.highest, history.count > 0))

    def _outside_support(self, issued: Issued) -> Array:
        """Whether each observation (d,) lies further beyond a bound than rounding could explain."""
        variable, observed, caps = self.variable, issued.observed, self.caps
        if period := variable.period:  # Another convention may begin half a turn earlier or later.
            return np.abs(observed - variable.lower - period / 2) > period
        lower = variable.lower if variable.bounded else -np.inf
        outside = observed < lower - PACKING * issued.extent
        if caps is not None:
            outside |= observed > caps + (OVERSHOOT - 1) * np.abs(caps)
        return outside

    def _innovations(self, case: Verified, width: Array, history: History) -> Innovations:
        """The errors of a case, and the scales and limits by which the monitor judges them."""
        issued, means, count = case.issued, history.means.value, history.count
        # A margin's first errors may be alike by chance. Its scale would then be so small that all
        # later observations were outliers. So the scale has a floor that fades with the number of
        # cases: the variation of the weather or the size of the errors, counted as one case.
        variation = np.maximum(np.abs(issued.mean - means[LEVEL]), means[LEVEL_SCALE])
        error_size = np.minimum(np.abs(case.error), np.abs(means[BIAS]))
        floor = np.fmax(variation, error_size) / (count + 1)
        scale = np.fmax.reduce([width, issued.error_scale, issued.spread, floor])
        n_cases, ceiling = count + NETWORK_CASES * issued.borrowed, history.highest
        if self.variable.episodic:
            # Dry days count as observations, but have not added to the error scale.
            n_cases = np.minimum(n_cases, history.means.weight[ERROR_SCALE])
            ratio = self.control.record_ratio * small_sample_factor(n_cases) ** 2
            largest = np.fmax(np.maximum(history.highest, issued.highest), TINY)
            ceiling = ratio**self.variable.power * largest
            # Members that went through a power curve only repeat what was observed. Before any
            # output they are all 0, and say nothing of how much is plausible.
            if "curve" in issued.tables:
                ceiling = np.where(history.highest > 0, ceiling, np.inf)
        # An outlying ensemble may have any spread, and its forecast rested on the network's bias.
        # So it is judged by its error and the margin's own error scale alone.
        outlying, residual = issued.outlying_ensemble > 0, case.residual
        if outlying.any():
            scale = np.where(outlying, np.maximum(means[ERROR_SCALE], TINY), scale)
            residual = np.where(outlying, np.nan, residual)
        error = case.error - history.hourly_departures(issued.time)[0][BIAS] - means[BIAS]
        # Looking for fill values is slow, and matters only where the error is large.
        far = np.abs(error) > self.control.threshold * scale
        coded = far & is_fill_value(issued.observed) if far.any() else far
        return Innovations(
            case.y, error, residual, scale, n_cases, history.highest, ceiling, coded, outlying
        )
