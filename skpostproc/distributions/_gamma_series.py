"""The CRPS of a gamma distribution censored from below, with exact derivatives in its shape k.

SciPy's incomplete gamma function has no derivatives in k, and finite differences take nine calls of
it. So the regularised incomplete gamma function is computed here from its power series:

    P(k, x) = E S,   E = xᵏ exp(-x) / Γ(k + 1),   S = Σₙ xⁿ / ((k + 1) ... (k + n))

An array of shape (3, n) stands for a function of k at n points: its value, its first derivative and
its second derivative. The small helpers apply the chain rule and the product rule to such arrays,
as in forward-mode automatic differentiation.
"""

import numpy as np
from scipy.special import digamma, gammaln

from .._utils import Array, blocks
from ._derivatives import Derivatives

#: If the series needs more terms than this, finite differences of SciPy's function are faster.
MOST_TERMS = 120
#: A term below exp(-37), or about 1e-16, of the sum is lost in rounding.
_MINUS_LOG_PRECISION = 37
#: The terms are summed in rounds of this many, so that the arrays are sliced once for each round.
_TERMS_PER_ROUND = 4
#: For arguments of at least this size, five terms of the trigamma function's asymptotic expansion
#: give nine digits. Every argument is raised by this amount, through the function's recurrence.
_TRIGAMMA_SHIFT = 6


def n_terms(k: Array, x: Array) -> Array:
    """The number of terms that gives S in full precision.

    The terms fall like the tail of a Poisson distribution. Where x < k + 1, they also fall at least
    as fast as a geometric series. The smaller of the two counts suffices.
    """
    poisson = np.maximum(x - k, 0) + 8.5 * np.sqrt(x) + 10
    geometric = _MINUS_LOG_PRECISION / np.log(np.maximum((k + 1) / x, 1.001))
    return np.minimum(poisson, geometric)


def series(k: Array, x: Array) -> Array:
    """The sum S, shape (3, n), for ``k`` and ``x`` of shape (n,).

    Each element gets its own number of terms, so its value does not depend on the other elements.
    """
    rounds = np.ceil(n_terms(k, x) / _TERMS_PER_ROUND).astype(np.uint8)
    order = np.argsort(rounds, kind="stable")[::-1]
    k, x, rounds, sums = k[order], x[order], rounds[order], np.zeros((3, len(k)))
    for part in blocks(len(k), 1, scale=0.5):
        _horner(k[part], x[part], rounds[part], sums[:, part])
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return sums.take(places, 1)


def _horner(k: Array, x: Array, rounds: Array, sums: Array) -> None:
    """Write S and its derivatives into ``sums`` (3, n), by Horner's scheme from the last term.

    The elements must be sorted by falling ``rounds``. Those that take part in a round are then the
    first ones, and a slice selects them. Until the final division, the first derivative is
    multiplied by x and the second by x² / 2, so that the one ratio x / (k + n) updates all three.
    """
    sums[0], scratch, one = 1, np.empty(len(k)), np.array(1.0)
    n_active = np.bincount(rounds)[:0:-1].cumsum()
    numbers = np.arange(_TERMS_PER_ROUND * len(n_active), 0.0, -1).reshape(-1, _TERMS_PER_ROUND)
    for terms, size in zip(numbers, n_active.tolist(), strict=True):
        (value, first, half_second), ratio = sums[:, :size], scratch[:size]
        own_k, own_x = k[:size], x[:size]
        for n in np.nditer(terms):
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
    """The log of Γ(x) and its two derivatives, digamma and trigamma; shape (3, n).

    The trigamma function is computed here, since SciPy's would take as long as all the rest.
    """
    u = 1 / (x + _TRIGAMMA_SHIFT)
    square = u * u
    trigamma = u + square * (1 / 2 + u * (1 / 6 - square * (1 / 30 - square / 42)))
    for step in range(_TRIGAMMA_SHIFT):
        trigamma += 1 / (x + step) ** 2
    return np.array([gammaln(x), digamma(x), trigamma])


def _exp(value: Array, first: Array, second: Array) -> Array:
    """The exponential (3, n) of a function with this value and these derivatives."""
    result = np.exp(value)
    return np.array([result, result * first, result * (first * first + second)])


def _product(a: Array, b: Array) -> Array:
    result = a * b[0]
    result[1] += a[0] * b[1]
    result[2] += 2 * a[1] * b[1] + a[0] * b[2]
    return result


def _times_shape(a: Array, k: Array) -> Array:
    """The product (3, n) of the function ``a`` with k itself."""
    result = a * k
    result[1] += a[0]
    result[2] += 2 * a[1]
    return result


def censored_crps(z: Array, b: Array, k: Array, scale: Array) -> Derivatives:
    """The CRPS with its derivatives in the location, the scale and the log of the shape.

    ``z`` is the observation and ``b`` the censoring bound, both as values of a gamma variable with
    the scale 1, and both positive. All arrays have the shape (n,).
    """
    # One call gives S(k, b), S(2k, 2b) and S(k, z). A dry observation has z = b, and needs no sum
    # of its own.
    above, log_gamma = np.flatnonzero(z != b), _log_gamma(k + 1)
    sums = series(np.concatenate([k, 2 * k, k[above]]), np.concatenate([b, 2 * b, z[above]]))
    sum_b, doubled, sum_above = np.split(sums, [len(k), 2 * len(k)], axis=1)
    # The chain rule turns the derivatives in 2k into those in k.
    doubled *= [[1], [2], [4]]
    sum_z = sum_b.copy()
    sum_z[:, above] = sum_above

    def leading(x: Array) -> Array:
        """The factor E at ``x``, shape (3, n)."""
        log = np.log(x)
        return _exp(k * log - x - log_gamma[0], log - log_gamma[1], -log_gamma[2])

    # Without censoring, the CRPS is (z - k) (2P - 1) + 2kE - 1 / B(1/2, k), with P and E at z.
    lead_z, lead_b = leading(z), leading(b)
    slope = 2 * _product(lead_z, sum_z)
    slope[0] -= 1
    ratio = _exp(*(_log_gamma(k + 0.5) - log_gamma)) / np.sqrt(np.pi)
    # Censoring subtracts the integral of P² up to the bound, which is (b - k) P² + kE (2P - E
    # S(2k, 2b)), with P and E at b.
    cdf = _product(lead_b, sum_b)
    square = _product(cdf, cdf)
    rest = _product(lead_b, 2 * cdf - _product(lead_b, doubled))
    net = slope - square
    by_scale = _times_shape(2 * lead_z - ratio - rest - net, k)
    crps = z * slope - b * square + by_scale

    curvature_z, curvature_b = 2 * k * lead_z[0] / scale, 2 * k * lead_b[0] * cdf[0] / scale
    hessian = {
        (0, 0): curvature_z / z - curvature_b / b,
        (0, 1): curvature_z - curvature_b,
        (1, 1): curvature_z * z - curvature_b * b,
        (0, 2): -k * net[1],
        (1, 2): k * by_scale[1],
        (2, 2): scale * k * (crps[1] + k * crps[2]),
    }
    return Derivatives(scale * crps[0], [-net[0], by_scale[0], scale * k * crps[1]], hessian)
