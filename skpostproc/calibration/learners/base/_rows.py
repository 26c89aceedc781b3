"""What a learner sees of each forecast, and the folds in which cases are held out."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array

#: The most consecutive cases in one held-out block. A block outlasts a spell of weather, so the
#: neighbouring training cases say little about it, yet each fold still sees every season.
_BLOCK = 15


class Rows(NamedTuple):
    """Forecasts as a learner's samples, on the model's scale.

    All fields have the same shape, which may be any, except that ``features`` has a further axis.
    """

    features: Array
    #: The first guess at μ and at σ, which the learner corrects.
    centre: Array
    scale: Array
    #: The error scale, in which corrections and scores are measured. Model files store it under
    #: this name; read it as ``error_scale``.
    unit: Array
    #: The upper bound, or infinity.
    upper: Array
    #: The number of the station, or -1 for one that training did not have.
    place: Array
    #: The issue time in seconds.
    time: Array
    #: The observation, or NaN, and its weight in training.
    y: Array
    weight: Array

    @property
    def error_scale(self) -> Array:
        return self.unit

    def take(self, index: object) -> "Rows":
        """Apply a NumPy index to the leading axes of every field."""
        return Rows(*(field[index] for field in self))  # type: ignore[call-overload]

    @property
    def usable(self) -> Array:
        """Whether each row can be learnt from: it has an observation, members and a weight."""
        return ~np.isnan(self.y + self.centre) & (self.weight > 0)


def folds(time: Array, n_folds: int) -> Array:
    """The fold of each issue time. Blocks of consecutive cases go to the folds in turn."""
    times, case = np.unique(time, return_inverse=True)
    block = np.clip(len(times) // n_folds, 1, _BLOCK)
    return case.reshape(time.shape) // block % n_folds


def cycle(name: str, time: Array, period: float) -> dict[str, Array]:
    """Two features: the cosine and the sine of the phase of ``time`` within ``period``.

    They are rounded, so that a phase that is always the same does not seem to vary.
    """
    angle = 2 * np.pi * (time % period) / period
    return {f"{name} cosine": np.cos(angle).round(9), f"{name} sine": np.sin(angle).round(9)}
