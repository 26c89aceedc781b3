"""What an EMOS regression learns."""

from dataclasses import dataclass, field

import numpy as np

from ..._utils import Array


@dataclass(frozen=True, eq=False)
class EMOSFit:
    """The results of many regressions, on the model's scale. The trailing axes are the problems."""

    #: (1 + p, ...) The intercept and slopes of μ.
    location: Array
    #: (2 + q, ...) The intercept of σ² or log σ, the slope of the spread, and further slopes.
    scale: Array
    #: (r, ...) The values of the family's further parameters.
    further: Array
    #: The mean of the ensemble's spread in training.
    mean_spread: Array
    #: The error scale: the root mean square of the least-squares residuals, by which the problem
    #: was standardised. Model files store it under this name; read it as ``error_scale``.
    unit: Array
    #: The largest observation in training.
    record: Array
    #: The largest σ in training with the log link; 0 with the variance link.
    widest: Array
    #: (p, ...) and (p, p, ...) The ``Ellipsoid`` in which the slopes of μ are trusted.
    centre: Array = field(default_factory=lambda: np.empty(0))
    shape: Array = field(default_factory=lambda: np.empty(0))
    #: (2, 1 + q, ...) The lowest and highest value of each predictor of σ at which its slope is
    #: trusted.
    scale_range: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if np.shape(self.centre) == (0,):  # The limits were not given, and NaN means none.
            p, k = len(self.location) - 1, len(self.scale) - 1
            for name, rows in ("centre", (p,)), ("shape", (p, p)), ("scale_range", (2, k)):
                object.__setattr__(self, name, np.full((*rows, *self.unit.shape), np.nan))

    @property
    def error_scale(self) -> Array:
        return self.unit
