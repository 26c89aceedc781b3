"""What an EMOS regression learns."""

from dataclasses import dataclass

from ..._utils import Array


@dataclass(frozen=True, eq=False)
class Fit:
    """Fitted regressions in the data's units. The trailing axes are the problems."""

    #: (1 + p, ...) The intercept and slopes of μ.
    location: Array
    #: (2 + q, ...) The intercept of σ² or log σ, the slope of the spread, and further slopes.
    scale: Array
    #: (r, ...) The values of the family's further parameters.
    further: Array
    #: The mean spread in training.
    mean_spread: Array
    #: The spread of the least-squares residuals, by which the problem was scaled.
    unit: Array
    #: The largest observation in training.
    record: Array
    #: The largest σ in training with the log link; 0 with the variance link.
    widest: Array
