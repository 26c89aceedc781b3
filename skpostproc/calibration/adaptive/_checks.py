"""The quality control, applied to the quantities of the online model."""

from dataclasses import dataclass

import numpy as np

from ..._layout import is_fill_value
from ..._support import OVERSHOOT, PACKING
from ..._utils import Array
from .._variables import Variable
from ..quality import Context, Finding, Innovations, Monitor, QualityControl, caution, findings
from ._features import MIN_OBSERVATIONS, NETWORK_CASES, TINY
from ._history import BIAS, ERROR_SCALE, LEVEL, LEVEL_SCALE, SPREAD, History, Verified
from ._network import Network
from ._pending import Issued
from ._summary import Run

#: It takes so many runs to know what members are usual.
_LEAST_RUNS = 10
#: The 99% quantile of the logistic distribution, the heaviest that is chosen, in its widths.
_TAIL = 2.54


@dataclass(frozen=True)
class Checks:
    """The checks of some margins: of the members, of the forecast, and of the observations."""

    control: QualityControl
    variable: Variable
    caps: Array | None
    network: Network

    def odd_members(self, run: Run, history: History) -> Array:
        """The margins whose members are outliers as a whole: unlike their past, or a code."""
        control, variable = self.control, self.variable
        if variable.period:
            return np.zeros(len(run.mean), bool)
        means, n_runs = history.means.value, history.means.weight[LEVEL_SCALE]
        anomaly = run.mean - means[LEVEL]
        far = np.abs(anomaly) / np.maximum(np.maximum(means[LEVEL_SCALE], means[ERROR_SCALE]), TINY)
        odd = (far > control.threshold * caution(n_runs)) & (n_runs >= _LEAST_RUNS)
        if variable.episodic and odd.any():
            # A model may overdo a storm that is itself a record, so the ratio counts twice.
            ratio = control.record_ratio ** (2 * variable.power)
            odd &= (anomaly > 0) & (run.mean > ratio * self._record(history))
        return odd | (run.coded & (far > control.threshold))

    def held_back(
        self, mu: Array, width: Array, run: Run, odd: Array, history: History
    ) -> tuple[Array, Array, Array | None, list[Finding]]:
        """μ and the width, kept near the members and all that was observed.

        With them come any limit (d,) of the 99% quantile, and all findings.
        """
        variable, ratio = self.variable, self.control.record_ratio
        known = history.count >= MIN_OBSERVATIONS
        # A factor is only a guess, so members that it has made odd count as they were given.
        highest = run.highest / np.where(odd, max(run.factor, 1) ** variable.power, 1)
        high, limit = np.maximum(self._record(history), highest), None
        if variable.period:
            held = np.zeros_like(known)
        elif variable.bounded:
            limit = high * ratio**variable.power + TINY
            held = known & (mu > limit)
            mu = np.where(held, high, mu)
            width = np.where(known, np.minimum(width, (limit - mu) / _TAIL + TINY), width)
        else:
            low = np.minimum(history.lowest, run.lowest)
            room = (ratio - 1) * np.maximum(high - low, width)
            held = known & ((mu > high + room) | (mu < low - room))
            mu = np.where(held, np.minimum(np.maximum(mu, low), high), mu)
        if not variable.episodic and not run.spread.any():  # All members are the same everywhere.
            odd = odd | ((history.means.value[SPREAD] > 0) & (history.count >= _LEAST_RUNS))
        found = findings("suspect-members", ~np.isnan(run.outlier), run.time, run.outlier)
        found += findings("run-unlike-past", odd, run.time, run.mean, variable)
        found += findings("forecast-held-back", held, run.time, run.mean, variable)
        return mu, width, limit, found

    def verify(
        self, case: Verified, width: Array, history: History, monitor: Monitor
    ) -> tuple[Verified, Array, list[Finding]]:
        """The case without its outliers, the margins at a change point, and the findings.

        ``width`` is the standard deviation that was issued. The history follows a change point.
        """
        issued, y, error, residual = case
        if (outside := self._outside_support(issued)).any():
            y, error, residual = np.where(outside, np.nan, [y, error, residual])
        new = self._innovations(Verified(issued, y, error, residual), width, history)
        context = Context(
            issued.mean, issued.spread, history.means.value[BIAS], history.last_observation
        )
        outlier, changed, repaired, rescaled = monitor.check(
            new, context, self.control, self.variable
        )
        odd = new.odd_members
        if not (outside | outlier | changed | odd).any():
            return case, changed, []

        # A step is one of units, and not a shift in the weather, if the members or its size say so.
        huge = np.abs(new.error) > self.control.threshold * self.control.persistence / 2 * new.scale
        step = changed & ~np.isnan(y) & (odd | ~repaired)
        named = {
            "suspect-observations": outside | (outlier & ~odd),
            "start-forgotten": repaired & ~odd,
            "step-followed": step & (odd | huge),
            "shift-learnt": step & ~(odd | huge),
        }
        found = [
            f
            for code, at in named.items()
            for f in findings(code, at, issued.time, issued.observed)
        ]
        if not self.variable.episodic:
            history.follow(changed, error, issued.mean)
            # A young margin has little to lose, and its scales may rest mostly on the fault.
            young = repaired & (history.count <= 2 * self.control.persistence)
            history.forget(young | rescaled | (changed & np.isnan(y)))
        y, error = np.where(outlier, np.nan, [y, error])
        mean = np.where(odd & np.isnan(y) & ~changed, np.nan, issued.mean)
        residual = np.where(outlier | changed, np.nan, residual)
        return Verified(issued._replace(mean=mean), y, error, residual), changed, found

    def _record(self, history: History) -> Array:
        """The highest observation of each margin. One of rain may be as high as those nearby."""
        if self.variable.sizes_differ or not self.variable.bounded:
            return history.highest
        return np.fmax(history.highest, self.network.nearby(history.highest, history.count > 0))

    def _outside_support(self, issued: Issued) -> Array:
        """The observations that lie too far beyond a bound for any rounding."""
        variable, observed, caps = self.variable, issued.observed, self.caps
        if period := variable.period:  # Another convention may begin half a turn earlier or later.
            return np.abs(observed - variable.lower - period / 2) > period
        outside = (
            observed < (variable.lower if variable.bounded else -np.inf) - PACKING * issued.extent
        )
        return (
            outside
            if caps is None
            else outside | (observed > caps + (OVERSHOOT - 1) * np.abs(caps))
        )

    def _innovations(self, case: Verified, width: Array, history: History) -> Innovations:
        issued, means, count = case.issued, history.means.value, history.count
        # The first errors may be alike by chance, and then no later one would ever be accepted. So
        # the weather's own variation, and the size of the errors, count as one more case.
        variation = np.maximum(np.abs(issued.mean - means[LEVEL]), means[LEVEL_SCALE])
        first = np.fmax(variation, np.minimum(np.abs(case.error), np.abs(means[BIAS]))) / (
            count + 1
        )
        scale = np.fmax.reduce([width, issued.error_scale, issued.spread, first])
        n_cases, ceiling = count + NETWORK_CASES * issued.borrowed, history.highest
        if self.variable.episodic:
            n_cases = np.minimum(n_cases, history.means.weight[ERROR_SCALE])
            ratio = (self.control.record_ratio * caution(n_cases) ** 2) ** self.variable.power
            ceiling = ratio * np.fmax(np.maximum(ceiling, issued.highest), TINY)
        # Odd members may have any spread, and their forecast was the network's.
        odd, residual = issued.odd_members > 0, case.residual
        if odd.any():
            scale = np.where(odd, np.maximum(means[ERROR_SCALE], TINY), scale)
            residual = np.where(odd, np.nan, residual)
        error = case.error - history.departures(issued.time)[0][BIAS] - means[BIAS]
        far = np.abs(error) > self.control.threshold * scale
        coded = far & is_fill_value(issued.observed) if far.any() else far
        return Innovations(
            case.y, error, residual, scale, n_cases, history.highest, ceiling, coded, odd
        )
