"""The quality control of a model that learns case by case.

An observation is checked against its forecast, as in the background check of data assimilation
(Lorenc and Hammon 1988), and an outlier gets the weight 0 (Hampel's hard rejection). Outliers that
agree with each other are a change point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils import Array
from ...distributions import around
from .._variables import Variable
from ._control import QualityControl, caution

#: Values this close, in error scales, count as one: a stuck sensor's last digit may flicker.
_FLICKER = 0.25


class Finding(NamedTuple):
    """Values that a warning names, with its code and their margins and issue times."""

    code: str
    margins: Array
    times: Array
    values: Array


def findings(
    code: str, where: Array, times: Array | int, values: Array, scale: Variable | None = None
) -> list[Finding]:
    """The ``values`` are in the data's units, or else on the model's ``scale`` of a variable."""
    if not where.any():
        return []
    values = values[where] if scale is None else scale.in_data_units(values[where])
    return [
        Finding(code, np.flatnonzero(where), np.broadcast_to(times, where.shape)[where], values)
    ]


class Innovations(NamedTuple):
    """The next observation of each of d margins, and what it is checked against.

    All are on the model's scale, and ``y`` is NaN for a margin without one.
    """

    y: Array
    #: The observation less the raw mean and its bias, and less the calibrated forecast.
    error: Array
    residual: Array
    #: The usual size of those, and the number of cases behind it.
    scale: Array
    n_cases: Array
    #: For an amount, the largest observation so far, and the most that is plausible today.
    record: Array
    ceiling: Array
    #: Whether the observation is a code for "missing", and whether the members are outliers.
    coded: Array
    odd_members: Array


def outliers(new: Innovations, control: QualityControl, episodic: Array | bool) -> Array:
    """Whether each observation, or the members that it is compared with, must be set aside."""
    # The raw mean and the calibrated forecast must both be far off, since either may be to blame.
    distance = np.fmin(np.abs(new.error), np.abs(new.residual))
    limit = control.threshold * new.scale
    far = distance > limit * caution(new.n_cases)
    if np.any(episodic):
        # Only an observation beyond the record can confirm members that are far beyond it.
        beyond = (new.y > new.ceiling) | (new.odd_members & (new.y <= new.record))
        far &= beyond | np.logical_not(episodic)
    return far | (new.coded & (distance > limit))


class Context(NamedTuple):
    """What tells a change point from a fault: the members, the bias and the last observation."""

    mean: Array
    spread: Array
    bias: Array
    observation: Array


class Verdict(NamedTuple):
    """Masks (d,) of outliers and change points, and of those that end a fault or a scale."""

    outlier: Array
    changed: Array
    repaired: Array
    rescaled: Array


@dataclass
class Monitor:
    """What the checks remember of d margins."""

    #: The number of outliers in a row that agree, and the error of the last.
    streak: Array
    streak_error: Array
    #: The value that a sensor repeats, how often, and the squared errors beyond the usual since.
    repeated: Array
    repeats: Array
    excess: Array

    @classmethod
    def blank(cls, d: int) -> "Monitor":
        return cls(*np.zeros((5, d)))

    def check(
        self, new: Innovations, context: Context, control: QualityControl, variable: Variable
    ) -> Verdict:
        """Judge the observations, and remember what the next ones are compared with."""
        known, outlier = ~np.isnan(new.error), outliers(new, control, variable.episodic)
        change = new.y - self.repeated
        change = around(change, 0, variable.period) if variable.period else change
        repeating = np.abs(change) < _FLICKER * new.scale
        stuck = repaired = np.zeros_like(known)
        if not variable.episodic:
            stuck = self._stuck(new, known, repeating, control)
            # Members that stay odd are a change point also where nothing is observed.
            outlier |= new.odd_members & ~known
            # A fault from the first day on looks like a bias, and shows once that has vanished.
            raw_error = np.fmax(np.abs(new.y - context.mean), context.spread)
            repaired = (control.threshold * raw_error < np.abs(context.bias)) & known
            repaired &= (np.abs(context.bias) > 2 * new.scale) | (self.streak > 0)
        odd = outlier | repaired
        changed = rescaled = np.zeros_like(known)
        if odd.any() or self.streak.any():
            agrees = ~(np.abs(new.error - self.streak_error) > control.threshold * new.scale)
            # A value that is a code, or repeats the last, says nothing of the weather.
            informative = ~(new.coded | stuck | (repeating & outlier & (self.streak > 0)))
            # If the members stay odd and the errors disagree, then the scale itself has changed.
            rescaled = new.odd_members & ~agrees & (self.streak > 0)
            evidence = np.where(outlier & ~rescaled, informative | new.odd_members, 1 / 2)
            streak = np.where(odd, self.streak * (agrees | rescaled) + evidence, 0)
            changed = odd & (streak >= _runs_needed(new, context, control))
            if variable.episodic:  # The members of an amount change only by a factor.
                changed &= ~new.odd_members
            self.streak = np.where(known | odd, streak * ~changed, self.streak)
            self.streak_error = np.where(known | odd, new.error, self.streak_error)
        return Verdict(
            (outlier | stuck) & ~changed, changed, changed & repaired, changed & rescaled
        )

    def _stuck(
        self, new: Innovations, known: Array, repeating: Array, control: QualityControl
    ) -> Array:
        """The margins whose value has stayed the same while their forecasts went elsewhere."""
        standardised = new.error / (new.scale * caution(new.n_cases))
        excess = np.minimum(standardised**2, control.threshold) - 1
        self.repeated = np.where(known & ~repeating, new.y, self.repeated)
        self.repeats = np.where(known, self.repeats * repeating + 1, self.repeats)
        self.excess = np.where(known, np.where(repeating, self.excess, 0) + excess, self.excess)
        if control.stuck_after is None:
            return np.zeros_like(known)
        stuck = (self.repeats >= control.stuck_after) & (self.excess > 2 * control.threshold)
        # A forecast that passes by the value does not free a sensor once it is stuck.
        self.excess[stuck] = np.inf
        return stuck & known


def _runs_needed(new: Innovations, context: Context, control: QualityControl) -> Array:
    """A fault is the likelier, the further it is from both the members and the last observation.

    Members that have left their own past are evidence enough.
    """
    nearest = np.fmin(np.abs(new.y - context.mean), np.abs(new.y - context.observation)) / new.scale
    needed = np.fmin(np.nan_to_num(2 * nearest / control.threshold), new.n_cases + 1)
    return np.where(new.odd_members, 0, needed).clip(2, control.persistence)
