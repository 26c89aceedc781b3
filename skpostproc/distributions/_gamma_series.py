"""The CRPS of a gamma distribution censored from below, with exact derivatives in its shape k.

SciPy's incomplete gamma function has no such derivatives, and differences take nine calls of it.
Here it is P(k, x) = E S, with E = xᵏ exp(-x) / Γ(k + 1) and S = Σₙ xⁿ / ((k + 1) ... (k + n)).
An array with a first axis of 3 is a function of k: its value and its first two derivatives.
"""

import numpy as np
from scipy.special import digamma, gammaln

from .._utils import Array, blocks
from ._derivatives import Derivatives

#: Beyond so many terms, differences of SciPy's function are faster.
MOST_TERMS = 120
#: Minus the log of the share of a sum that is lost in rounding.
_DIGITS = 37
#: So many terms are summed in a round, on the same views.
_ROUND = 4
#: From here on, five terms of the trigamma function's expansion give nine digits.
_EXPANDS_FROM = 6


def n_terms(k: Array, x: Array) -> Array:
    """How many terms give S in full precision. They fall like a Poisson tail, or geometrically."""
    poisson = np.maximum(x - k, 0) + 8.5 * np.sqrt(x) + 10
    geometric = _DIGITS / np.log(np.maximum((k + 1) / x, 1.001))
    return np.minimum(poisson, geometric)


def series(k: Array, x: Array) -> Array:
    """S (3, n). Each element has its own number of terms, whatever its batch."""
    rounds = np.ceil(n_terms(k, x) / _ROUND).astype(np.uint8)
    order = np.argsort(rounds, kind="stable")[::-1]
    k, x, rounds, sums = k[order], x[order], rounds[order], np.zeros((3, len(k)))
    for part in blocks(len(k), 1, scale=0.5):
        _horner(k[part], x[part], rounds[part], sums[:, part])
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return sums.take(places, 1)


def _horner(k: Array, x: Array, rounds: Array, sums: Array) -> None:
    """Fill ``sums``. The numbers of ``rounds`` fall, so that the elements at work are the first.

    Until the end the derivatives are multiplied by x and x², so that one ratio serves all three.
    """
    sums[0], scratch, one = 1, np.empty(len(k)), np.array(1.0)
    reached = np.bincount(rounds)[:0:-1].cumsum()
    numbers = np.arange(_ROUND * len(reached), 0.0, -1).reshape(-1, _ROUND)
    for own, size in zip(numbers, reached.tolist(), strict=True):
        (value, first, half_second), ratio = sums[:, :size], scratch[:size]
        own_k, own_x = k[:size], x[:size]
        for n in np.nditer(own):
            np.divide(own_x, np.add(own_k, n, out=ratio), out=ratio)
            value *= ratio
            first -= value
            first *= ratio
            half_second -= first
            half_second *= ratio
            value += one
    sums[1] /= x
    sums[2] /= x * x / 2


def _log_gamma(x: Array) -> Array:
    """Its second derivative is computed here, since SciPy's would take as long as all the rest."""
    u = 1 / (x + _EXPANDS_FROM)
    square = u * u
    trigamma = u + square * (1 / 2 + u * (1 / 6 - square * (1 / 30 - square / 42)))
    for step in range(_EXPANDS_FROM):
        trigamma += 1 / (x + step) ** 2
    return np.array([gammaln(x), digamma(x), trigamma])


def _exp(value: Array, first: Array, second: Array) -> Array:
    result = np.exp(value)
    return np.array([result, result * first, result * (first * first + second)])


def _product(a: Array, b: Array) -> Array:
    result = a * b[0]
    result[1] += a[0] * b[1]
    result[2] += 2 * a[1] * b[1] + a[0] * b[2]
    return result


def _times_shape(a: Array, k: Array) -> Array:
    result = a * k
    result[1] += a[0]
    result[2] += 2 * a[1]
    return result


def censored_crps(z: Array, b: Array, k: Array, scale: Array) -> Derivatives:
    """The CRPS with derivatives in location, scale and log shape; all arrays have one axis.

    The observation ``z`` and the bound ``b`` are positive, and in units of the ``scale``.
    """
    above, log_gamma = np.flatnonzero(z != b), _log_gamma(k + 1)
    sums = series(np.concatenate([k, 2 * k, k[above]]), np.concatenate([b, 2 * b, z[above]]))
    sum_b, doubled, sum_above = np.split(sums, [len(k), 2 * len(k)], axis=1)
    doubled *= [[1], [2], [4]]
    sum_z = sum_b.copy()
    sum_z[:, above] = sum_above

    def leading(x: Array) -> Array:
        log = np.log(x)
        return _exp(k * log - x - log_gamma[0], log - log_gamma[1], -log_gamma[2])

    # Without the bound: (z - k) (2P - 1) + 2kE - 1 / B(1/2, k).
    lead_z, lead_b = leading(z), leading(b)
    slope = 2 * _product(lead_z, sum_z)
    slope[0] -= 1
    ratio = _exp(*(_log_gamma(k + 0.5) - log_gamma)) / np.sqrt(np.pi)
    # The integral of P² up to the bound drops out: (b - k) P² + kE (2P - E S(2k, 2b)).
    cdf = _product(lead_b, sum_b)
    square = _product(cdf, cdf)
    rest = _product(lead_b, 2 * cdf - _product(lead_b, doubled))
    net = slope - square
    by_scale = _times_shape(2 * lead_z - ratio - rest - net, k)
    crps = z * slope - b * square + by_scale

    bend_z, bend_b = 2 * k * lead_z[0] / scale, 2 * k * lead_b[0] * cdf[0] / scale
    hessian = {
        (0, 0): bend_z / z - bend_b / b,
        (0, 1): bend_z - bend_b,
        (1, 1): bend_z * z - bend_b * b,
        (0, 2): -k * net[1],
        (1, 2): k * by_scale[1],
        (2, 2): scale * k * (crps[1] + k * crps[2]),
    }
    return Derivatives(scale * crps[0], [-net[0], by_scale[0], scale * k * crps[1]], hessian)
