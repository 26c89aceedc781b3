"""The limits of a small training set: when slopes are fitted, and how far they are trusted.

Slopes need enough cases, and they hold only near those cases. Further out, a forecast follows the
*raw slopes*, which are those that reproduce the raw ensemble.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils import Array, note

#: With fewer observations than this, a full fit is no better than the raw ensemble. Such a *short*
#: fit keeps the raw slopes, and corrects only the bias and the spread.
MIN_FOR_SLOPES = 7
#: In the variance of a short fit, the ensemble's variance weighs as much as this many residuals.
_PRIOR_ERRORS = 2
#: A regression is trusted as long as the standard error of its μ is below this many standard
#: deviations of the residuals.
_LARGEST_ERROR = 2
#: Every fit is trusted at least as far as a fit on this many cases, because ordinary weather leaves
#: the range of a short window.
_LEAST_COUNT = 50


def trusted_radius(count: Array) -> Array:
    """How many standard deviations from its mean a predictor may lie, after ``count`` cases.

    No training case can lie further out than the square root of ``count``, so all are well inside.
    """
    return _LARGEST_ERROR * np.sqrt(np.maximum(count, _LEAST_COUNT))


def untrusted_share(squared_distance: Array) -> Array:
    """The share of the predictors' departure from their mean to which the raw slopes apply.

    ``squared_distance`` is the squared length of that departure, in trusted radii. The share is 0
    within the radius. Beyond it, the share tends to 1, because the error that a wrong slope causes
    grows with the distance.
    """
    return 1 - 1 / np.fmax(squared_distance, 1)


def short_variance(mean_square: Array, count: Array) -> tuple[Array, Array]:
    """The c and d in σ² = c + d·variance of the ensemble, for a short fit.

    ``mean_square`` is that of the ``count`` residuals that are left after removing the bias. The
    result is the posterior predictive variance, under a prior centred on the ensemble's variance.
    """
    share = (1 + 1 / count) / (count + _PRIOR_ERRORS - 3)
    return share * count * mean_square, share * _PRIOR_ERRORS


def note_short(short: Array) -> None:
    """Report the problems in the mask ``short``, which had too few observations for slopes."""
    note("short-training", short.sum(), least=MIN_FOR_SLOPES)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The trusted predictors: those x with (x - centre)' shape (x - centre) of at most 1."""

    #: (p, ...) The mean of the predictors in training.
    centre: Array
    #: (p, p, ...) Their precision matrix, divided by the square of the trusted radius.
    shape: Array

    def overshoot(self, predictors: Array) -> list[Array] | None:
        """The part of each of the p predictors to which the raw slopes apply.

        It is None if all forecasts lie inside the ellipsoid.
        """
        offsets = [x - centre for x, centre in zip(predictors, self.centre, strict=True)]
        squared_distance = sum(
            self.shape[i, j] * left * right
            for i, left in enumerate(offsets)
            for j, right in enumerate(offsets)
        )
        if not np.any(squared_distance > 1):
            return None
        return [offset * untrusted_share(np.asarray(squared_distance)) for offset in offsets]
