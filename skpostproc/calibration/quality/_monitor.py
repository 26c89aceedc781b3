"""The tests for outliers, stuck sensors and change points, applied one case at a time.

An observation is compared with its forecast, as in the background check of data assimilation
(Lorenc and Hammon 1988). An outlier gets the weight 0, which is Hampel's hard rejection. Rejection
alone would ignore a real shift for ever, so the :class:`Monitor` also counts how long the outliers
have agreed with each other, and declares a change point when that is long enough.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import around
from .._variables import Variable
from ._control import QualityControl, small_sample_factor

#: Observations that differ by less than this share of the scale count as the same value, because
#: the last digit of a stuck sensor may flicker.
_FLICKER = 0.25


class Finding(NamedTuple):
    """Some values that will be named in the warning with this ``code``.

    The three arrays have one entry for each value: its margin, its issue time, and the value
    itself.
    """

    code: str
    margins: Array
    times: Array
    values: Array


def findings(
    code: str, where: Array, times: Array | int, values: Array, variable: Variable | None = None
) -> list[Finding]:
    """A list with one finding for the margins in the mask ``where`` (d,); empty if there are none.

    If a ``variable`` is given, the ``values`` (d,) are converted from its model's scale to the
    data's units.
    """
    if not where.any():
        return []
    values = values[where] if variable is None else variable.in_data_units(values[where])
    times = np.broadcast_to(times, where.shape)[where]
    return [Finding(code, np.flatnonzero(where), times, values)]


class Innovations(NamedTuple):
    """Observations with their departures from the forecasts, and the limits on those departures.

    The arrays are on the model's scale. They are (d,) for one case of each margin, or (n, d) for an
    archive.
    """

    #: The observation, or NaN if there is none.
    y: Array
    #: The observation minus the raw mean and the bias.
    error: Array
    #: The observation minus the calibrated forecast, or NaN if that must not be used.
    residual: Array
    #: The usual size of the error and the residual, and the number of cases from which it is known.
    scale: Array
    n_cases: Array
    #: The highest observation so far, and the highest that is plausible today. Only amounts use
    #: them.
    record: Array
    ceiling: Array
    #: Whether the observation is a fill value, and whether the ensemble as a whole is an outlier.
    coded: Array
    outlying_ensemble: Array


def outliers(new: Innovations, control: QualityControl, episodic: Array | bool) -> Array:
    """Whether each case must be set aside, because its observation and forecast are too far apart.

    ``episodic`` says which margins are amounts.
    """
    # Either forecast may be wrong by itself, so the observation must be far from both.
    distance = np.fmin(np.abs(new.error), np.abs(new.residual))
    limit = control.threshold * new.scale
    far = distance > limit * small_sample_factor(new.n_cases)
    if np.any(episodic):
        # A large error of an amount may be a real storm. It is a fault only if the observation is
        # implausibly high, or if the ensemble was far above the record and the observation was not.
        beyond = (new.y > new.ceiling) | (new.outlying_ensemble & (new.y <= new.record))
        far &= beyond | np.logical_not(episodic)
    # A fill value gets no benefit of the doubt from a short history, or from being an amount.
    return far | (new.coded & (distance > limit))


class ChangeContext(NamedTuple):
    """What the monitor needs beyond the innovations to tell a change point from a fault.

    The arrays are (d,): the raw mean and spread, the running bias, and the last accepted
    observation.
    """

    mean: Array
    spread: Array
    bias: Array
    observation: Array


class Verdict(NamedTuple):
    """What the monitor concludes about each margin's case. The masks are (d,)."""

    #: The case must not be learnt. This includes the values of a stuck sensor.
    outlier: Array
    #: The margin is at a change point. The next two masks mark special kinds of change point.
    changed: Array
    #: A fault that had been learnt as a bias has ended.
    repaired: Array
    #: The size of the errors has changed, and not only their mean.
    scale_changed: Array


@dataclass
class Monitor:
    """What the tests for change points and stuck sensors remember. Arrays are (d,)."""

    #: The evidence for a change point so far, counted in runs; and the error of the last case.
    streak: Array
    streak_error: Array
    #: The value that the sensor may be stuck at, and the number of successive runs that showed it.
    repeated: Array
    repeats: Array
    #: Over these runs, the sum of the squared standardised errors minus their expectation of 1.
    excess: Array

    @classmethod
    def blank(cls, d: int) -> "Monitor":
        return cls(*np.zeros((5, d)))

    def check(
        self, new: Innovations, context: ChangeContext, control: QualityControl, variable: Variable
    ) -> Verdict:
        """Judge one case of each margin, and update what the monitor remembers."""
        observed, outlier = ~np.isnan(new.error), outliers(new, control, variable.episodic)
        change = new.y - self.repeated
        change = around(change, 0, variable.period) if variable.period else change
        repeating = np.abs(change) < _FLICKER * new.scale
        stuck = repaired = np.zeros_like(observed)
        # An amount may really stay at one value, and its errors vanish on every dry day.
        if not variable.episodic:
            stuck = self._stuck(new, observed, repeating, control)
            repaired = self._looks_repaired(new, context, control) & observed
            # An ensemble that stays outlying must lead to a change point even without observations.
            outlier |= new.outlying_ensemble & ~observed

        suspect = outlier | repaired
        changed = scale_changed = np.zeros_like(observed)
        if suspect.any() or self.streak.any():
            # The comparison is negated, so that a missing error counts as agreeing.
            agrees = ~(np.abs(new.error - self.streak_error) > control.threshold * new.scale)
            # If the ensemble stays outlying and the errors keep disagreeing, their scale has grown.
            scale_changed = new.outlying_ensemble & ~agrees & (self.streak > 0)
            # A fill value or a repeated value is more likely a fault than a measurement.
            informative = ~(new.coded | stuck | (repeating & outlier & (self.streak > 0)))
            # An outlier adds one run of evidence if it is informative, and none otherwise. A sign
            # of a repair or of a new scale adds half a run.
            evidence = np.where(
                outlier & ~scale_changed, informative | new.outlying_ensemble, 1 / 2
            )
            # An ordinary case ends the streak, and an outlier that disagrees starts a new one.
            streak = np.where(suspect, self.streak * (agrees | scale_changed) + evidence, 0)
            changed = suspect & (streak >= _runs_needed(new, context, control))
            # The units of an amount change by a factor, which a new bias could not undo. Finding
            # that factor is left to the review.
            if variable.episodic:
                changed &= ~new.outlying_ensemble
            self.streak = np.where(observed | suspect, streak * ~changed, self.streak)
            self.streak_error = np.where(observed | suspect, new.error, self.streak_error)
        return Verdict(
            outlier=(outlier | stuck) & ~changed,
            changed=changed,
            repaired=changed & repaired,
            scale_changed=changed & scale_changed,
        )

    def _looks_repaired(
        self, new: Innovations, context: ChangeContext, control: QualityControl
    ) -> Array:
        """Whether each observation (d,) has returned to the members, despite a large bias.

        A fault that is present from a station's first day is learnt as a bias. It shows only when
        it ends: the distance from the raw mean is then a small fraction of that bias.
        """
        raw_error, bias = (
            np.fmax(np.abs(new.y - context.mean), context.spread),
            np.abs(context.bias),
        )
        # A streak starts only if the bias is well above the noise, but it may go on without that.
        return (control.threshold * raw_error < bias) & ((bias > 2 * new.scale) | (self.streak > 0))

    def _stuck(
        self, new: Innovations, observed: Array, repeating: Array, control: QualityControl
    ) -> Array:
        """Whether each sensor (d,) has kept one value while its forecasts went elsewhere.

        Steady weather also repeats a value, but then the errors are ordinary and ``excess`` stays
        near 0. Each squared error is capped at ``threshold``, and the sum must exceed twice that,
        so it takes at least three large errors.
        """
        standardised = new.error / (new.scale * small_sample_factor(new.n_cases))
        excess = np.minimum(standardised**2, control.threshold) - 1
        self.repeated = np.where(observed & ~repeating, new.y, self.repeated)
        self.repeats = np.where(observed, self.repeats * repeating + 1, self.repeats)
        self.excess = np.where(observed, np.where(repeating, self.excess, 0) + excess, self.excess)
        if control.stuck_after is None:
            return np.zeros_like(observed)
        stuck = (self.repeats >= control.stuck_after) & (self.excess > 2 * control.threshold)
        # A sensor stays stuck until its value changes, even if the forecasts come close to that
        # value.
        self.excess[stuck] = np.inf
        return stuck & observed


def _runs_needed(new: Innovations, context: ChangeContext, control: QualityControl) -> Array:
    """The length (d,) of the streak that makes a change point, from 2 to ``persistence``.

    The further an observation is from both the members and the last accepted observation, the more
    likely it is a fault, and the longer it must persist: two runs for every ``threshold`` scales. A
    streak need not be longer than the history that it contradicts, plus one run. An outlying
    ensemble shows by itself that something has changed, so two runs suffice.
    """
    nearest = np.fmin(np.abs(new.y - context.mean), np.abs(new.y - context.observation)) / new.scale
    needed = np.fmin(np.nan_to_num(2 * nearest / control.threshold), new.n_cases + 1)
    return np.where(new.outlying_ensemble, 0, needed).clip(2, control.persistence)
