"""What a learner sees of each forecast, and how its cases are held out."""

from typing import NamedTuple

import numpy as np

from ...._utils import Array

#: A block that is held out has at most so many cases. It outlasts a spell of weather, so that
#: its neighbours tell little of it, and is short enough for each fold to see every season.
_BLOCK = 15


class Rows(NamedTuple):
    """Forecasts of any shape, on the model's scale; ``features`` have a further axis.

    A learner corrects a first guess at μ and σ, the ``centre`` and ``scale``, in steps of a
    ``unit``. ``upper`` is a bound or infinity, and ``place`` numbers the stations, with -1 for an
    unknown one.
    """

    features: Array
    centre: Array
    scale: Array
    unit: Array
    upper: Array
    place: Array
    time: Array
    y: Array
    weight: Array

    def take(self, index: object) -> "Rows":
        return Rows(*(field[index] for field in self))  # type: ignore[call-overload]

    @property
    def usable(self) -> Array:
        """Whether each can be learnt from."""
        return ~np.isnan(self.y + self.centre) & (self.weight > 0)


def folds(time: Array, n_folds: int) -> Array:
    """The fold of each issue time: blocks of consecutive cases are dealt out in turn."""
    times, case = np.unique(time, return_inverse=True)
    block = np.clip(len(times) // n_folds, 1, _BLOCK)
    return case.reshape(time.shape) // block % n_folds


def cycle(name: str, time: Array, period: float) -> dict[str, Array]:
    """The phase of times in seconds. Rounding keeps a constant one from seeming to vary."""
    angle = 2 * np.pi * (time % period) / period
    return {f"{name} cosine": np.cos(angle).round(9), f"{name} sine": np.sin(angle).round(9)}
