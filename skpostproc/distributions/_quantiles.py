"""Distributions known by some of their quantiles."""

from dataclasses import dataclass
from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._utils import Array, note
from ._distribution import Distribution, Index
from ._normal import normal_density

#: A normal score beyond which no probability is left in double precision.
_MAX_SCORE = 40.0


@dataclass(frozen=True, eq=False)
class Quantiles(Distribution, tag="quantiles"):
    """Quantiles joined by straight lines in the normal score ``ndtri(level)``.

    The outer lines run on, so the tails are normal, and a normal distribution is recovered
    exactly. Equal quantiles form a point mass, as does whatever is clipped to a bound.

    Parameters
    ----------
    values : ndarray of shape (*shape, k)
        Sorted along the last axis, with k >= 2; all NaN for a missing distribution.
    levels : ndarray of shape (k,)
        Rising, and strictly between 0 and 1.
    lower, upper : float or ndarray of shape ``shape``, default=-inf, inf
    """

    values: Array
    levels: Array
    lower: Array | float = -np.inf
    upper: Array | float = np.inf

    @classmethod
    def from_values(
        cls,
        values: ArrayLike,
        levels: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
    ) -> "Quantiles":
        """Check a user's quantiles, sort those that cross, and fill gaps from the others.

        Parameters
        ----------
        values : array-like of shape (*shape, k)
            A distribution with fewer than two that are not NaN is missing.
        levels : array-like of shape (k,)
            In any order.
        lower, upper : array-like that broadcasts to ``shape``, optional

        Returns
        -------
        Quantiles
        """
        values, levels = np.asarray(values, dtype=float), np.asarray(levels, dtype=float)
        _check(values, levels)
        low = _bound("lower", -np.inf if lower is None else lower, values.shape[:-1])
        high = _bound("upper", np.inf if upper is None else upper, values.shape[:-1])
        if not np.all(low < high):
            raise ValueError("lower must be below upper, and neither may be NaN.")
        order = np.argsort(levels)
        values, levels = values[..., order], levels[order]
        note("crossing-quantiles", (values < np.fmax.accumulate(values, axis=-1)).any(-1).sum())
        known = ~np.isnan(values)
        values.sort()
        gaps = ~known.all(-1)
        values[gaps] = _fill(values[gaps], known[gaps], ndtri(levels))
        return cls(values, levels, low, high)

    def __getitem__(self, index: Index) -> "Quantiles":
        index = index if isinstance(index, tuple) else (index,)
        lower, upper = (
            np.asarray(bound)[index] if np.ndim(bound) else bound
            for bound in (self.lower, self.upper)
        )
        return Quantiles(self.values[(*index, slice(None))], self.levels, lower, upper)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[:-1]

    def missing(self) -> Array:
        return np.isnan(self.values[..., 0])

    @property
    def _bounds(self) -> tuple[Array, Array]:
        """The bounds, each of shape (*shape, 1)."""
        lower, upper = (np.broadcast_to(bound, self.shape) for bound in (self.lower, self.upper))
        return lower[..., None], upper[..., None]

    def _line(self, n_below: Array) -> tuple[Array, Array, Array]:
        """The line that holds after the first ``n_below`` (..., k) of the given quantiles.

        It returns a point on the line, as a normal score and a quantile, and the line's slope.
        """
        scores, k = ndtri(self.levels), len(self.levels)
        knot = np.broadcast_to(np.maximum(n_below - 1, 0), (*self.shape, n_below.shape[-1]))
        left = np.minimum(knot, k - 2)
        value, low, high = (np.take_along_axis(self.values, i, -1) for i in (knot, left, left + 1))
        return scores[knot], value, (high - low) / np.diff(scores)[left]

    def ppf(self, q: Array) -> Array:
        q = np.atleast_1d(q)
        score, value, slope = self._line(np.searchsorted(self.levels, q, side="right"))
        distance = ndtri(q) - score
        # If the outermost quantiles are equal, the levels 0 and 1 give that value, and not 0 × ∞.
        distance[(slope == 0) & np.isinf(distance)] = 0
        return np.clip(value + slope * distance, *self._bounds)

    def _score(self, x: Array, inclusive: bool) -> Array:
        """The normal score of the probability below ``x``, or up to and including it."""
        x, reaches = np.atleast_1d(x), np.greater_equal if inclusive else np.greater
        n_below = np.zeros(np.broadcast_shapes(x.shape, (*self.shape, 1)), dtype=int)
        # The quantiles are compared one at a time, which avoids an array of all pairs.
        for i in range(len(self.levels)):
            n_below += reaches(x, self.values[..., i, None])
        score, value, slope = self._line(n_below)
        with np.errstate(divide="ignore", invalid="ignore"):
            score = score + (x - value) / slope
        lower, upper = self._bounds
        # A flat outer line is a point mass, beyond which there is no probability. Nor is there any
        # beyond a bound.
        score[((slope == 0) & (n_below > 0)) | reaches(x, upper)] = np.inf
        score[((slope == 0) & (n_below == 0) & ~reaches(x, upper)) | ~reaches(x, lower)] = -np.inf
        return np.where(np.isnan(x) | np.isnan(value), np.nan, score)

    def cdf(self, x: Array) -> Array:
        return ndtr(self._score(x, inclusive=True))

    def cdf_left(self, x: Array) -> Array:
        return ndtr(self._score(x, inclusive=False))

    def point_masses(self) -> Array:
        lower, upper = self._bounds
        ties = np.where(np.diff(self.values) == 0, self.values[..., 1:], np.nan)
        masses = np.concatenate([lower, np.clip(ties, lower, upper), upper], axis=-1)
        return np.where(np.isfinite(masses), masses, np.nan)

    def _segments(self, origin: Array) -> tuple[Array, Array, Array]:
        """The quantile function less ``origin``, as k + 1 lines in the normal score.

        It returns their k + 2 edges, their intercepts and their slopes. The first and the last
        line are the point masses on the bounds.
        """
        (lower, upper), scores = self._bounds, ndtri(self.levels)
        start, stop = self._score(lower, inclusive=True), self._score(upper, inclusive=False)
        inner = np.clip(np.r_[-np.inf, scores[1:-1], np.inf], start, stop).clip(
            -_MAX_SCORE, _MAX_SCORE
        )
        slopes, zero = np.diff(self.values) / np.diff(scores), np.zeros(lower.shape)
        intercepts = self.values[..., :-1] - origin[..., None] - slopes * scores[:-1]
        low, high = (np.where(np.isinf(b), 0, b - origin[..., None]) for b in (lower, upper))
        return (
            np.concatenate([zero - _MAX_SCORE, inner, zero + _MAX_SCORE], axis=-1),
            np.concatenate([low, intercepts, high], axis=-1),
            np.concatenate([zero, slopes, zero], axis=-1),
        )

    def moments(self) -> tuple[Array, Array]:
        # The sums are taken around the median, so that a large offset costs no digits.
        middle = self.ppf(np.array([0.5]))[..., 0]
        edges, intercept, slope = self._segments(middle)
        # The integrals of φ(z), z φ(z) and z² φ(z) over each line, where φ is the normal density.
        density = normal_density(edges)
        mass, first = np.diff(ndtr(edges)), -np.diff(density)
        second = mass - np.diff(edges * density)
        mean = (intercept * mass + slope * first).sum(-1)
        intercept = intercept - mean[..., None]
        variance = (intercept**2 * mass + 2 * intercept * slope * first + slope**2 * second).sum(-1)
        return middle + mean, np.sqrt(np.maximum(variance, 0))

    def crps(self, y: Array) -> Array:
        # The CRPS is twice the integral of the quantile score (1{Q > y} - Φ(z)) (Q - y) φ(z) over
        # the normal score z. On each line, Q - y is intercept + slope z. ``constant`` and
        # ``linear`` are the antiderivatives that multiply the intercept and the slope.
        y = np.broadcast_to(y, self.shape)
        edges, intercept, slope = self._segments(y)
        above = np.maximum(
            edges, self._score(y[..., None], inclusive=True).clip(-_MAX_SCORE, _MAX_SCORE)
        )
        level = ndtr(edges)
        constant = ndtr(above) - level**2 / 2
        linear = (
            normal_density(edges) * level
            - ndtr(sqrt(2) * edges) / (2 * sqrt(pi))
            - normal_density(above)
        )
        score = 2 * (intercept * np.diff(constant) + slope * np.diff(linear)).sum(-1)
        return np.maximum(score, 0)


def _check(values: Array, levels: Array) -> None:
    if levels.ndim != 1 or len(levels) < 2:
        raise ValueError(f"levels must be a list of at least 2 numbers; got shape {levels.shape}.")
    if not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            "Quantile levels must lie strictly between 0 and 1. Divide percentages by 100, and "
            "give the ends of the range as lower and upper."
        )
    if len(np.unique(ndtri(levels))) < len(levels):
        raise ValueError("A quantile level occurs twice. Give each level once.")
    if values.shape[-1:] != levels.shape:
        raise ValueError(
            f"The quantiles have shape {values.shape}, but need one value for each of the "
            f"{len(levels)} levels on their last axis."
        )
    if infinite := np.isinf(values).sum():
        raise ValueError(f"{infinite} of the quantiles are infinite. Use NaN for a missing one.")


def _bound(name: str, bound: ArrayLike, shape: tuple[int, ...]) -> Array | float:
    array = np.array(bound, dtype=float)
    try:
        return np.broadcast_to(array, shape) if array.ndim else float(array)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but must be a number or broadcast to {shape}."
        ) from None


def _fill(ordered: Array, known: Array, scores: Array) -> Array:
    """All quantiles (n, k), with the missing ones read off the lines through the known ones.

    ``known`` (n, k) marks the levels that have a quantile. Each row of ``ordered`` (n, k) has those
    quantiles sorted at its front, and then NaN. ``scores`` (k,) are the levels' normal scores.
    """

    def take(array: Array, index: Array) -> Array:
        return np.take_along_axis(array, index, -1)

    own_scores, count = scores[np.argsort(~known, stable=True)], known.sum(-1, keepdims=True)
    knot = np.maximum(known.cumsum(-1) - 1, 0)
    left = np.minimum(knot, np.maximum(count - 2, 0))
    # With fewer than two known quantiles the slope is NaN, and so is the whole row.
    slope = take(np.diff(ordered) / np.diff(own_scores), left)
    return take(ordered, knot) + slope * (scores - take(own_scores, knot))
