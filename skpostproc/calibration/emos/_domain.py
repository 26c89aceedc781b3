"""What a training set can tell: slopes need enough cases, and hold only near those cases."""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array, note

#: With fewer observations, a full fit is no better than the raw ensemble, whose slopes are kept.
SHORT = 7
#: There the ensemble's own variance weighs as much as this many observed errors.
_PRIOR_ERRORS = 2
#: A regression is trusted while the standard error of its mean is below this many residual spreads,
_LARGEST_ERROR = 2
#: and always as far as with this many cases, since weather leaves the range of a short window.
_LEAST_COUNT = 50


def radius(count: Array) -> Array:
    """How many standard deviations from the centre a fit on ``count`` cases is trusted.

    No training case lies further out than the root of their number, so all are well inside.
    """
    return _LARGEST_ERROR * np.sqrt(np.maximum(count, _LEAST_COUNT))


def distrust(square: Array) -> Array:
    """The share of a step from the centre that is left to the raw slopes.

    ``square`` is the squared length of the step, in radii. The share is 0 within the radius and
    tends to 1, because a slope's error grows with the step.
    """
    return 1 - 1 / np.fmax(square, 1)


def short_variance(mean_square: Array, count: Array) -> tuple[Array, Array]:
    """The c and d of a new error's variance, c + d·variance, from few residuals about their bias.

    It is the posterior predictive variance, under a prior centred on the ensemble's variance.
    """
    share = (1 + 1 / count) / (count + _PRIOR_ERRORS - 3)
    return share * count * mean_square, share * _PRIOR_ERRORS


def note_short(short: Array) -> None:
    note("short-training", short.sum(), least=SHORT)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The trusted predictors: those x with (x - centre)' shape (x - centre) of at most 1."""

    #: (p, ...)
    centre: Array
    #: (p, p, ...)
    shape: Array

    def overshoot(self, predictors: Array) -> list[Array] | None:
        """The untrusted part of each of the p predictors; None if all are inside."""
        offsets = [x - centre for x, centre in zip(predictors, self.centre, strict=True)]
        square = sum(
            self.shape[i, j] * left * right
            for i, left in enumerate(offsets)
            for j, right in enumerate(offsets)
        )
        if not np.any(square > 1):
            return None
        return [offset * distrust(np.asarray(square)) for offset in offsets]
