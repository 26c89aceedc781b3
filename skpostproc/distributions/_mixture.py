"""Mixtures of normal or of gamma distributions, censored at their bounds."""

from abc import abstractmethod
from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import erf, gammainc, gammaincinv, gammaln, ndtr, ndtri, poch, xlogy

from .._utils import Array, blocks
from ._distribution import Distribution
from ._normal import normal_density
from ._quadrature import inside_unit

#: The search for a quantile stops when its step is below this share of the mixture's standard
#: deviation. It must also be below this share of the distance from the lower end, since a skewed
#: gamma distribution has many quantiles very close to that end.
_TOLERANCE = 1e-10
#: Newton's method takes about five steps. This limit is enough for bisection alone.
_MOST_STEPS = 60
#: A normal component has no probability left beyond this many standard deviations from its mean.
_NORMAL_RANGE = 9.0
#: If the bounds cut off less probability than this, the closed forms without bounds are used.
_NEGLIGIBLE = 1e-12
#: Where there is no closed form, the cdf is integrated by Gauss-Legendre quadrature on panels. Each
#: component proposes edges at _EDGE_SCORES standard deviations from its mean, and _N_EDGES of the
#: sorted proposals are taken at even steps. So the panels are narrow where the cdf is steep.
_EDGE_SCORES, _N_EDGES = np.array([-3.0, -1.0, 1.0, 3.0, 6.0]), 10
_NODES, _WEIGHTS = leggauss(10)


@dataclass(frozen=True, eq=False)
class Mixture(Distribution):
    """A weighted sum of components, which describe the variable raised to ``power``.

    Parameters
    ----------
    weights, mean, std : ndarray of shape (*shape, m)
        One value for each of the m components. The weights sum to 1, and are NaN for a missing
        distribution. The means and standard deviations are always finite.
    dry : ndarray of shape ``shape``
        The probability of a point mass on ``lower``; the components share the rest.
    lower, upper : ndarray of shape ``shape``
        What lies beyond a bound is moved onto it.
    power : float, default=1.0
    """

    weights: Array
    mean: Array
    std: Array
    dry: Array
    lower: Array
    upper: Array
    power: float = 1.0

    @staticmethod
    @abstractmethod
    def _cdf(z: Array, mean: Array, std: Array) -> Array:
        """A component's distribution function."""

    @staticmethod
    @abstractmethod
    def _pdf(z: Array, mean: Array, std: Array) -> Array:
        """A component's density."""

    @staticmethod
    @abstractmethod
    def _ppf(q: Array, mean: Array, std: Array) -> Array:
        """A component's quantile function."""

    @abstractmethod
    def _effective_support(self) -> tuple[Array, Array]:
        """The two ends, each of ``shape``, outside which the components have no probability."""

    @abstractmethod
    def _uncensored_moments(self) -> tuple[Array, Array]:
        """The variable's mean and standard deviation if the bounds cut nothing off."""

    def missing(self) -> Array:
        return np.isnan(self.weights[..., 0])

    def point_masses(self) -> Array:
        bounds = np.stack([self.lower, self.upper], axis=-1)
        return np.where(np.isfinite(bounds), bounds, np.nan)

    def cdf(self, x: Array) -> Array:
        x = np.atleast_1d(x)
        level = self._uncensored_cdf(self._to_power(x))
        level = np.where(x < self.lower[..., None], 0, level)
        level = np.where(x >= self.upper[..., None], 1, level)
        return np.where(self.missing()[..., None], np.nan, level)

    def ppf(self, q: Array) -> Array:
        dry = self.dry[..., None]
        with np.errstate(divide="ignore", invalid="ignore"):
            level = np.where(q <= dry, 0, (q - dry) / (1 - dry))
        level = np.where(self.missing()[..., None], np.nan, level)
        z = np.select([level <= 0, level >= 1], [-np.inf, np.inf], np.nan)
        sought = np.nonzero((level > 0) & (level < 1))
        for part in blocks(len(sought[0]), self.weights.shape[-1]):
            at = tuple(index[part] for index in sought)
            z[at] = self[at[:-1] or None]._invert(level[at])
        x = z if self.power == 1 else np.maximum(z, 0) ** (1 / self.power)
        return x.clip(self.lower[..., None], self.upper[..., None])

    def moments(self) -> tuple[Array, Array]:
        mean, std = map(np.array, self._uncensored_moments())
        if (cut := self._is_cut()).any():
            mean[cut], std[cut] = self[cut]._integrate_moments(mean[cut])
        return mean, std

    def crps(self, y: Array) -> Array:
        y = np.broadcast_to(y, self.shape)
        inside = y.clip(self.lower, self.upper)
        x, widths, level = self._panels(inside)
        return np.abs(y - inside) + (widths * (level - (x > inside[..., None])) ** 2).sum(-1)

    def _to_power(self, x: Array) -> Array:
        return x if self.power == 1 else np.maximum(x, 0) ** self.power

    def _uncensored_cdf(self, z: Array) -> Array:
        # The components are added one at a time, which avoids an array (*shape, k, m).
        each = (np.moveaxis(a, -1, 0)[..., None] for a in (self.weights, self.mean, self.std))
        level = sum(w * self._cdf(z, mean, std) for w, mean, std in zip(*each, strict=True))
        return np.minimum(self.dry[..., None] + (1 - self.dry[..., None]) * level, 1)

    def _is_cut(self) -> Array:
        """Whether the bounds cut anything off the components."""
        bounds = self._to_power(np.stack([self.lower, self.upper], axis=-1))
        below, within = np.moveaxis(self._uncensored_cdf(bounds), -1, 0)
        return np.asarray(below - self.dry + 1 - within > _NEGLIGIBLE)

    def _pooled_moments(self) -> tuple[Array, Array]:
        """The mean and standard deviation of the components together."""
        mean = (self.weights * self.mean).sum(-1)
        squares = self.std**2 + (self.mean - mean[..., None]) ** 2
        return mean, np.sqrt((self.weights * squares).sum(-1))

    def _invert(self, level: Array) -> Array:
        """The quantile at one ``level`` (r,) of each of r mixtures, without ``dry`` or bounds.

        This is Newton's method, safeguarded by bisection: a bracket around the root shrinks at each
        step, and a Newton step that is not safe is replaced by the bracket's midpoint.
        """
        centre, spread = self._pooled_moments()
        low, high, z = np.broadcast_arrays(
            *self._effective_support(), self._ppf(level, centre, spread)
        )
        rows, result = np.arange(len(level)), z.clip(low, high)
        parts = np.broadcast_arrays(self.weights, self.mean, self.std, level[:, None])[:3]
        spread, end = np.broadcast_to(spread, level.shape), low
        for _ in range(_MOST_STEPS):
            z, (weights, mean, std) = result[rows], (part[rows] for part in parts)
            # A step that overflows falls outside the bracket, and is replaced below.
            with np.errstate(all="ignore"):
                reached = (weights * self._cdf(z[:, None], mean, std)).sum(-1)
                density = (weights * self._pdf(z[:, None], mean, std)).sum(-1)
                # The step is taken on the normal score of the cdf, which is nearly linear in z even
                # in the tails.
                score = ndtri(inside_unit(reached))
                trial = z + (ndtri(level[rows]) - score) * normal_density(score) / density
            short = reached < level[rows]
            low, high = np.where(short, z, low), np.where(short, high, z)
            # A step may cover at most half the bracket, or the iteration could oscillate.
            safe = (trial >= low) & (trial <= high) & (np.abs(trial - z) <= (high - low) / 2)
            result[rows] = np.where(safe & (density < np.inf), trial, (low + high) / 2)
            moving = np.abs(result[rows] - z) > _TOLERANCE * np.minimum(spread[rows], z - end[rows])
            rows, low, high = rows[moving], low[moving], high[moving]
            if not rows.size:
                break
        return result

    def _panels(self, kink: Array) -> tuple[Array, Array, Array]:
        """The nodes, the quadrature weights and the cdf at the nodes, each (*shape, k).

        They integrate over the variable in the data's units. ``kink``, of ``shape``, is a value at
        which the integrand is not smooth, and so becomes an edge between two panels.
        """
        # A component without weight proposes the same edges as the heaviest one.
        present = self.weights > 0
        heaviest = self.weights.argmax(-1)[..., None]
        mean, std = (
            np.where(present, part, np.take_along_axis(part, heaviest, -1))
            for part in (self.mean, self.std)
        )
        candidates = np.concatenate(
            [mean + edge_score * std for edge_score in _EDGE_SCORES], axis=-1
        )
        candidates = np.sort(candidates)[
            ..., np.linspace(0, candidates.shape[-1] - 1, _N_EDGES).astype(int)
        ]
        low, high = self._effective_support()
        edges = np.concatenate(
            [candidates, np.stack([low, high, self._to_power(kink)], -1)], axis=-1
        )
        edges = np.sort(edges).clip(
            *(self._to_power(b)[..., None] for b in (self.lower, self.upper))
        )
        half, shape = np.diff(edges)[..., None] / 2, (*self.shape, (_N_EDGES + 2) * len(_NODES))
        z = (edges[..., :-1, None] + half * (1 + _NODES)).reshape(shape)
        # The panels lie on the scale of z = x ** power, so the weights include dx / dz.
        root = 1 / self.power
        widths = (half * _WEIGHTS).reshape(shape) * root * z ** (root - 1)
        return z**root, widths, self._uncensored_cdf(z)

    def _integrate_moments(self, guess: Array) -> tuple[Array, Array]:
        """The mean and standard deviation, by integrating the cdf around a guessed mean."""
        origin = guess.clip(self.lower, self.upper)
        x, widths, level = self._panels(origin)
        beyond = widths * ((x > origin[..., None]) - level)
        shift, square = beyond.sum(-1), 2 * (beyond * (x - origin[..., None])).sum(-1)
        mean = (origin + shift).clip(self.lower, self.upper)
        return mean, np.sqrt(np.maximum(square - shift**2, 0))


class NormalMixture(Mixture, tag="normal mixture"):
    """Normal components, for a variable without a power or a dry share."""

    @staticmethod
    def _cdf(z: Array, mean: Array, std: Array) -> Array:
        return ndtr((z - mean) / std)

    @staticmethod
    def _pdf(z: Array, mean: Array, std: Array) -> Array:
        return normal_density((z - mean) / std) / std

    @staticmethod
    def _ppf(q: Array, mean: Array, std: Array) -> Array:
        return mean + std * ndtri(q)

    def _effective_support(self) -> tuple[Array, Array]:
        return (self.mean - _NORMAL_RANGE * self.std).min(-1), (
            self.mean + _NORMAL_RANGE * self.std
        ).max(-1)

    def _uncensored_moments(self) -> tuple[Array, Array]:
        return self._pooled_moments()

    def crps(self, y: Array) -> Array:
        # The CRPS is E|X - y| - E|X - X'| / 2. For each component, and for each pair of components,
        # the difference is normal (Grimit et al. 2006).
        y = np.broadcast_to(y, self.shape)
        score = np.array(
            (self.weights * _folded_normal_mean(self.mean - y[..., None], self.std)).sum(-1)
        )
        for k in range(self.weights.shape[-1]):
            mean, std = self.mean[..., k, None], self.std[..., k, None]
            distance = _folded_normal_mean(self.mean - mean, np.hypot(self.std, std))
            score -= self.weights[..., k] * (self.weights * distance).sum(-1) / 2
        if (cut := self._is_cut()).any():
            score[cut] = Mixture.crps(self[cut], y[cut])
        return score


class GammaMixture(Mixture, tag="gamma mixture"):
    """Gamma components, for a variable whose ``lower`` is not negative."""

    @staticmethod
    def _cdf(z: Array, mean: Array, std: Array) -> Array:
        return gammainc((mean / std) ** 2, np.maximum(z, 0) * mean / std**2)

    @staticmethod
    def _pdf(z: Array, mean: Array, std: Array) -> Array:
        shape, rate = (mean / std) ** 2, mean / std**2
        return rate * np.exp(xlogy(shape - 1, rate * z) - rate * z - gammaln(shape))

    @staticmethod
    def _ppf(q: Array, mean: Array, std: Array) -> Array:
        return gammaincinv((mean / std) ** 2, q) * std**2 / mean

    def _effective_support(self) -> tuple[Array, Array]:
        # By a Chernoff bound, the gamma's upper tail is no heavier than that of a normal plus an
        # exponential variable.
        high = self.mean + _NORMAL_RANGE * self.std + _NORMAL_RANGE**2 / 2 * self.std**2 / self.mean
        return np.zeros(self.shape), np.where(self.weights > 0, high, 0).max(-1)

    def _uncensored_moments(self) -> tuple[Array, Array]:
        shape, scale = (self.mean / self.std) ** 2, self.std**2 / self.mean
        mean, square = (
            (1 - self.dry) * (self.weights * poch(shape, order) * scale**order).sum(-1)
            + self.dry * self.lower ** (order * self.power)
            for order in (1 / self.power, 2 / self.power)
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 0))


def _folded_normal_mean(mean: Array, std: Array) -> Array:
    """The mean absolute value of a normal variable."""
    return mean * erf(mean / (sqrt(2) * std)) + 2 * std * normal_density(mean / std)
